"""The result of exploring: each model's answer, beside its checks and its score."""

from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.results.answer import trust
from bayespanel.results.answer.across import one_row_each, spread_in_words, stacked_answers
from bayespanel.results.answer.words import Breakdown, open_mark_in_words, told
from bayespanel.results.fit import Fit
from bayespanel.results.leave_one_out import Scores, ranked
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.severity import Kind

MODEL = "model"
_CLEARLY, _LEAST_GAP = 2.0, 4.0  # a score is worse if it is lower by so many standard errors, and by so much
_DOUBTS = {
    Kind.MEANINGLESS: "not usable",
    Kind.COMPUTATION: "sampler",
    Kind.CONFLICT: "conflict with data",
    Kind.PRIOR: "prior decides part",
}
_ON_SCORES = (
    "The score is how well a model predicts the readings of a person who was left out (elpd), less the best "
    "model's, with its standard error."
)
_ON_NO_SCORE = "A model has no score with weights or clusters, or if too few of its draws are distinct."


class Trial(NamedTuple):
    fit: Fit
    meaning: str
    checks: pd.DataFrame
    scores: Scores | None  # None with weights or clusters, or too few distinct draws


class Account(NamedTuple):
    """An exploration as it is told, in the terminal, the report or a notebook."""

    conclusions: list[str]
    answers: Breakdown
    evidence: pd.DataFrame
    notes: list[str]
    models: dict[str, str]  # by name: what each means, and which checks it fails


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Exploration:
    """The plain chain and its rivals, as ``bp.explore`` fitted them.

    Attributes
    ----------
    skipped
        Why each other rival was not fitted, in a dict by name.
    seed
        The seed from which each fit's own followed. Give it again to repeat them.

    Examples
    --------
    >>> import bayespanel as bp
    >>> found = bp.explore(bp.datasets.load("uttar_pradesh"), bp.Markov(lost="lost"), seed=1, progress=False)
    >>> found.fits["plain chain"].model
    Markov(lost='lost')
    """

    trials: dict[str, Trial]
    skipped: dict[str, str]
    unfinished: tuple[str, ...]  # those that the data allow, and were skipped all the same
    seed: int

    @property
    def fits(self) -> dict[str, Fit]:
        """The fits that finished, in a dict by name. The first is the ``"plain chain"``."""
        return {name: trial.fit for name, trial in self.trials.items()}

    @property
    def warnings(self) -> list[str]:
        """A list of the rivals that did not finish, and of the fits that cannot be relied on as they stand."""
        found = [f"[{name}] {self.skipped[name]}" for name in self.unfinished]
        for name, trial in self.trials.items():
            kinds = trust.all_warnings(trial.fit, None)
            found += [f"[{name}] {text}" for text, kind in kinds.items() if kind <= Kind.COMPUTATION][:1]
        return found

    @options.strict
    @with_shared_options
    def answer(self, *, time_unit: str | None = None) -> pd.DataFrame:
        """Give incidence, recovery, mean duration and equilibrium prevalence under each model.

        Parameters
        ----------
        {time_unit}

        Returns
        -------
        pandas.DataFrame
            The rows of each fit's ``answer()``, with its name in a first column, ``model``.

        Examples
        --------
        >>> import bayespanel as bp
        >>> found = bp.explore(bp.datasets.load("uttar_pradesh"), bp.Markov(lost="lost"), seed=1, progress=False)
        >>> found.answer(time_unit="year").loc[0, ["model", "measure", "unit"]].tolist()
        ['plain chain', 'incidence', 'per year']
        """
        return stacked_answers(self.fits, MODEL, time_unit)

    def scores(self) -> pd.DataFrame:
        """Give the evidence for each model: how well it predicts, and whether it passes its checks.

        Every model is scored on the same thing: the readings of a person who was left out. If the plain chain takes
        the first reading as given, so do all the scores.

        Returns
        -------
        pandas.DataFrame
            A row for each ``model``. ``elpd`` is its score, which is higher for a better model. ``elpd_diff`` is the
            difference from the best, with the standard error ``diff_se``, and a ``pareto_k`` above 0.7 makes the
            score unreliable. These are missing with weights, clusters or too few draws. ``checks`` counts those that
            could be made, ``failed`` names those that failed, and ``doubts`` sums up the fit's other warnings.

        Examples
        --------
        >>> import bayespanel as bp
        >>> found = bp.explore(bp.datasets.load("uttar_pradesh"), bp.Markov(lost="lost"), seed=1, progress=False)
        >>> found.scores()[["model", "elpd_diff"]]
                 model  elpd_diff
        0  plain chain        0.0
        """
        scored = {name: trial.scores for name, trial in self.trials.items() if trial.scores is not None}
        table = pd.DataFrame({MODEL: list(self.trials)})
        table = table.merge(ranked(scored), how="left") if scored else table
        checks = [trial.checks.sort_values("p_value") for trial in self.trials.values()]
        return table.reindex(columns=[MODEL, "elpd", "elpd_diff", "diff_se", "pareto_k"]).assign(
            checks=[int((own["verdict"] != "cannot test").sum()) for own in checks],
            failed=pd.array([", ".join(own.loc[own["verdict"] == "failed", "check"]) or None for own in checks], "str"),
            doubts=pd.array([_doubts(trial) or None for trial in self.trials.values()], "str"),
        )

    def account(self, time_unit: str | None = None) -> Account:
        first = next(iter(self.fits.values()))
        said, scores = told(first, time_unit), self.scores()
        answers = self.answer(time_unit=said.unit)
        usable = answers[answers[MODEL].isin(scores.dropna(subset="elpd")[MODEL]) | scores["elpd"].isna().all()]
        conclusions = [*spread_in_words(usable, said, "the model"), *self._on_the_evidence(scores)]
        notes = ["Estimates are posterior medians, averaged over the follow-up in the data. Intervals are 95%."]
        notes += ["They are approximate, by the Laplace method."] * (first.method == "laplace")
        notes += [open_mark_in_words(first)] * bool(answers["open_end"].notna().any())
        notes += [_ON_SCORES] * bool(scores["elpd"].count() > 1)
        notes += [_ON_NO_SCORE] * bool(scores["elpd"].isna().any())
        models = {
            name: trial.meaning + f" It fails the checks of {failed}." * bool(pd.notna(failed))
            for (name, trial), failed in zip(self.trials.items(), scores["failed"], strict=True)
        }
        return Account(conclusions, one_row_each(answers, said), self._evidence(scores), notes, models)

    def _on_the_evidence(self, scores: pd.DataFrame) -> list[str]:
        if len(scores) == 1:
            return ["No rival was fitted, so this cannot show how much the model decides."]
        found = []
        if scores["elpd"].count() > 1:
            best = scores.loc[scores["elpd"].idxmax(), MODEL]
            is_worse = is_clearly_worse(scores)
            by_far = "by more than two standard errors over every other"
            close = ", ".join(map(repr, scores.loc[~is_worse & (scores["elpd_diff"] < 0), MODEL]))
            rest = f"but the data cannot tell it from {close}: report their answers too" if close else by_far
            found.append(f"The model {best!r} predicts best, {rest}.")
        if scores["failed"].notna().all():
            found.append("Every model fails a check, so the truth may lie outside them all.")
        elif scores["failed"].notna().any():
            passing = ", ".join(map(repr, scores.loc[scores["failed"].isna(), MODEL]))
            found.append(f"These fail no check: {passing}.")
        return found

    def _evidence(self, scores: pd.DataFrame) -> pd.DataFrame:
        rows = []
        for row, trial in zip(scores.to_dict("records"), self.trials.values(), strict=True):
            score = "best" if row["elpd_diff"] == 0 else f"{row['elpd_diff']:.1f} ± {row['diff_se']:.1f}"
            failed = int((trial.checks["verdict"] == "failed").sum())
            checks = f"fails {failed} of {row['checks']}" if failed else f"passes {row['checks']} of {row['checks']}"
            rows.append(
                {
                    MODEL: row[MODEL],
                    "score": score if scores["elpd"].count() > 1 and trial.scores else None,
                    "checks": checks if row["checks"] else "none possible",
                    "doubts": row["doubts"],
                }
            )
        return pd.DataFrame(rows).dropna(axis=1, how="all").fillna("")

    def __repr__(self) -> str:
        account = self.account()
        tables = [table.to_string(index=False) for table in (account.answers.table, account.evidence)]
        return "\n\n".join(
            [
                "\n".join(account.conclusions),
                account.answers.title,
                *tables,
                *filter(None, ["\n".join(self._skipped())]),
            ]
        )

    def _repr_html_(self) -> str:
        account = self.account()
        tables = [table.to_html(index=False, border=0) for table in (account.answers.table, account.evidence)]
        before, after = (
            [f"<p>{escape(text)}</p>" for text in texts]
            for texts in ([*account.conclusions, account.answers.title], [" ".join(account.notes), *self._skipped()])
        )
        return "".join([*before, *tables, *after])

    def _skipped(self) -> list[str]:
        return [f"Skipped {name!r}: {reason}" for name, reason in self.skipped.items()]

    def __dir__(self) -> list[str]:
        """Only the public members."""
        return [name for name in super().__dir__() if name not in ("trials", "unfinished", "account")]


def is_clearly_worse(scores: pd.DataFrame) -> pd.Series:
    """By model: than the best."""
    return scores["elpd_diff"] < -np.maximum(_CLEARLY * scores["diff_se"], _LEAST_GAP)


def _doubts(trial: Trial) -> str:
    kinds = set(trust.all_warnings(trial.fit, None).values()) | (
        {Kind.PRIOR} if trial.fit.bound.prior_driven else set()
    )
    found = [words for kind, words in _DOUBTS.items() if kind in kinds]
    return ", ".join(found + ["score unreliable"] * bool(trial.scores and trial.scores.unreliable))
