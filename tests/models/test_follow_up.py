"""The warnings that follow-up depends on the results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.core.observation import follow_up
from benchmarks.follow_up import DEPENDENT, HARMLESS, WORDS, fires
from tests.chance import SEED, usually
from tests.models.cases import GAIN, said, table

NEGATIVE, POSITIVE = "negative", "positive"


def people(*kinds):
    """Rows from counts of histories, each a dict of time to state."""
    histories = [history for count, history in kinds for _ in range(count)]
    rows = [(k, time, state) for k, history in enumerate(histories) for time, state in history.items()]
    return pd.DataFrame(rows, columns=["id", "time", "state"])


def leaving(negatives, positives, of=200):
    """So many leave after a first result of each kind. The others are seen again."""
    return people(
        (negatives, {0: NEGATIVE}),
        (of - negatives, {0: NEGATIVE, 28: POSITIVE}),
        (positives, {0: POSITIVE}),
        (of - positives, {0: POSITIVE, 28: NEGATIVE}),
    )


def recalled(after, each=50):
    return people((each, {0: NEGATIVE, 28: POSITIVE}), (each, {0: POSITIVE, after: NEGATIVE}))


def warned(data, model=None, by=None, **options):
    panel = bp.read(data, **options) if isinstance(data, pd.DataFrame) else data
    return [text for text in (model or bp.Markov()).bind(panel, by).remarks if any(word in text for word in WORDS)]


def test_a_fit_gives_the_shares_that_end_and_the_remedies():
    fit = bp.mle(bp.Markov(), bp.read(leaving(10, 80)))
    assert said(fit, "after 'positive': after 40% of such results, against 5%", "stop_at='positive'", "lost=")
    assert "after 'negative': after 40%" in warned(leaving(80, 10))[0]


def test_the_gaps_are_given_in_their_unit():
    (text,) = warned(recalled(7), time_unit="day")
    assert "after 'positive' it is typically 0.25 times" in text
    assert "medians 7 and 28 days" in text


def test_both_size_and_evidence_are_needed():
    assert not warned(leaving(1, 8, of=20))
    assert not warned(leaving(1000, 1500, of=5000))
    assert not warned(leaving(10, 150, of=5000))
    assert not warned(recalled(25, each=2000))
    assert not warned(recalled(7, each=6))


@pytest.mark.parametrize("role", ["person", "cluster"])
def test_histories_that_go_together_are_one_piece_of_evidence(role):
    panel = bp.read(recalled(7).assign(whole=lambda rows: rows["id"] // 10))
    assert warned(panel)
    assert not warned(replace(panel, roles={**panel.roles, role: "whole"}))


def test_a_difference_between_groups_that_the_model_has_is_not_blamed_on_the_result():
    town = people((180, {0: POSITIVE, 7: NEGATIVE}), (20, {0: NEGATIVE, 7: POSITIVE})).assign(place="town")
    farm = people((20, {0: POSITIVE, 28: NEGATIVE}), (180, {0: NEGATIVE, 28: POSITIVE})).assign(place="farm")
    both = pd.concat([town, farm.assign(id=farm["id"] + 200)], ignore_index=True)
    assert warned(both)
    assert not warned(both, by="place")
    assert not warned(both, bp.Markov(formula="place"))


def test_stopping_by_design():
    onwards = {0: NEGATIVE, 1: NEGATIVE, 2: NEGATIVE, 3: NEGATIVE}
    whole = people((100, onwards), (50, onwards | {1: POSITIVE}))
    stopped = people((100, onwards), (50, {0: NEGATIVE, 1: POSITIVE}))
    assert "after 100% of such results, against 0%" in warned(stopped)[0]
    assert not warned(whole, stop_at=POSITIVE)
    assert not warned(stopped, bp.Markov(transitions=[GAIN]))
    ill = pd.concat([stopped, people((1, {0: NEGATIVE, 1: "ill"})).assign(id=999)], ignore_index=True)
    assert not warned(ill, bp.Markov(transitions=[GAIN, "positive -> ill"]))


def test_events_are_neither_drop_out_nor_early_visits():
    routine = [(100, {0: NEGATIVE, 28: POSITIVE}), (20, {0: POSITIVE, 28: NEGATIVE})]
    moves = [GAIN, "positive -> negative", "positive -> dead"]
    deaths = people(*routine, (80, {0: POSITIVE, 3: "dead"}))
    assert not warned(deaths, bp.Markov(transitions=moves, exact_entry=["dead"]))
    assert not warned(deaths, bp.Markov(transitions=moves))
    assert not warned(people(*routine, (80, {0: POSITIVE, 3: "lost"})), bp.Markov(lost="lost"))
    assert not warned(recalled(7), bp.Markov(exact_times=True))


def test_tables_and_single_surveys_have_no_follow_up():
    assert not warned(table(500, 100, 5, 5))
    assert not warned(people((100, {2: NEGATIVE}), (100, {30: POSITIVE})), bp.Markov(origin=NEGATIVE))


def test_large_data_are_judged_by_a_sample_of_people(monkeypatch):
    monkeypatch.setattr(follow_up, "_MOST_VISITS", 400)
    assert "medians 7 and 28" in warned(recalled(7, each=1000))[0]


@pytest.mark.parametrize("name", HARMLESS)
def test_designs_that_should_not_warn(name):
    assert usually(lambda seed: fires(HARMLESS[name], np.random.default_rng(SEED + seed)) == [False, False])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Positives leave at 30%, with staggered entry", [True, False]),
        ("Positives return in a quarter of the time, until a closing date", [False, True]),
    ],
)
def test_designs_that_should_warn(name, expected):
    assert usually(lambda seed: fires(DEPENDENT[name], np.random.default_rng(SEED + seed)) == expected)


def test_a_return_from_the_state_in_stop_at_is_pointed_out():
    def on_returns(model, **options):
        return [
            text for text in model.bind(bp.read(recalled(7, each=3), **options), None).remarks if "With stop_at" in text
        ]

    (text,) = on_returns(bp.Markov(), stop_at=POSITIVE)
    assert "the model has positive -> negative" in text
    assert "transitions=['negative -> positive']" in text
    assert not on_returns(bp.Markov(transitions=[GAIN]), stop_at=POSITIVE)
    assert not on_returns(bp.Markov())
