import errno
import os
from pathlib import Path

import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.cli.folder import ESTIMATES, Folder

QUICK = "--draws 50 --tune 50 --chains 2 --seed 1"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path):
    folder = tmp_path / "results"
    folder.mkdir()
    for name in ("estimates.csv", "fit.nc", "identification.csv", "notes.txt"):
        (folder / name).write_text("earlier")
    return folder


def test_fit_writes_estimates_the_fit_and_a_report(run, table):
    outcome = run(f"fit table.csv {QUICK} --format csv --out new/results")
    folder = Path("new/results")
    assert sorted(os.listdir(folder)) == ["answer.csv", "estimates.csv", "fit.nc", "report.html"]
    assert (folder / "estimates.csv").read_text() == outcome.out
    saved = bp.load(folder / "fit.nc").summary()["estimate"].tolist()
    assert pd.read_csv(folder / "estimates.csv")["estimate"].tolist() == pytest.approx(saved)


def test_a_prior_set_s_name_is_not_a_path(run, write, table):
    write("a.toml", '[data]\nfile = "table.csv"\n[prior_sets."../up"]\nrate = {between = [0.001, 0.1]}')
    assert run(f"compare-priors a.toml {QUICK} --out results").code == 0
    expected = ["answer.csv", "estimates.csv", "prior-set-1-_up.html", "prior-set-1-_up.nc", "prior_sets.png"]
    assert sorted(os.listdir("results")) == expected


@pytest.mark.parametrize(("out", "message"), [("results", "--overwrite"), ("table.csv/in", "Cannot write")])
def test_the_folder_is_checked_before_sampling(run, table, earlier, monkeypatch, out, message):
    monkeypatch.setattr("bayespanel.cli.fitting.quiet_fit", lambda *_, **__: pytest.fail("sampled"))
    outcome = run("fit table.csv --out", out)
    assert outcome.code == 2
    assert message in outcome.err
    assert set(contents(earlier).values()) == {"earlier"}


def test_a_failed_fit_leaves_no_folder(run, table):
    assert run("mle table.csv --model mixture --out new/results").code == 2
    assert not Path("new").exists()


def test_results_never_replace_the_data(run, table):
    Path("table.csv").rename("estimates.csv")
    assert "would replace the data" in run("mle estimates.csv --out . --overwrite").err


def test_overwriting_replaces_the_whole_set_and_nothing_else(earlier):
    Folder(earlier, ESTIMATES, True).write({"estimates.csv": "new", "fit.nc": "new"})
    assert contents(earlier) == {"estimates.csv": "new", "fit.nc": "new", "notes.txt": "earlier"}


def test_a_full_disk_leaves_the_earlier_set(earlier):
    def full(path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = contents(earlier)
    with pytest.raises(bp.BayespanelError, match="No space"):
        Folder(earlier, ESTIMATES, True).write({"estimates.csv": "new", "fit.nc": full})
    assert contents(earlier) == before


@pytest.mark.parametrize("last", range(5))
def test_an_interruption_after_any_rename_leaves_the_earlier_set(earlier, monkeypatch, last):
    before, real, calls = contents(earlier), os.replace, iter(range(100))

    def interrupted(source, target):
        real(source, target)
        if next(calls) == last:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        Folder(earlier, ESTIMATES, True).write(dict.fromkeys(["fit.nc", "report.html"], Path.touch))
    assert contents(earlier) == before
