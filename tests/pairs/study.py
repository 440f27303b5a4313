"""For each pair of options that may combine: simulate people, fit them, and set the fit against the truth.

``python -m tests.pairs.study`` runs every pair, and exits 1 if one fails. Later options join `FEATURES`.
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import bayespanel as bp
from bayespanel.results.answer.levels import main_divisions
from tests.chance import SEED, Z
from tests.models.cases import rows
from tests.pairs import people as truth
from tests.pairs.people import World

# Each feature, with the others that it needs.
FEATURES = {
    **dict.fromkeys(["sex", "x", "by", "random", "cuts", "lost", "classes", "stayers", "death", "sets", "origin"], ""),
    **dict.fromkeys(["sensitivity", "misclassification", "exact_times", "watched", "missing", "stop_at_sick"], ""),
    **dict.fromkeys(["species", "gamma", "weibull"], ""),
    **dict.fromkeys(["age", "study", "smooth"], "cuts"),
    "by_period": "cuts sex",
    "error_free": "sensitivity",
    "exact_entry": "death",
    "causes": "death exact_entry",
    "untested": "x",
    "incomplete": "sex",
    "fresh": "gamma",
    "titre": "",
    "batch": "titre",
    "site_errors": "sensitivity",
    "tied": "death",
    **dict.fromkeys(["onsets", "season", "curve", "groups", "treated"], ""),
    "enrolment": "cuts age",
}
TERMS = {"sex": "sex", "x": "x", "random": "(1|village)", "season": "season(1)", "curve": "s(age)"}
TERMS["groups"] = "cut(village, [6])"
ONE_OF = ["species gamma weibull", "age study", "classes stayers", "sensitivity misclassification", "missing untested"]
ONE_OF += ["exact_times watched weibull gamma", "species death"]
ONE_OF += ["titre species onsets", "titre sets", "titre stop_at_sick", "site_errors by", "tied weibull"]
ONE_OF += ["groups random"]
ONE_OF += ["titre exact_times watched weibull", "onsets exact_times watched weibull", "onsets sets"]
REFUSED = [  # as docs/models.md lists them, or warns of them
    ("gamma weibull", "cuts classes stayers"),
    ("exact_times watched weibull", "sensitivity misclassification sets missing untested incomplete"),
    ("weibull", "origin exact_entry"),
    ("fresh", "missing incomplete"),
    ("onsets", "sensitivity misclassification"),
    ("treated", "exact_times watched weibull onsets"),
    ("season curve", "weibull"),
    ("season", "origin"),
    ("curve", "by_period"),
]
# Nothing is then known of the sick state's exits. With blank rows left out, survivors' last visits go, with a warning.
NOT_ESTIMABLE = [("stop_at_sick", "gamma weibull classes stayers death lost species"), ("missing", "exact_entry")]
NOT_ESTIMABLE += [("onsets", "missing incomplete origin")]  # the last has onsets before anyone could see them


def world_of(pair):
    return {name for feature in pair for name in (feature, *FEATURES[feature].split())}


def may_combine(pair):
    features = world_of(pair)
    is_excluded = any(features & set(a.split()) and features & set(b.split()) for a, b in REFUSED + NOT_ESTIMABLE)
    return not is_excluded and all(len(features & set(group.split())) < 2 for group in ONE_OF)


PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if may_combine(pair)]


def model_of(world):
    has, by_feature = (
        world.has,
        {
            "lost": {"lost": "lost"},
            "cuts": {"cuts": [truth.CUT]},
            "age": {"clock": "age"},
            "study": {"clock": "study"},
            "smooth": {"smooth": True},
            "by_period": {"effects_by_period": True},
            "classes": {"classes": 2},
            "stayers": {"classes": "mover-stayer"},
            "origin": {"origin": world.healthy},
            "sensitivity": {"sensitivity": truth.SENSITIVITY},
            "misclassification": {"misclassification": {f"{world.healthy} -> {world.sick}": 0.05}},
            "error_free": {"error_free": "sure"},
            "exact_entry": {"exact_entry": world.dated},
            "onsets": {"exact_entry": world.dated, "entered": "new"},
            "titre": {"outcomes": {"titre": "normal"}, "positive": "ill"},
            "batch": {"outcome_formula": "batch"},
            "site_errors": {"error_formula": "site"},
            "tied": {"shared": {"rate": [["well -> dead", "ill -> dead"]]}},
            "exact_times": {"exact_times": True},
            "watched": {"exact_times": "watched"},
            "incomplete": {"drop_incomplete": True},
            "treated": {"treated": "drug", "efficacy": truth.EFFICACY, "protection": truth.PROTECTION},
            "enrolment": {"clock_unit": "month"},
            "fresh": {"start": "fresh"},
            "gamma": {"sojourn": {"ill": "gamma"}},
            "weibull": {"sojourn": {"ill": "weibull"}, "observation": "exact"},
        },
    )
    options = {name: value for feature, own in by_feature.items() if has(feature) for name, value in own.items()}
    if has("season") and has("cuts") and "clock" not in options:  # everyone has their own calendar
        options["clock"] = "since_0"
    if terms := [term for feature, term in TERMS.items() if has(feature)]:
        options["formula"] = {
            "a gain" if has("species") else "ill" if has("gamma") else world.focus[0]: " + ".join(terms)
        }
    if has("species"):
        return bp.TwoSpecies(constraint="independent", species=["a", "b"], **options)
    options |= {"positive": "ill"} if has("sensitivity") or has("treated") else {}
    return (bp.SemiMarkov if world.is_semi_markov else bp.Markov)(transitions=list(world.rates), **options)


def truths_of(world):
    """Keyed as for `rows`; with strata, those of the first."""
    has, move = world.has, "ill" if world.has("gamma") else world.focus[0]
    found = {("rate", name): rate for name, rate in (world.rates | world.losses).items()}
    ratio, early = "rate_ratio" if has("gamma") else "hazard_ratio", ", before 3" if has("by_period") else ""
    by_feature = {
        "sex": {(ratio, move, f"sex[m]{early}"): truth.SEX_RATIO},
        "x": {(ratio, move, f"x{early}"): truth.X_RATIO},
        "by_period": {(ratio, move, "sex[m], from 3"): truth.LATE_SEX_RATIO},
        "cuts": {("hazard_ratio", move, "period[from 3]"): truth.PERIOD_RATIO},
        "random": {("group_sd", move): truth.GROUP_SD},
        "classes": {("class_ratio", move): truth.CLASS_RATIO, ("class_weight", world.healthy): truth.CLASS_SHARE},
        "stayers": {("class_weight", world.healthy): truth.CLASS_SHARE},
        "season": {("season_ratio", move): truth.SEASON_RATIO},
        "groups": {(ratio, move, f"village[6+]{early}"): truth.SITE_RATIO},
        "gamma": {("shape", "ill"): truth.SHAPE},
        "weibull": {("shape", "ill -> well"): truth.SHAPE},
    }
    if has("curve"):  # the baseline is at an age that the data choose
        found |= {
            ("curve_rate", own, f"age = {age}"): found["rate", own] * truth.curve(age)
            for own in world.focus
            for age in (2, 6)
        }
        found = {key: value for key, value in found.items() if key not in [("rate", own) for own in world.focus]}
    return found | {key: value for feature, own in by_feature.items() if has(feature) for key, value in own.items()}


def check_the_answer(fit):
    """Whatever can be fitted has an answer, as a whole and in parts, that lies within its own intervals."""
    for by in (None, *main_divisions(fit)):
        table = fit.answer(by=by)
        assert table["estimate"].notna().any() or fit.summary()["estimate"].isna().any()
        assert not ((table["lower"] > table["estimate"] * 1.001) | (table["upper"] < table["estimate"] / 1.001)).any()


def errors(pair, people, seed, **changes):
    """By quantity that the data pin to 25%: how many standard errors the estimate is from the truth."""
    world = World(world_of(pair))
    is_posterior, by = any(map(world.has, ["random", "smooth", "curve"])), "site" if world.has("by") else None
    model = replace(model_of(world), **changes)
    states = [*world.live, "lost"] if world.has("species") and not world.has("sets") and world.has("lost") else None
    frame = world.frame(people // 3 if is_posterior else people, seed)
    reading = {"keep_untested": world.has("untested"), "outcomes": ["titre"] if world.has("titre") else None}
    reading["time_unit"] = "month"
    state = "state" if frame["state"].notna().any() else None
    panel = bp.read(frame.dropna(axis=1, how="all"), subject="id", time="time", state=state, states=states, **reading)
    with warnings.catch_warnings(action="ignore", category=bp.BayespanelWarning), threadpool_limits(1):
        if is_posterior:
            fit = bp.fit(model, panel, by=by, seed=seed, draws=200, tune=150, chains=1, progress=False)
        else:
            fit = bp.mle(model, panel, by=by, seed=seed, starts=1, progress=False)
    check_the_answer(fit)
    summary, found = fit.summary(), {}
    for key, value in truths_of(world).items():
        row = rows(summary, *key).iloc[0]
        with np.errstate(all="ignore"):
            if (error := np.log(row["upper"] / row["lower"]) / 3.92) < 0.25:
                found[key] = np.log(row["estimate"] / value) / error
    return found


def verdict(found):
    """What is wrong, if anything."""
    wrong = {key: round(float(z), 1) for key, z in found.items() if not abs(z) < Z}
    return "nothing is estimated precisely" if not found else str(wrong or "")


def _attempt(pair, people, seed):
    try:
        return errors(pair, people, seed)
    except bp.BayespanelError as error:
        return {str(error): np.inf}


def main(names):
    pairs, every, failures = [pair for pair in PAIRS if set(names) <= set(pair)], [], 0
    with ProcessPoolExecutor() as pool:
        results = pool.map(_attempt, pairs, itertools.repeat(3000), range(SEED, SEED + len(pairs)))
        for pair, found in zip(pairs, results, strict=True):
            every += found.values()
            if problem := verdict(found):
                failures += 1
                print(" with ".join(pair), "FAILED:", problem, flush=True)
    covered = np.mean(np.abs(every) < stats.norm.isf(0.025))
    print(
        f"{len(pairs) - failures} of {len(pairs)} pairs pass; {covered:.1%} of {len(every)} intervals hold the truth."
    )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
