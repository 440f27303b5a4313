"""The Markov chain with any states and transitions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayespanel.core.autodiff.expression import Expr, stack
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.observation.emission import two_state_test
from bayespanel.core.parameters.blocks import Dims
from bayespanel.core.parameters.labels import refuse_unknown, tidy_label
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.errors import listing
from bayespanel.families.chain import Baseline, ChainModel, free_rates
from bayespanel.families.option_texts import with_shared_options
from bayespanel.families.states import StateModel
from bayespanel.panel.states import positive_state


@with_shared_options
@dataclass(frozen=True, kw_only=True, repr=False)
class Markov(StateModel, ChainModel):
    """Rates of moving between states, such as incidence and recovery, from people who are examined at visits.

    This is the model to start with. It is a continuous-time Markov chain: the chance of leaving a state does not depend
    on how long the person has been in it. It allows for any number of unseen changes between two visits. With no
    options it has two states, with one rate in each direction. Give every option by name, and apply the model to data
    with ``bp.fit`` or ``bp.mle``.

    Parameters
    ----------
    priors
        What you believe before seeing the data, as a dict by parameter, such as ``rate`` or ``hazard_ratio``. Under a
        name, give one prior for all, or a dict by transition, term or state:
        ``{"rate": {"positive -> negative": bp.between(0.002, 0.02)}}``. A prior is a number, which fixes the parameter,
        or ``bp.between``, ``bp.uniform``, or a PyMC or PreliZ distribution. Rates are per unit of the data's time. The
        defaults are weak, and the manual's page on priors lists them.

    Examples
    --------
    Infections and recoveries a year, in the Garki surveys:

    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> rates = bp.mle(bp.Markov(), garki).rates(time_unit="year")
    >>> print(rates[["from", "to", "estimate"]].round(1).to_string(index=False))
        from       to  estimate
    negative positive       2.1
    positive negative       2.0

    Illness and death, where the dates of death are known:

    >>> bp.Markov(transitions=["well -> ill", "ill -> well", "ill -> dead"], exact_entry=["dead"])
    Markov(exact_entry=['dead'], transitions=['well -> ill', 'ill -> well', 'ill -> dead'])
    """

    kind: ClassVar[str] = "markov"
    own_priors: ClassVar[tuple[str, ...]] = ("rate",)

    def validate(self) -> None:
        super().validate()
        if not self.transitions or self.lost:  # the transitions are then not all known until there are data
            return
        for name, keyed in (("formula", self.formula), ("the priors for 'rate':", self.given_priors().get("rate"))):
            if isinstance(keyed, Mapping):
                named = [tidy_label(key) for key in keyed if "->" in key]
                refuse_unknown(f"transition in {name}", named, self.transitions)

    def baseline(self, binding: Binding, periods: Dims) -> Baseline:
        return Baseline(free_rates(binding, periods), frozenset(binding.observed.graph.labels))

    def has_stated_prior(self, binding: Binding, periods: Dims) -> np.ndarray:
        find = binding.parameters.find
        each = periods.get("period", [])
        return np.array([find("rate", [label, *each]) is not None for label in binding.targets.labels])

    def quantities(self, binding: Binding, rates: Expr) -> list[Quantity]:
        """With loss beside two live states: the prevalence and the length of an episode, were nobody lost."""
        graph = binding.observed.graph
        live = graph.live(self.lost)
        if not self.lost or len(live) != 2 or not (self.positive or positive_state(live)):
            return []
        result = two_state_test(graph.states, live, self.positive, "lost")
        sick, well = (graph.states[list(result).index(value)] for value in (1, 0))
        if not {(well, sick), (sick, well)} <= set(graph.pairs):
            return []
        gain, loss = (rates[:, graph.pairs.index(pair)] for pair in ((well, sick), (sick, well)))
        return [
            Quantity("equilibrium_prevalence", stack([gain / (gain + loss)]), pairs=[(sick, None)], scale="logit"),
            Quantity("episode_length", stack([1.0 / loss]), pairs=[(sick, None)], per_time=-1),
        ]

    def in_words(self) -> str:
        moves = "two states and moves both ways"
        if self.transitions:
            moves = f"the transitions {listing(self.transitions, 30)}"
        return f"A continuous-time Markov chain with {moves}.{self.option_words()}"
