"""The commands and their help. Each imports its work only when it runs."""

import copy
import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from bayespanel._version import __version__
from bayespanel.cli import flags, terminal
from bayespanel.cli.flags import DATA_GROUPS, Given, taking
from bayespanel.importing import postponed

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_MODEL = (flags.KIND, *flags.MODEL, flags.MODEL_OPTION, flags.PRIOR)
_SAMPLER = (*flags.SAMPLER, *flags.RUNNING)
_ESTIMATES = (*flags.OUTPUT, flags.RATES_PER)


def app_for(arguments: Sequence[str]) -> typer.Typer:
    """With only the command that is named, if one is. Typer is slow to prepare each flag."""
    named, narrowed = [each for each in app.registered_commands if each.name in arguments[:1]], copy.copy(app)
    narrowed.registered_commands = named or app.registered_commands
    return narrowed


@contextmanager
def _starting() -> Iterator[None]:
    """For a command's imports. Searching them for garbage, then and later, would take a quarter of a short run."""
    known, was_collecting = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        with postponed("numpy.f2py", "numpy.testing"):  # SciPy imports all of NumPy
            yield
    finally:
        if len(sys.modules) > known:
            gc.freeze()
        if was_collecting:
            gc.enable()


def _version(wanted: bool) -> None:
    if wanted:
        terminal.show(f"bayespanel {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Incidence and recovery rates from panel surveys. Try: bayespanel fit garki_baseline"""


@app.command("fit")
@taking(
    {
        **DATA_GROUPS,
        "Model": (*_MODEL, flags.PRIOR_SET),
        "Sampler": _SAMPLER,
        "Output": (*_ESTIMATES, flags.NO_CHECKS, flags.IDENTIFICATION),
    }
)
def _fit(given: Given) -> int:
    """Estimate incidence, recovery and duration, and check the model."""
    with _starting():
        from bayespanel.cli.fitting import fit

    return fit(given)


@app.command("explore")
@taking(
    {
        **DATA_GROUPS,
        "The plain chain": (*flags.CHAIN, flags.MODEL_OPTION, flags.PRIOR, flags.PRIOR_SET),
        "Sampler": (flags.BUDGET, *_SAMPLER),
        "Output": _ESTIMATES,
    }
)
def _explore(given: Given) -> int:
    """Fit rival models, to see how much of the answer the model decides."""
    with _starting():
        from bayespanel.cli.exploring import explore

    return explore(given)


@app.command("mle")
@taking(
    {
        **DATA_GROUPS,
        "Model": (*_MODEL, flags.PRIOR_SET),
        "Search": (flags.SEED, flags.STARTS, flags.CORES, flags.NO_PROGRESS),
        "Output": (*_ESTIMATES, flags.NO_CHECKS),
    }
)
def _mle(given: Given) -> int:
    """Estimate the rates by maximum likelihood."""
    with _starting():
        from bayespanel.cli.fitting import mle

    return mle(given)


@app.command("describe")
@taking({**DATA_GROUPS, "Output": (*flags.OUTPUT, flags.SEED)})
def _describe(given: Given) -> int:
    """Show how the data were read, and whether a Markov chain can fit."""
    with _starting():
        from bayespanel.cli.describing import describe

    return describe(given)


@app.command("compare-priors")
@taking(
    {
        **DATA_GROUPS,
        "Model": (*_MODEL, flags.PRIOR_SETS, flags.VARY, flags.CONCLUSION),
        "Sampler": _SAMPLER,
        "Output": _ESTIMATES,
    }
)
def _compare_priors(given: Given) -> int:
    """Fit under several sets of priors, or several values of one parameter."""
    with _starting():
        from bayespanel.cli.comparing import compare_priors

    return compare_priors(given)


@app.command("list")
@taking({"Output": (flags.FORMAT,)})
def _list(given: Given) -> int:
    """List the bundled analyses."""
    with _starting():
        from bayespanel.cli.listing import list_analyses

    return list_analyses(given)


@app.command("validate")
@taking({"Sampler": (flags.NO_POSTERIOR, flags.SEED, flags.DRAWS), "Output": (*flags.OUTPUT, flags.SUMMARY)})
def _validate(given: Given) -> int:
    """Recompute the printed results of the five papers."""
    with _starting():
        from bayespanel.cli.validating import validate

    return validate(given)
