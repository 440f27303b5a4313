"""Every flag, declared once. Commands take them in groups."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from bayespanel.cli import values
from bayespanel.errors import BayespanelError

Given = Mapping[str, Any]  # the values of the flags that the user gave, by name


@dataclass(frozen=True)
class Flag:
    """A flag. One without a ``placeholder`` is a switch."""

    name: str
    placeholder: str
    help: str
    convert: values.Convert = values.last(str)

    @property
    def spelling(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parameter(self, group: str) -> inspect.Parameter:
        option = typer.Option(
            self.spelling, metavar=self.placeholder or None, help=self.help, rich_help_panel=group, show_default=False
        )
        kind, default = (list[str] | None, None) if self.placeholder else (bool, False)
        return inspect.Parameter(
            self.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
        )

    def value(self, typed: Any) -> Any:
        """None for an empty value, which withdraws an analysis's setting."""
        if not self.placeholder:
            return True
        try:
            return self.convert(typed) if any(typed) else None
        except ValueError as error:
            raise BayespanelError(f"{self.spelling} must be {error}, not {' '.join(typed)!r}.") from None


def _format(texts: Sequence[str]) -> str:
    if texts[-1].lower() not in ("table", "csv", "json"):
        raise ValueError("table, csv or json")
    return texts[-1].lower()


_LIST, _WHOLE, _NUMBER = values.each(str), values.last(values.whole), values.last(values.number)
_EITHER, _TIMES = values.last(values.number_or_text), values.each(values.number_or_text)
_PRIOR = values.last(values.toml_value)

DATA = Flag("data", "FILE", "Run the analysis on this file.")
BY = Flag("by", "C,C", "Columns that define strata.", _LIST)
COLUMNS = (
    Flag("subject", "C,C", "The column of ids; or several: child,serotype", values.last(values.items)),
    Flag("time", "C", "The column of times or dates."),
    Flag("state", "C", "The column of results; two for two species.", _LIST),
    Flag("time_unit", "U", "The data's unit: hour, day, week, month or year."),
    Flag("states", "A,B", "Names for numbered states, or the allowed states.", _LIST),
    Flag("species", "A,B", "The two species that make up four states.", _LIST),
    Flag("codes", "X=A", "Results to states: 9=negative,1-7=positive", values.pairs),
    Flag("threshold", "X", "Positive from here up: X, a column or STRAIN=X.", values.cutoff),
    Flag("positive_below", "X", "For Ct values: positive below this, likewise.", values.cutoff),
    Flag("where", "C=A,B", "Read only the rows with these values.", values.named_lists),
    Flag("stop_at", "A,B", "End each history at its first such result.", _LIST),
    Flag("conflicts", "WHAT", "Of results at one time: first, last or drop."),
    Flag("missing", "X,X", "More values that mean missing, or COLUMN=X,X.", values.list_or_lists),
    Flag("keep_untested", "", "Keep rows without a result, for their covariates."),
    Flag("outcomes", "C=FAMILY", "Measurements: titre=lognormal,pcr=binary", values.names_or_pairs),
    Flag("weights", "C", "The column of each person's sampling weight."),
    Flag("cluster", "C", "The column of each person's sampling unit."),
    Flag("interval", "X", "For counts: the time between surveys, or its column.", _EITHER),
    Flag("max_age", "X", "For a serosurvey: the oldest age in a band like 60+.", _NUMBER),
)
WIDE = (
    Flag("state_columns", "C,C", "Each round's results, or SPECIES=C,C twice.", values.list_or_lists),
    Flag("strain_columns", "C,C", "Each strain's results, or STRAIN=C,C by round.", values.list_or_lists),
    Flag("time_columns", "C,C", "Each round's column of times.", _LIST),
    Flag("times", "T,T", "Each round's time or date.", _TIMES),
    Flag("covariate_columns", "NAME=C,C", "A covariate's column in each round.", values.list_or_lists),
)
DIALECT = (
    Flag("sheet", "S", "A sheet or R data frame, by name or number."),
    Flag("encoding", "NAME", "Such as cp1252."),
    Flag("delimiter", "X", "A character, or comma, semicolon, tab or space."),
    Flag("decimal", "X", "The decimal mark."),
    Flag("date_order", "ORDER", "day-first, month-first or year-first."),
    Flag("header_row", "N", "The row of the column names.", _WHOLE),
    Flag("skip_rows", "N,N", "Rows to leave out.", values.each(values.whole)),
    Flag("totals", "WHAT", "drop or keep a row that may be a total."),
)
READING = (*COLUMNS, *WIDE, *DIALECT)

