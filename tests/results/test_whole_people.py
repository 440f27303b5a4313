"""Cross-validation leaves out all of a person's histories together."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg

import bayespanel as bp
from tests.models.cases import GAIN, TWO, cohort, sample

STRAINS = ["6B", "19F", "23F"]


@pytest.fixture(scope="module")
def frame():
    """Thirty children, of whom one lacks a strain, one was tested once for a strain, and one was seen only once."""
    rows = cohort(people=90)
    history = pd.factorize(rows["id"])[0]
    rows = rows.assign(child=[f"c{k}" for k in history % 30], serotype=np.array(STRAINS)[history // 30])
    is_later = rows["id"].duplicated()
    return rows[(history != 4) & ~(is_later & ((history == 35) | (history % 30 == 7)))]


@pytest.fixture(scope="module")
def panel(frame):
    return bp.read(frame.drop(columns="id"), subject=["child", "serotype"])


@pytest.fixture(scope="module")
def fit(panel):
    return sample(bp.Markov(), panel, by="serotype", chains=2, draws=150, tune=150, log_likelihood=True)


def gaps_of(frame):
    later = frame.groupby("id")[["time", "state"]].shift(-1)
    return frame.assign(gap=later["time"] - frame["time"], to=later["state"]).dropna(subset="gap")


def test_each_unit_is_the_sum_of_a_persons_histories(frame, fit, tmp_path):
    rates, gaps = fit.idata["posterior"]["rate"].isel(chain=1, draw=7), gaps_of(frame)
    by_strain = dict(zip(fit.bound.observed.strata["serotype"], rates.to_numpy().reshape(3, 2), strict=True))

    def log_chance(row):
        gain, loss = by_strain[row.serotype]
        chances = linalg.expm(np.array([[-gain, gain], [loss, -loss]]) * row.gap)
        return np.log(chances[TWO.index(row.state), TWO.index(row.to)])

    expected = gaps.apply(log_chance, axis=1).groupby(gaps["child"]).sum()
    tree = fit.to_arviz()
    terms = tree["log_likelihood"]["panel"]
    assert terms.sizes["unit"] == len(expected) == 29
    assert terms.isel(chain=1, draw=7).to_series().to_dict() == pytest.approx(expected.to_dict())
    changes = (gaps["state"] != gaps["to"]).groupby(gaps["child"]).sum()
    assert tree["observed_data"]["panel"].to_series().to_dict() == changes.to_dict()
    assert tree["posterior_predictive"]["panel"].shape == terms.shape
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(bp.load(tmp_path / "fit.nc").idata["log_likelihood"]["panel"], terms)


def test_compare_leaves_out_the_same_units_as_arviz(panel, fit):
    pinned = sample(bp.Markov(priors={"rate": {GAIN: 0.8}}), panel, chains=2, draws=150, tune=150, log_likelihood=True)
    fits = {"by strain": fit, "pinned": pinned}
    ours = bp.compare(fits).set_index("model")
    for name, each in fits.items():
        theirs = az.loo(each.idata, reff=1.0, pointwise=True)
        assert theirs.n_data_points == 29
        assert ours.loc[name, ["elpd", "se", "p_loo"]].tolist() == pytest.approx([theirs.elpd, theirs.se, theirs.p])


def test_fits_that_group_histories_differently_are_not_compared(panel, fit):
    roles = {role: name for role, name in panel.roles.items() if role != "person"}
    apart = sample(bp.Markov(), replace(panel, roles=roles), chains=1, draws=50, tune=50)
    with pytest.raises(bp.BayespanelError, match="which histories are one person's"):
        bp.compare(fit, apart)


@pytest.mark.usefixtures("without_compiling")
def test_pymc_builds_the_model_and_its_draws_come_back_by_person(panel, fit):
    model, terms = bp.Markov().build(panel, by="serotype"), fit.idata["log_likelihood"]["panel"]
    draw = fit.idata["posterior"]["rate"].isel(chain=0, draw=0).to_numpy()
    by_history = pm.logp(model["panel"], model.rvs_to_values[model["panel"]]).eval({model["rate"]: draw})
    assert by_history.sum() == pytest.approx(float(terms[0, 0].sum()))
    back = bp.from_pymc(fit.idata, bp.Markov(), panel, by="serotype")
    np.testing.assert_allclose(back.to_arviz()["log_likelihood"]["panel"], terms)


def test_a_persons_histories_are_one_cluster():
    """A second copy of each history, as another strain, tells nothing new."""
    once = cohort(people=1000).rename(columns={"id": "child"}).assign(serotype=STRAINS[0])
    once["w"] = 1.0 + once["child"] % 2
    twice = pd.concat([once, once.assign(serotype=STRAINS[1])])
    fits = [bp.mle(bp.Markov(), bp.read(rows, subject=["child", "serotype"], weights="w")) for rows in (once, twice)]
    np.testing.assert_allclose(*(each.summary()["se"] for each in fits), rtol=0.1)  # apart, 29% smaller
