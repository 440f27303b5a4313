"""A semi-Markov model bound to exactly timed transitions: its parameters and reports."""

import numpy as np

from bayespanel.core.distinct import row_codes
from bayespanel.core.likelihood.bound_model import Study
from bayespanel.core.likelihood.spells import ExactStudy
from bayespanel.core.observation.observed import Records
from bayespanel.core.parameters.quantities import Report
from bayespanel.core.regression.predictor import Effects
from bayespanel.families.cohort import Setting
from bayespanel.families.semi_markov.parameters import (
    declare_chances,
    declare_scales,
    declare_shapes,
    means_at_unit_scale,
    next_report,
    shape_reports,
)

_SCHEDULED = (
    "These data look like scheduled visits: many rows repeat the state before, or the gaps are alike. "
    "observation='exact' takes each row as the moment of a transition, which biases shapes and sojourns. "
    "Use observation='panel' unless the times really are exact."
)


def exact_study(s: Setting, by_state: list[str], lost: str | None) -> Study:
    """``by_state`` gives the family of each state's sojourn."""
    records, graph = s.records, s.records.graph
    families = [by_state[k] for k in graph.source]
    keys = [(label, start) for label, (start, _) in zip(graph.labels, graph.pairs, strict=True)]
    shapes, scales, chances = (
        declare_shapes(s, families, keys, limited=False),
        declare_scales(s, keys),
        declare_chances(s),
    )
    means = (chances * scales * means_at_unit_scale(families, shapes))[:, None] * (
        graph.source[:, None] == graph.source
    )
    first = np.unique(graph.source, return_index=True)[1]
    shaped = [r for r, family in enumerate(families) if family != "exponential"]
    effects = Effects(s.formulas, records, s.targets, s.parameters, centred=False)
    return ExactStudy(
        records=records,
        parameters=s.parameters,
        effects=effects,
        reports=[
            Report("rate", chances / means.sum(), pairs=graph.pairs, per_time=1),
            *shape_reports(shapes[:, shaped], [graph.pairs[r] for r in shaped]),
            Report("scale", scales, pairs=graph.pairs, per_time=-1, checked=True),
            Report(
                "mean_sojourn",
                means.sum()[:, first],
                pairs=[(graph.pairs[r][0], None) for r in first],
                per_time=-1,
            ),
            *next_report(graph, chances),
            *effects.reports,
        ],
        freedoms={
            "chain",
            *graph.labels,
            *effects.terms,
            *(("shape", graph.labels[r], families[r]) for r in shaped),
        },
        lost=lost,
        warnings=[_SCHEDULED] * _looks_scheduled(records),
        families=families,
        shapes=shapes,
        scales=scales,
        chances=chances,
    )


def _looks_scheduled(records: Records) -> bool:
    visits, jumps = records.visits, records.gap_jumps
    is_last = visits.is_last[visits.starts + 1]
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
