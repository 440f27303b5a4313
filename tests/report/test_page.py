import base64
import math
import re
from html import escape
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib import pyplot

import bayespanel as bp
from bayespanel.report import sections
from bayespanel.report.prior_table import prior_table
from tests.chance import SEED


@pytest.fixture
def report(tmp_path):
    def written(fit):
        bp.write_report(fit, tmp_path / "report.html")
        return (tmp_path / "report.html").read_text("utf-8")

    return written


def picture_texts(html):
    pictures = (ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)"', html))
    return [text.text for picture in pictures for text in picture.iterfind(".//{*}text")]


def test_a_posterior_report_is_self_contained_labelled_and_escaped(awkward, report):
    html = report(awkward)
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"#]+)"', html)} == {"data:"}
    assert "This fit is approximate" in html
    assert f"The seed was {SEED + 1}." in html
    assert "<script" not in html
    for ward in awkward.rates()["ward"]:
        assert f"<td>{escape(ward)}</td>" in html
        assert any(ward in text for text in picture_texts(html))
    assert not pyplot.get_fignums()


def test_a_likelihood_report_has_the_plots_that_apply_and_no_priors(cohort, report):
    html = report(cohort)
    assert f"{cohort.log_likelihood:.3f}" in html
    assert {"hazard ratio", "age (years)", "prevalence"} <= set(picture_texts(html))
    assert "Priors" not in html
    assert "approximate" not in html


def test_warnings_and_missing_estimates_are_shown(report):
    fit = bp.mle(bp.Markov(), bp.datasets.load("garki_infants_followup"))
    html = report(fit)
    assert fit.warnings[0][:30] in html
    assert '<td class="number">none</td>' in html
    assert "no estimate" in picture_texts(html)


def test_a_mixture_report_has_its_identification_and_an_infinite_rate(report):
    panel = bp.read(pd.DataFrame([{"n11": 90, "n12": 10, "n21": 12, "n22": 0, "interval": 40}]))
    html = report(bp.fit(bp.Mixture(boundary=True), panel, draws=50, tune=100, chains=1, seed=SEED + 1, progress=False))
    assert "sampling_share</th>" in html
    assert "∞</td>" in html
    assert {"With infinite data", "infinite"} <= set(picture_texts(html))


def test_plots_of_too_many_strata_are_left_out_with_a_note(by_age, report, monkeypatch):
    monkeypatch.setattr(sections, "_MOST_STRATA", 6)
    assert "Not drawn, with more than 6 strata: By age." in report(by_age)


def test_a_missing_folder_is_named(by_age, tmp_path):
    with pytest.raises(bp.BayespanelError, match="Cannot write .*absent"):
        bp.write_report(by_age, tmp_path / "absent" / "report.html")


def test_one_time_unit_throughout_and_no_internal_names(garki_panel, tmp_path):
    model = bp.Markov(formula="(1|age) + (1|surveys)", priors={"rate": bp.between(0.001, 0.1)})
    fit = bp.fit(model, garki_panel, draws=30, tune=60, chains=1, seed=SEED + 1, progress=False)
    bp.write_report(fit, tmp_path / "report.html", time_unit="year")
    html = (tmp_path / "report.html").read_text("utf-8")
    words = " ".join([re.sub(r'src="[^"]*"', "", html), *filter(None, picture_texts(html))])
    assert not re.search(r"per day|\(days\)|group_z|group_spread|base_rate", words)
    stated = prior_table(fit, "year")
    assert stated.loc[0, ["lower", "upper"]].tolist() == pytest.approx([0.36525, 36.525])
    assert stated.loc[0, "prior"] == f"LogNormal({math.log(3.6525):.6g}, {math.log(10) / 1.959964:.6g})"
    assert [text.split(",")[0] for text in stated["of"][2:]] == ["age", "age", "surveys", "surveys"]


def test_the_square_is_only_for_two_surveys(cohort, by_age, report):
    assert "above the diagonal" in report(by_age)
    assert "above the diagonal" not in report(cohort)
