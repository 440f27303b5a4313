"""The program that makes the bands, and the bands that it made."""

import numpy as np
import pandas as pd
import pytest

from scripts import make_bands
from tests.chance import SEED


@pytest.mark.parametrize("level", [0, 0.025, 0.975, 1])
def test_a_pooled_quantile_is_numpys(level):
    rng = np.random.default_rng(SEED)
    groups, times = [rng.normal(size=size).round(1) for size in (1, 30, 1, 7)], rng.integers(0, 4, (20, 4))
    times[:, 0] += 1
    pooled = [np.concatenate([np.tile(group, n) for group, n in zip(groups, row, strict=True)]) for row in times]
    expected = [np.quantile(values, level) for values in pooled]
    assert make_bands.pooled_quantile(groups, times, level) == pytest.approx(expected)


@pytest.mark.parametrize("name", make_bands.FILES)
def test_the_stored_bands_are_like_fresh_runs(name):
    """A band from 21 runs is about their range. It misses the stored band only if all 21 lie outside that."""
    stored = pd.read_csv(make_bands.DATA / "recomputed" / f"{name}.csv")
    fresh = make_bands.FILES[name](21, np.random.default_rng(SEED + 1))
    labels = list(stored.columns[:-2])
    assert fresh[labels].to_numpy().tolist() == stored[labels].to_numpy().tolist()
    slack = 1e-9 * stored["band_hi"].abs()
    assert (fresh["band_lo"] <= stored["band_hi"] + slack).all()
    assert (fresh["band_hi"] >= stored["band_lo"] - slack).all()
    is_wide = stored["band_hi"] - stored["band_lo"] > 1000 * slack
    share = ((fresh["band_hi"] - fresh["band_lo"]) / (stored["band_hi"] - stored["band_lo"]))[is_wide]
    assert 0.4 < share.median() < 0.8  # for normal runs, 3.8 standard deviations of 6.2 or 6.6
