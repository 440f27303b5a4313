"""What a waiting user is told. A clock of the tests' own stands in for the real one."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel import progress
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.inference.quicker import quicker_options
from bayespanel.optimise import nuts
from tests.chance import SEED
from tests.models.cases import RATES, table


def ticking(monkeypatch, seconds):
    """Each look at the clock takes so long."""
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=itertools.count(0, seconds).__next__, time=float))


def laplace(*given, **options):
    return bp.fit(*given, method="laplace", seed=SEED, **options)


@pytest.mark.parametrize(("run", "step"), [(bp.mle, "search"), (laplace, "batch of points")])
def test_a_slow_fit_shows_progress_and_an_estimate_unless_told_not_to(run, step, monkeypatch, capsys):
    ticking(monkeypatch, 30)
    run(bp.Markov(), table(60, 40, 30, 70))
    out, err = capsys.readouterr()
    assert not out
    assert all(words in err for words in (f"{step} 2 of", "so far", "will take about", "Quicker:"))
    run(bp.Markov(), table(60, 40, 30, 70), progress=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("run", [bp.mle, laplace])
def test_a_quick_fit_says_nothing(run, monkeypatch, capsys):
    ticking(monkeypatch, 0.001)
    run(bp.Markov(), table(60, 40, 30, 70))
    assert capsys.readouterr() == ("", "")


def test_the_estimate_is_the_pace_times_what_is_left_and_is_given_once(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, time=float)
    monkeypatch.setattr(progress, "time", clock)
    with progress.shown(True, lambda: "Do less."):
        for _ in progress.counted(range(61), "step", "the work"):
            clock.now += 10
    lines = [line for line in capsys.readouterr().err.splitlines() if "will take" in line]
    assert lines == ["bayespanel: the work will take about 10 minutes more. Do less."]


def test_the_sampler_s_estimate_passes_over_its_first_costly_draws():
    """Four chains of 1,500 draws, two at a time, with 7 gradients of 10 ms a draw after a slow start."""
    pace = nuts._Pace(nuts.Settings(1000, 500, 4, 2, 0.9, True, True))
    for draws in range(50, 301, 10):
        gradients = 3000 + 7 * (draws - 50)
        running = SimpleNamespace(finished_draws=draws, total_num_steps=gradients, runtime_ms=10 * gradients + 9000)
        waiting = SimpleNamespace(finished_draws=0, total_num_steps=0, runtime_ms=0)
        pace.record([running, running, waiting, waiting])
        assert pace.seconds_left() == pytest.approx((3000 - draws) * 0.07 if draws > 50 else 0)


def test_sampling_gives_its_estimate(monkeypatch, capsys):
    monkeypatch.setattr(nuts, "_LOOK_EVERY", 0.001)
    monkeypatch.setattr(nuts._Pace, "seconds_left", lambda self: 600.0)
    bp.fit(bp.Markov(), table(60, 40, 30, 70), seed=SEED, draws=5000)
    assert "sampling will take about 10 minutes more. Quicker: method='laplace' or" in capsys.readouterr().err


def test_the_advice_suits_the_model_and_the_data():
    rng = np.random.default_rng(SEED)
    columns = pd.DataFrame({"x": rng.normal(size=300), "site": rng.choice(list("abc"), 300)})
    times = rng.uniform(size=(300, 3)).cumsum(axis=1)
    panel = bp.simulate(bp.Markov(), rates=RATES, times=times, covariates=columns, seed=SEED)

    def advice(model, method="nuts", panel=panel):
        return quicker_options(model, model.bind(panel, None), method)

    assert all(words in advice(bp.SemiMarkov(formula="x")) for words in ("laplace", "Gamma", "times", "values of x"))
    assert "Gamma" not in advice(bp.SemiMarkov(sojourn="gamma"))
    assert "laplace" not in advice(bp.Markov(formula="(1|site)")) + advice(bp.Markov(), "mle")
    assert "rounded" not in advice(bp.SemiMarkov(observation="exact")) + advice(bp.Markov(exact_times=True))
    assert "rounded" not in advice(bp.Markov(), panel=table(60, 40, 30, 70))


def test_a_fit_with_no_estimate_after_a_minute_says_so_but_compiling_does_not_count(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, time=float)
    monkeypatch.setattr(progress, "time", clock)
    with progress.shown(True, lambda: "Do less."):
        with progress.paused():
            clock.now += 100
        progress.beat()
        assert not capsys.readouterr().err
        clock.now += 61
        progress.beat()
    assert "this fit is long, and how much is left cannot be told yet. Do less." in capsys.readouterr().err


def test_an_interrupt_does_not_wait_for_the_draw_in_hand(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(nuts, "_waited_for", interrupt)
    bound = bp.Markov().bind(table(60, 40, 30, 70), None)
    density = bound.density(space := Coordinates(bound.parameters, for_sampling=True))
    with pytest.raises(KeyboardInterrupt):
        nuts.sample(density, space.start, nuts.Settings(100_000, 500, 2, None, 0.9, False, True, True), SEED)
    assert density(np.ones(2))[0] == -1
