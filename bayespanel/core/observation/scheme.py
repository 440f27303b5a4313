"""How a survey was observed, as the user states it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from bayespanel.core.parameters.labels import refuse_unknown
from bayespanel.core.process.graph import Graph
from bayespanel.errors import BayespanelError
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import MEASURED, SET_SEPARATOR, UNTESTED

SCHEME_OPTIONS = (
    "lost",
    "exact_entry",
    "entered",
    "exact_times",
    "state_sets",
    "origin",
    "error_free",
    "drop_incomplete",
    "treated",
    "protection",
    "legacy",
)


@dataclass(frozen=True)
class Scheme:
    """What the model's options say of the survey. Those in `SCHEME_OPTIONS` are copied from the model."""

    has_errors: bool = False
    offered: Collection[str] = ()  # the options that the model takes, and that a message may therefore advise
    spells_begin_at_entry: bool = False
    silent: Sequence[str] | None = None  # with outcomes: the states in which nothing is measured
    shares_strata: bool = False  # whether the strata have some parameter in common
    burden: Sequence[int] = ()  # with treatment, by state: how many infections it has; negative for such as death
    lost: str | None = None
    exact_entry: Sequence[str] = ()
    entered: str | None = None
    exact_times: bool | str = False
    state_sets: Mapping[str, Sequence[str]] = field(default_factory=dict)
    origin: str | None = None
    error_free: str | None = None
    drop_incomplete: bool = False
    treated: str | None = None
    protection: float = 0.0
    legacy: bool = False

    def remedies(self, first: str, **by_option: str) -> str:
        """A sentence of alternatives: the ``first``, and those whose option the model takes."""
        *others, last = [first, *(text for name, text in by_option.items() if name in self.offered)]
        return f"{', '.join(others)}, or {last}." if others else f"{last}."

    def final_entries(self, graph: Graph) -> list[str]:
        """The states of ``exact_entry`` that are never left. An untested visit rules them out."""
        return [state for state in self.exact_entry if state not in graph.moving]

    def check_against(self, graph: Graph) -> None:
        """Refuse states that the model lacks, or that cannot be observed in the way stated."""
        in_sets = [state for members in self.state_sets.values() for state in members]
        refuse_unknown("state", (*self.exact_entry, *filter(None, [self.origin]), *in_sets), graph.states)
        if self.entered and not set(self.exact_entry) & set(graph.moving):
            raise BayespanelError(
                "entered has no effect without a state in exact_entry that can be left. Leave it out."
            )


def single_states(panel: Panel, state_sets: Mapping[str, Sequence[str]]) -> list[str]:
    """The panel's labels that are not sets of states."""
    return [
        label for label in panel.states if label not in (*state_sets, UNTESTED, MEASURED) and SET_SEPARATOR not in label
    ]
