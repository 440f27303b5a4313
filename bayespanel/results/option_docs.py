"""The descriptions of options that many public functions share, and the decorator that puts them in docstrings."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any

_DESCRIPTIONS = {
    "model": "The model to fit, such as ``bp.Markov()``.",
    "panel": "The data, from ``bp.read`` or ``bp.datasets.load``.",
    "by": """
        A column, or a list of columns, that divides the data into strata, such as ``"village"``. Each stratum gets
        its own rates. By default everyone is in one stratum.""",
    "executor": """
        Where to run the fits side by side: any ``concurrent.futures.Executor``, or a Dask client. The results are the
        same on any executor. By default the fits run here, one after another.""",
    "cores": "The most processor cores to use. By default all may be used. The number does not change the result.",
    "progress": "Whether to show progress, and to say early if the fit will take over a minute.",
    "t": "A length of time, or a list of them, in ``time_unit``.",
    "discount": """
        A continuous rate of discounting, per ``time_unit``. What happens after a time s counts for
        exp(-discount × s). By default nothing is discounted.""",
    "start": """
        The moment from which time runs, for a model whose rates change. With ``cuts``, write it as the cuts are
        written, whatever the ``time_unit``. The default is 0, which for ages is birth. With ``season()`` or ``s()``
        it is the date or age to start from, which ``covariates`` may give instead.""",
    "elapsed": """
        For a semi-Markov fit only: the time, in ``time_unit``, that the person has already spent in the state that
        they start in.""",
    "covariates": """
        The people to predict for, as a dict such as ``{"bednet": ["no", "yes"]}`` or as a DataFrame with a row for
        each. If you leave out a grouping, such as the site in ``(1|site)``, the prediction is for a typical group. By
        default it is for the baseline, which the column ``baseline`` then describes.""",
    "changes_at": """
        The times after the start, in ``time_unit``, at which one person's covariates change. The rows of
        ``covariates`` are then that person's values in order, so there must be one more row than there are times.""",
    "average": """
        Whether to give the mean over the rows of ``covariates``, which standardises the result to that population.
        Columns of a DataFrame that the model does not use are then passed over.""",
    "time_unit": """
        The unit of the times that you give and of the results, such as ``"day"`` or ``"year"``. By default it is the
        data's own.""",
    "prob": "The probability that each interval covers. The default gives 95% intervals.",
    "draws": """
        For a fit from ``bp.fit`` only: whether to return every posterior draw in place of the table. The result is
        then an ``xarray.DataArray``, labelled by chain, by draw and as the table's rows would be.""",
    "path": """
        The file to write, usually with the ending ``.nc``. A file that is already there is replaced only when the new
        one is complete.""",
    "seed": "A whole number that fixes the random draws. By default it is the fit's own seed.",
}
_SHARED = re.compile(r"^\{(\w+(?:, \w+)*)\}$", re.MULTILINE)


def with_shared_options[F: Callable[..., Any]](function: F) -> F:
    """Replace each line such as ``{time_unit, prob}`` in the docstring with the entries for those options."""
    if function.__doc__:  # python -OO strips docstrings
        function.__doc__ = _SHARED.sub(_entries, inspect.cleandoc(function.__doc__))
    return function


def _entries(line: re.Match[str]) -> str:
    names = line[1].split(", ")
    return "\n".join(f"{name}\n{textwrap.indent(inspect.cleandoc(_DESCRIPTIONS[name]), '    ')}" for name in names)
