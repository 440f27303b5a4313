"""Semi-Markov models with Weibull or Gamma sojourns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayespanel import options
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.models import expression as ex
from bayespanel.models.cohort import Setting
from bayespanel.models.effects import Effects, Targets
from bayespanel.models.exact_study import ExactStudy
from bayespanel.models.expression import Expr
from bayespanel.models.markov import StateModel, free_rates
from bayespanel.models.model import option
from bayespanel.models.packing import row_codes
from bayespanel.models.phase_study import PhaseStudy
from bayespanel.models.phases import phases, shape_limits
from bayespanel.models.priors import PROBABILITY, Prior, between
from bayespanel.models.readings import ERROR_PRIORS
from bayespanel.models.records import Observation, Records
from bayespanel.models.reports import Pair, Report
from bayespanel.models.study import Study
from bayespanel.models.transitions import Chain, Graph
from bayespanel.panel.panel import Panel

_FAMILIES = ("weibull", "gamma", "exponential")
_SHAPE = Prior("lognormal", (0.0, 0.5))
_NOT_EXACT = ("exact_entry", "state_sets", "origin", *ERROR_PRIORS, "start")


def _sojourn(value: Any, name: str) -> Any:
    if isinstance(value, Mapping):
        return {state: options.choice(family, name, _FAMILIES) for state, family in options.table(value, name).items()}
    return options.choice(value, name, _FAMILIES)


@dataclass(frozen=True, kw_only=True, repr=False)
class SemiMarkov(StateModel):
    """The hazard of leaving a state depends on the time already spent in it.

    Parameters
    ----------
    sojourn : {"weibull", "gamma", "exponential"} or dict
        The law of the time in a state; or a dict by state, where those not named are exponential.
    observation : {"panel", "exact"}
        ``"panel"``: states are seen at visits, and each state has one shape and scale. ``"exact"``: every row is
        a transition as it happened (or the end of follow-up), and each transition has a shape and scale.
    start : {"equilibrium", "fresh"}, optional
        For ``"panel"``: whether people are first met part-way through a spell or as it begins. The default is
        equilibrium if every state can be reached again (loss aside) and there is no ``origin``.
    formula : str or dict, optional
        For ``"panel"``, covariates change the pace of a sojourn, and a dict is by state. For ``"exact"`` they
        multiply hazards, and a dict is by transition.
    priors : dict, optional
        ``shape``, ``scale`` and ``next`` (next-state probabilities). In place of the last two, ``"panel"`` takes by
        default ``rate``: the next-state probability over the mean sojourn.

    The other options are those of `Markov`, without ``cuts``, ``classes`` and ``exact_times``.

    Examples
    --------
    >>> SemiMarkov(sojourn={"positive": "gamma"})
    SemiMarkov(sojourn={'positive': 'gamma'})
    """

    sojourn: Any = option("weibull", _sojourn)
    observation: str = option("panel", lambda value, name: options.choice(value, name, ("panel", "exact")))
    start: str | None = option(None, lambda value, name: options.choice(value, name, ("equilibrium", "fresh")))

    kind: ClassVar[str] = "semi-markov"
    _target_accept: ClassVar[float] = 0.8
    _prior_names: ClassVar[tuple[str, ...]] = (
        *("shape", "scale", "next", "rate", "rate_ratio", "hazard_ratio", "group_sd", "initial"),
        *ERROR_PRIORS,
    )

    def _validate(self) -> None:
        super()._validate()
        remedies = {"cuts": "Use Markov", "classes": "Use Markov", "exact_times": "Set observation='exact'"}
        for name, remedy in remedies.items():
            if getattr(self, name):
                raise BayespanelError(f"SemiMarkov cannot be combined with {name}. {remedy} instead.")
        for name in _NOT_EXACT if self.observation == "exact" else ():
            if getattr(self, name) or name in self._given():
                raise BayespanelError(f"observation='exact' cannot be combined with {name}. Use observation='panel'.")
        if "rate" in self._given() and {"scale", "next"} & set(self._given()):
            raise BayespanelError("Give priors for rate, or for scale and next, but not both: each sets the other.")

    def _prior_sets(self, gap: float) -> dict[str, Any]:
        return {"default": None, "narrow": {"shape": between(0.8, 1.25)}, "wide": {"shape": between(0.1, 10)}}

    def _observation(self, confusable: np.ndarray | None) -> Observation:
        return replace(super()._observation(confusable), exact_times=self.observation == "exact")

    def _targets(self, graph: Graph) -> Targets:
        if self.observation == "exact":
            return super()._targets(graph)
        moving = np.flatnonzero(~graph.absorbing)
        ways = [np.flatnonzero(graph.source == k) for k in moving]
        pairs = [graph.pairs[way[0]] if way.size == 1 else (graph.pairs[way[0]][0], None) for way in ways]
        return Targets([graph.states[k] for k in moving], np.arange(moving.size), pairs)

    def _families(self, graph: Graph) -> list[str]:
        """By state."""
        moving = [state for state, stuck in zip(graph.states, graph.absorbing, strict=True) if not stuck]
        chosen = self.sojourn if isinstance(self.sojourn, Mapping) else dict.fromkeys(moving, self.sojourn)
        for state in set(chosen) - set(moving):
            raise unknown("state in sojourn (it must have a way out)", state, moving)
        return [chosen.get(state, "exponential") for state in graph.states]

    def _study(self, panel: Panel, by: tuple[str, ...]) -> Study:
        s = self._setting(panel, by)
        return self._exact(s) if self.observation == "exact" else self._panel(s)

    def _panel(self, s: Setting) -> Study:
        records, p, graph = s.records, s.parameters, s.records.graph
        families, moving = self._families(graph), np.flatnonzero(~graph.absorbing)
        shapes = _shapes(s, families, [(state,) for state in graph.states], limited=True)
        unit_means = _unit_means(families, shapes)
        target = np.searchsorted(moving, graph.source)
        if {"scale", "next"} & set(p.given):
            means = _scales(s, [(graph.states[k],) for k in moving]) * unit_means[:, moving]
            log_rates, at_zero = ex.log_floored(_chances(s) / means[:, target]), True
        else:
            plain = not any(formula.terms for formula in s.formulas)
            log_rates, at_zero = ex.log_floored(free_rates(s, {}, plain))[:, 0], "rate" in p.given
        effects = Effects(s.formulas, records, s.targets, p, ratio="rate_ratio")
        shift = effects.shift[:, 0, target]
        log_rates = log_rates + shift * at_zero
        rates = ex.exp(log_rates - shift)
        total = (rates[:, None] * (graph.source == moving[:, None])).sum()

        states: list[Pair] = [(graph.states[k], None) for k in moving]
        shaped = [k for k, family in enumerate(families) if family != "exponential"]
        reports = [
            Report("rate", rates, pairs=graph.pairs, per_time=1, checked=True),
            *_shape_reports(shapes[:, shaped], [(graph.states[k], None) for k in shaped]),
            Report("scale", 1.0 / (total * unit_means[:, moving]), pairs=states, per_time=-1),
            Report("mean_sojourn", 1.0 / total, pairs=states, per_time=-1),
            *_next_report(graph, rates / total[:, target]),
            *effects.reports,
            *_hazard_ratios(effects.reports, graph, families, shapes),
            *s.errors.reports,
        ]
        rate_table = ex.concatenate([log_rates[:, None], effects.rows[:, :, target]], axis=1)
        chain, coefficients, begun, under_way = _phase_chain(graph, families, shapes, rate_table)
        live = np.array([state != self.lost for state in graph.states])
        fresh = self.start == "fresh" or (
            not self.start and bool(self.origin or not graph.reachable[live][:, live].all())
        )
        is_free = [
            not (p.find("shape", [state]) or _SHAPE).is_fixed if k in shaped else False
            for k, state in enumerate(graph.states)
        ]
        two_waves = any(is_free) and np.bincount(records.visits.person).max() <= 2 and not self.origin
        return PhaseStudy(
            records=records,
            parameters=p,
            effects=effects,
            reports=reports,
            freedoms={
                "chain",
                *graph.labels,
                *(("shape", graph.states[k], families[k], fresh) for k in shaped),
            }
            | {
                (term, label, "")
                for term, state, _ in effects.terms
                for label in graph.labels
                if label.startswith(f"{state} ->")
            },
            errors=s.errors.matrix,
            lost=self.lost,
            warnings=[_TWO_WAVES] if two_waves else [],
            chain=chain,
            coefficients=coefficients,
            entry=begun if fresh else under_way,
            rate_mixes={None: under_way},
            spell_mixes={None: begun},
            families=families,
            shapes=shapes,
            rate_table=rate_table,
            fresh=fresh,
            is_free=is_free,
        )

    def _exact(self, s: Setting) -> Study:
        records, graph = s.records, s.records.graph
        families = [self._families(graph)[k] for k in graph.source]
        keys = [(label, start) for label, (start, _) in zip(graph.labels, graph.pairs, strict=True)]
        shapes, scales, chances = _shapes(s, families, keys, limited=False), _scales(s, keys), _chances(s)
        means = (chances * scales * _unit_means(families, shapes))[:, None] * (graph.source[:, None] == graph.source)
        first = np.unique(graph.source, return_index=True)[1]
        shaped = [r for r, family in enumerate(families) if family != "exponential"]
        effects = Effects(s.formulas, records, s.targets, s.parameters, centred=False)
        return ExactStudy(
            records=records,
            parameters=s.parameters,
            effects=effects,
            reports=[
                Report("rate", chances / means.sum(), pairs=graph.pairs, per_time=1),
                *_shape_reports(shapes[:, shaped], [graph.pairs[r] for r in shaped]),
                Report("scale", scales, pairs=graph.pairs, per_time=-1, checked=True),
                Report(
                    "mean_sojourn",
                    means.sum()[:, first],
                    pairs=[(graph.pairs[r][0], None) for r in first],
                    per_time=-1,
                ),
                *_next_report(graph, chances),
                *effects.reports,
            ],
            freedoms={
                "chain",
                *graph.labels,
                *effects.terms,
                *(("shape", graph.labels[r], families[r]) for r in shaped),
            },
            lost=self.lost,
            warnings=[_SCHEDULED] * _looks_scheduled(records),
            families=families,
            shapes=shapes,
            scales=scales,
            chances=chances,
        )

    def _words(self) -> str:
        laws = (
            listing(f"{f} in {state}" for state, f in self.sojourn.items())
            if isinstance(self.sojourn, dict)
            else self.sojourn
        )
        seen = "with every transition exactly timed" if self.observation == "exact" else "seen at visits"
        moves = f" The transitions are {listing(self.transitions, 30)}." if self.transitions else ""
        return f"A semi-Markov process ({laws} sojourns), {seen}.{moves}{self._option_words()}"


_TWO_WAVES = (
    "Nobody has more than two visits, so the shape comes from the prior, and the rates depend on it too. "
    "Three or more visits a person are needed to learn it; see compare_priors for its effect."
)
_SCHEDULED = (
    "These data look like scheduled visits: many rows repeat the state before, or the gaps are alike. "
    "observation='exact' takes each row as the moment of a transition, which biases shapes and sojourns. "
    "Use observation='panel' unless the times really are exact."
)


def _looks_scheduled(records: Records) -> bool:
    visits, jumps = records.visits, records.gap_jumps
    is_last = np.append(visits.is_first[1:], True)[visits.starts + 1]
    columns = records.frame(np.arange(visits.time.size))
    brings_news = np.diff(row_codes(records.stratum, *(column for _, column in columns.items())))[visits.starts] != 0
    if records.panel.layout != "visits" or (~jumps & ~is_last & ~brings_news).mean() > 0.2:
        return True
    if (~jumps & ~is_last).any() and jumps.any():  # changes are seen after the same gaps as nothing is
        quiet = np.quantile(visits.gaps[~jumps & ~is_last], [0.1, 0.5])
        if np.quantile(visits.gaps[jumps], 0.1) > 0.8 * quiet[0] > 0.4 * quiet[1]:
            return True
    ended = visits.gaps[jumps]
    return bool(ended.size >= 20 and np.isclose(ended, np.median(ended), rtol=0.05).mean() > 0.5)


def _shapes(s: Setting, families: Sequence[str], keys: Sequence[tuple[str, ...]], *, limited: bool) -> Expr:
    """By stratum and key, with 1 for the exponentials. Each family is a block, since each has its own range."""
    p, columns = s.parameters, [ex.constant(np.ones(s.parameters.strata))] * len(keys)
    used = [family for family in _FAMILIES[:2] if family in families]
    for family in used:
        mine = [at for at, name in enumerate(families) if name == family]
        limits = shape_limits(family) if limited else (-math.inf, math.inf)
        chosen = [(p.find("shape", keys[at]) or _SHAPE).on((0.0, math.inf), "shape") for at in mine]
        for prior in chosen:
            if prior.support[1] < limits[0] or prior.support[0] > limits[1] or prior.support[1] <= 0:
                raise BayespanelError(
                    f"The prior for shape, {prior!r}, lies outside {limits[0]:g} to {limits[1]:g}. Change it."
                )
        name = "shape" if len(used) == 1 else f"{family}_shape"
        dims = {f"{name}_of": [keys[at][0] for at in mine]}
        block = p.declare(name, dims, lambda _, k, chosen=chosen: chosen[k], limits=limits)  # type: ignore[misc]
        for k, at in enumerate(mine):
            columns[at] = block[:, k]
    return ex.stack(columns)


def _unit_means(families: Sequence[str], shapes: Expr) -> Expr:
    """The mean at scale 1."""
    return ex.where([family == "gamma" for family in families], shapes, ex.exp(ex.log_gamma(1.0 + 1.0 / shapes)))


def _scales(s: Setting, keys: Sequence[tuple[str, ...]]) -> Expr:
    p, gap = s.parameters, s.records.typical_gap
    given = [prior and prior.on((0.0, math.inf), "scale") for prior in (p.find("scale", key) for key in keys)]
    dims = {"scale_of": [key[0] for key in keys]}
    return p.declare(
        "scale", dims, lambda stratum, k: given[k] or Prior("lognormal", (math.log(2 * gap[stratum]), 2.0))
    )


def _chances(s: Setting) -> Expr:
    """Next-state probabilities, uniform by default. Each takes its share of what the earlier ways out left."""
    graph, p = s.records.graph, s.parameters
    later = [int((graph.source[r + 1 :] == k).sum()) for r, k in enumerate(graph.source)]
    free = [r for r, count in enumerate(later) if count]
    shares = p.add(
        "next_share",
        {"next": [graph.labels[r] for r in free]},
        lambda _, at: Prior("beta", (1.0, float(later[free[at]]))),
        domain=PROBABILITY,
        key="next",
    )
    columns: dict[int, Expr] = {}
    for k in np.unique(graph.source):
        ways = np.flatnonzero(graph.source == k)
        parts = ex.break_stick(shares[:, np.searchsorted(free, ways[:-1])])
        columns |= {int(r): parts[:, at] for at, r in enumerate(ways)}
    return ex.stack([columns[r] for r in sorted(columns)])


def _shape_reports(shapes: Expr, pairs: list[Pair]) -> list[Report]:
    reports = [
        Report("shape", shapes, pairs=pairs, checked=True),
        Report("prob_hazard_rises", shapes - 1.0, pairs=pairs, scale="sign"),
    ]
    return reports if pairs else []


def _next_report(graph: Graph, chances: Expr) -> list[Report]:
    rivals = np.flatnonzero(np.bincount(graph.source)[graph.source] > 1)
    report = Report("next_state", chances[:, rivals], pairs=[graph.pairs[r] for r in rivals], scale="logit")
    return [report] if rivals.size else []


def _hazard_ratios(reports: Sequence[Report], graph: Graph, families: Sequence[str], shapes: Expr) -> list[Report]:
    """Speeding a Weibull sojourn up by a factor multiplies its hazard by that factor to the power of the shape."""
    found = []
    for report in (report for report in reports if report.quantity == "rate_ratio"):
        state = np.array([graph.states.index(str(row[0])) for row in report.rows])
        keep = [at for at, k in enumerate(state) if families[k] != "gamma"]
        value = ex.exp(ex.log(report.value[:, keep]) * shapes[:, state[keep]])
        rows = [report.rows[at] for at in keep]
        found += [Report("hazard_ratio", value, pairs=[r[:2] for r in rows], term=[r[2] for r in rows])] * bool(keep)
    return found


def _phase_chain(graph: Graph, families: Sequence[str], shapes: Expr, table: Expr) -> tuple[Chain, Expr, Expr, Expr]:
    """The chain of phases, its coefficients, and the entry distributions of new spells and of those under way."""
    laws = [phases(family, shapes[:, k]) for k, family in enumerate(families)]
    counts = [law.log_exit.shape[1] for law in laws]
    first, looks_like = np.cumsum([0, *counts]), np.repeat(np.arange(len(laws)), counts)
    source, target, columns = [], [], []
    is_base = (np.arange(table.shape[1]) == 0)[:, None]
    for k in np.flatnonzero(~graph.absorbing):
        ways, law, own = np.flatnonzero(graph.source == k), laws[k], first[k] + np.arange(counts[k])
        pace = ex.where(is_base[:, 0], ex.log(ex.exp(table[:, :1, ways]).sum()), table[:, :, ways[0]])
        source.append(own[:-1])
        target.append(own[1:])
        columns.append(pace[:, :, None] + law.log_move[:, None] * is_base)
        for r in ways:
            source.append(own)
            target.append(np.full(own.size, first[graph.target[r]]))
            columns.append(table[:, :, r, None] + law.log_exit[:, None] * is_base)
    belongs = looks_like == np.arange(len(laws))[:, None]
    begun = ex.constant(np.eye(first[-1])[first[:-1]]).broadcast(shapes.shape[0], *belongs.shape)
    under_way = ex.concatenate([law.occupancy for law in laws])[:, None] * belongs
    return (
        Chain(looks_like, np.concatenate(source), np.concatenate(target)),
        ex.concatenate(columns),
        begun,
        under_way,
    )