KIND = Flag("model", "KIND", "markov, two-species, mixture or semi-markov.")
MODEL = (
    Flag("transitions", "LIST", "Those allowed: '1->2,2->1,2->3'", _LIST),
    Flag("formula", "TEXT", "Covariates: 'season(1) + s(age) + (1|village)'"),
    Flag("initial_formula", "TEXT", "Covariates of a hidden first state; 1 for none."),
    Flag("error_formula", "TEXT", "Covariates of the errors in reading."),
    Flag("outcome_formula", "TEXT", "Covariates of the outcomes."),
    Flag("shared", "LINE", "Ties, as TOML: 'hazard_ratio.sex = \"all\"'", values.toml_lines),
    Flag("drop_incomplete", "", "Leave out visits that lack a covariate."),
    Flag("cuts", "T,T", "Times or dates at which the rates change.", _TIMES),
    Flag("clock", "C", "What the cuts lie on: a column, study or calendar."),
    Flag("clock_unit", "U", "The unit of that column."),
    Flag("smooth", "", "Tie the periods' rates together; on the calendar, needs no cuts."),
    Flag("max_step", "X", "The longest step along season() and s().", _NUMBER),
    Flag("treated", "C", "A 0/1 column of treatment, or positive for every positive."),
    Flag("efficacy", "X", "Of treatment: a number or a prior (1).", _PRIOR),
    Flag("protection", "X", "How long treatment protects, in the data's unit.", _NUMBER),
    Flag("lost", "A", "The state that means lost to follow-up."),
    Flag("exact_entry", "A,B", "States whose entry is exactly timed.", _LIST),
    Flag("entered", "C", "A 0/1 column that marks such entries."),
    Flag("origin", "A", "Everyone's state at time 0."),
    Flag("positive", "A", "The state that means infected."),
    Flag("sensitivity", "X", "Of the test: a number or a prior.", _PRIOR),
    Flag("specificity", "X", "Of the test: a number or a prior.", _PRIOR),
    Flag("classes", "KIND", "Hidden classes of people: 2 or mover-stayer.", _EITHER),
    Flag("constraint", "NAME", "Two species: Q, M, L or independent."),
    Flag("sojourn", "NAME", "Semi-Markov: weibull, gamma or two-phase."),
    Flag("reference_interval", "X", "Mixture: the interval that the priors hold for.", _NUMBER),
    Flag("pool", "C", "Mixture: share incidence within this column."),
)
CHAIN = tuple(flag for flag in MODEL if flag.name not in ("sojourn", "reference_interval", "pool"))
MODEL_OPTION = Flag("model_option", "LINE", "Any other option, as TOML: 'exact_times = true'", values.toml_lines)
PRIOR = Flag("prior", "LINE", "One prior, as TOML: 'u2 = 1'", values.toml_lines)
PRIOR_SET = Flag("priors", "SET", "A named set of priors.", _LIST)
PRIOR_SETS = Flag("priors", "SET,SET", "The sets to compare.", _LIST)
VARY = Flag("vary", "NAME=X,X", "Instead, fix a parameter at each value.", values.last(values.named_numbers))
CONCLUSION = Flag("conclusion", "TEXT", "With --vary, find where this tips: 'decline > 0'")

SEED = Flag("seed", "N", "The same seed gives the same results.", _WHOLE)
DRAWS = Flag("draws", "N", "Draws kept in each chain (1000).", _WHOLE)
CORES = Flag("cores", "N", "The most cores to use (all).", _WHOLE)
SAMPLER = (
    SEED,
    Flag("method", "NAME", "nuts, pymc, or the approximate laplace."),
    DRAWS,
    Flag("tune", "N", "Warm-up draws in each chain (500).", _WHOLE),
    Flag("chains", "N", "How many chains (4).", _WHOLE),
    CORES,
    Flag("target_accept", "X", "Nearer 1 takes smaller steps.", _NUMBER),
)
NO_PROGRESS = Flag("no_progress", "", "Show no progress, and no estimate of a long fit's time.")
RUNNING = (Flag("scheduler", "ADDRESS", "Run on this Dask cluster."), NO_PROGRESS)
BUDGET = Flag("budget", "SECONDS", "Stop any rival that has not finished by then (180).", _NUMBER)
NO_CHECKS = Flag("no_checks", "", "Skip the checks of whether the model fits.")
STARTS = Flag("starts", "N", "The least number of searches (3).", _WHOLE)
NO_POSTERIOR = Flag("no_posterior", "", "Recompute the classical results only, in seconds.")
SUMMARY = Flag("summary", "", "List only the cells that fail, and the totals.")

FORMAT = Flag("format", "NAME", "table, csv or json.", _format)
OUTPUT = (
    FORMAT,
    Flag("out", "DIR", "Also write the results to this folder."),
    Flag("overwrite", "", "Replace earlier results there."),
)
RATES_PER = Flag("rates_per", "U", "Show rates per hour, day, week, month or year.")
IDENTIFICATION = Flag("identification", "", "Mixture: show what the data cannot tell.")

DATA_GROUPS = {
    "Data": (DATA, BY, *COLUMNS),
    "Files with a column for each round or strain": WIDE,
    "File format": DIALECT,
}
_SOURCE = inspect.Parameter(
    "source",
    inspect.Parameter.KEYWORD_ONLY,
    annotation=Annotated[
        str, typer.Argument(metavar="SOURCE", help="A data file, an analysis file (.toml) or a bundled analysis.")
    ],
)


def taking(groups: Mapping[str, Sequence[Flag]]) -> Callable[[Callable[[Given], int]], Callable[..., None]]:
    """Make a function of the given flags, which returns an exit code, into a command for Typer."""
    flags = {flag.name: flag for group in groups.values() for flag in group}

    def decorate(run: Callable[[Given], int]) -> Callable[..., None]:
        def command(source: str = "", **typed: Any) -> None:
            given = {name: flags[name].value(text) for name, text in typed.items() if text}
            for name in (name for name, value in given.items() if value is None):
                if flags[name] not in (BY, *READING, *MODEL):
                    raise BayespanelError(f"{flags[name].spelling} needs a value.")
            raise typer.Exit(run(given | {"source": source}))

        parameters = [flag.parameter(title) for title, group in groups.items() for flag in group]
        command.__signature__ = inspect.Signature([_SOURCE] * (DATA.name in flags) + parameters)  # type: ignore[attr-defined]
        command.__annotations__, command.__doc__ = {}, run.__doc__
        return command

    return decorate


def among(given: Given, flags: Sequence[Flag]) -> dict[str, Any]:
    return {flag.name: given[flag.name] for flag in flags if flag.name in given}
