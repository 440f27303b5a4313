"""How far to trust the answer: whether the model fits, what the data decide, and whether the computation worked."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from bayespanel.panel.text import many
from bayespanel.results.answer.measures import INCIDENCE, RATE, RECOVERY
from bayespanel.results.answer.words import Told
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.estimates import Fitted
from bayespanel.results.fit_checks import MARKOV_CHECK, failures
from bayespanel.results.severity import Kind, kinds_of

RIVALS = "Every interval takes the model as true. To see how far rival models move the answer, run bp.explore."
_ENDS = {"lower": "lower limit", "upper": "upper limit", "both": "limit at either end"}


class Verdict(NamedTuple):
    topic: str
    text: str
    is_doubt: bool


def all_warnings(fit: Fitted, checked: pd.DataFrame | None) -> dict[str, Kind]:
    """The failed checks and the fit's own, the most serious first."""
    return kinds_of([*([] if checked is None else failures(checked)), *fit.warnings], fit.panel)


def verdicts(fit: Fitted, said: Told, checked: pd.DataFrame | None) -> list[Verdict]:
    """``checked`` is the table of checks, if they were made. Doubts come first."""
    warned = all_warnings(fit, checked)
    kinds = list(warned.values())
    found = [_on_the_model(checked, kinds), _on_the_data(fit, said, kinds), *_on_the_computation(fit, kinds)]
    if others := [warning for warning, kind in warned.items() if kind == Kind.OTHER]:
        more = (
            f" There {'is' if len(others) == 2 else 'are'} {len(others) - 1} more of this kind." if others[1:] else ""
        )
        found.append(Verdict("Warning", f"{others[0].partition('. ')[0].removesuffix('.')}.{more}", True))
    if fit.bound.prior_driven and Kind.MISFIT not in kinds:
        found[:2] = found[1::-1]
    return sorted(found, key=lambda verdict: not verdict.is_doubt)


def _on_the_model(checked: pd.DataFrame | None, kinds: Sequence[Kind]) -> Verdict:
    topic = "Fit"
    if Kind.MEANINGLESS in kinds:
        return Verdict(topic, "Do not use these estimates. The first warning says why.", True)
    made = None if checked is None else checked[checked["verdict"] != "cannot test"].sort_values("p_value")
    if made is not None and (failed := list(made.loc[made["verdict"] == "failed", "check"])):
        text = (
            f"The model fails {len(failed)} of {many(len(made), 'check')} ({', '.join(failed)}), so the "
            "answer may be wrong, however tight its interval."
        )
        return Verdict(topic, text, True)
    if Kind.CONFLICT in kinds:
        return Verdict(topic, "The model, or its priors, may not suit these data. See the warnings.", True)
    if made is None:
        return Verdict(topic, "Whether the model fits was not checked.", True)
    if made.empty:
        return Verdict(topic, "These data cannot show whether the model fits, so the answer rests on it.", True)
    passed = "the one check" if len(made) == 1 else f"all {len(made)} checks"
    text = f"The model passes {passed} that these data allow."
    if checked is not None and MARKOV_CHECK in set(checked["check"]) - set(made["check"]):
        return Verdict(
            topic, f"{text} But they cannot show whether a person's past matters, so the answer rests on that.", True
        )
    return Verdict(topic, text, False)


def _on_the_data(fit: Fitted, said: Told, kinds: Sequence[Kind]) -> Verdict:
    is_posterior = isinstance(fit.estimates, PosteriorDraws)
    topic, rates = "Data", said.table[said.table["measure"].isin([INCIDENCE, RECOVERY, RATE])]
    if fit.bound.prior_driven:
        chosen = None if fit.estimates.has_own_priors else getattr(fit.model, "prior_set", None)
        text = "No amount of such data determines these rates. They depend on the priors"
        return Verdict(topic, text + f", which start from the set {chosen!r}" * bool(chosen) + ".", True)
    if open_ends := list(_open_ends(said, rates)):
        text = f"The data set no {'; no '.join(open_ends[:4])}" + "; and more" * (len(open_ends) > 4) + "."
        return Verdict(topic, text + " There, only the prior ends the interval." * is_posterior, True)
    if any("open_end is missing" in warning for warning in fit.warnings):
        return Verdict(topic, "With so many parameters, which ends the data leave open was not found.", True)
    if Kind.PRIOR in kinds:
        text = "The data set both ends of these rates' intervals, but leave some other parameter open"
        return Verdict(topic, text + ", or say less than its prior" * is_posterior + ". See the warnings.", True)
    return Verdict(topic, "If the model is right, the data set both ends of each rate's interval.", False)


def _open_ends(said: Told, rates: pd.DataFrame) -> Iterator[str]:
    for _, rows in rates.groupby(["measure", "of"], sort=False):
        subject = said.wording.subject(*rows.iloc[0][["measure", "of"]])
        for end, count in rows["open_end"].value_counts().items():
            where = f" in {count} of {len(rows)} strata" * (len(rows) > 1)
            yield f"{_ENDS[end]} for the {subject[0].lower()}{subject[1:]}{where}"


def _on_the_computation(fit: Fitted, kinds: Sequence[Kind]) -> Iterator[Verdict]:
    estimates, has_failed = fit.estimates, Kind.COMPUTATION in kinds
    if not isinstance(estimates, PosteriorDraws):
        yield from [Verdict("Search", "The maximum may not have been found. See the warnings.", True)] * has_failed
    elif estimates.method == "laplace":
        text = "This fit is approximate" + ", and failed its own check" * has_failed
        yield Verdict("Sampler", f"{text}. Confirm it with method='nuts' before you publish it.", True)
    elif has_failed:
        yield Verdict("Sampler", "The sampler had trouble, so the intervals may be off. See the warnings.", True)
    else:
        yield Verdict("Sampler", "R-hat, effective draws and divergences show no trouble.", False)
