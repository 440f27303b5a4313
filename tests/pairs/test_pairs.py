"""A few pairs of options, chosen by the seed. ``make calibrate`` runs them all."""

import random

import pytest

from tests.chance import SEED
from tests.pairs.people import World
from tests.pairs.study import FEATURES, PAIRS, errors, model_of, verdict, world_of

SLOW = {"random", "smooth", "classes", "gamma", "curve"}
FOUND_FAULTS = [
    ("sex", "sensitivity"),
    ("lost", "stayers"),
    ("lost", "weibull"),
    ("lost", "origin"),
    ("death", "gamma"),
]
FOUND_FAULTS += [("study", "incomplete"), ("origin", "study"), ("sex", "causes"), ("lost", "untested")]
FOUND_FAULTS += [("sensitivity", "treated"), ("exact_entry", "season")]
QUICK = [pair for pair in PAIRS if not world_of(pair) & SLOW and pair not in FOUND_FAULTS]


@pytest.mark.parametrize("pair", FOUND_FAULTS + random.Random(SEED).sample(QUICK, 8), ids=" with ".join)
def test_the_truth_is_recovered(pair):
    assert not verdict(errors(pair, 2000, SEED))


def test_every_option_of_the_models_has_a_feature():
    models = [model_of(World(world_of([feature]))) for feature in FEATURES]
    used = {name for model in models for name in model.chosen_options()}
    offered = {name for model in models for name in model.offered()}
    # The default initial_formula is in play wherever a first state is hidden; the rest only name or fix things.
    assert offered - used == {
        "initial_formula",
        "specificity",
        "state_sets",
        "max_step",
        "priors",
        "legacy",
        "phase_table",
    }


@pytest.mark.parametrize("pair", [("lost", "stayers"), ("lost", "weibull"), ("lost", "origin")], ids=" with ".join)
def test_the_first_release_s_models_fail(pair):
    assert verdict(errors(pair, 4000, SEED, legacy=True))
