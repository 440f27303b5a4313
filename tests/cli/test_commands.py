import csv
import io
import math
import signal
import subprocess
import sys

import pytest

import bayespanel as bp
from bayespanel.cli.advice import in_flags
from bayespanel.workflows import batch

QUICK = "--draws 100 --tune 100 --chains 2 --seed 1"
TOTAL = -math.log(61 / 76 + 42 / 54 - 1) / 68
RATES = [TOTAL * share / (15 / 76 + 12 / 54) for share in (15 / 76, 12 / 54)]


def test_help_and_version_import_nothing_heavy():
    script = (
        "import sys; from bayespanel.cli import main\n"
        "assert main(['--help']) == main(['fit', '--help']) == main(['--version']) == 0\n"
        "assert not {'numpy', 'pandas', 'pymc', 'numba'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith(f"bayespanel {bp.__version__}\n")


def test_mle_is_the_closed_form_in_the_unit_asked_for(run, table):
    assert run("mle table.csv --format json").estimates() == pytest.approx(RATES, rel=1e-5)
    weekly = run("mle table.csv --time-unit day --rates-per weeks --format json")
    assert weekly.estimates() == pytest.approx([7 * rate for rate in RATES], rel=1e-5)
    assert weekly.json["time_unit"] == "week"
    cells = [(61, 76), (15, 76), (12, 54), (42, 54)]
    assert weekly.json["log_likelihood"] == pytest.approx(sum(n * math.log(n / total) for n, total in cells))


def test_fit_is_the_library_fit(run):
    document = run(f"fit garki_baseline --by season --no-checks --format json {QUICK}").json
    panel = bp.datasets.load("garki_baseline")
    expected = bp.fit(bp.Markov(), panel, by="season", seed=1, draws=100, tune=100, chains=2, progress=False)
    assert [row["estimate"] for row in document["estimates"]] == expected.summary()["estimate"].tolist()
    assert document["warnings"] == list(map(in_flags, expected.warnings))
    assert document["approximate"] is False
    first = document["estimates"][0]
    assert [first[key] for key in ("from", "to", "term", "season")] == ["negative", "positive", None, "dry"]


def test_an_unseeded_fit_prints_a_seed_that_repeats_it(run, table):
    first = run("fit table.csv --draws 20 --tune 50 --format json").json
    assert run("fit table.csv --draws 20 --tune 50 --format json --seed", first["seed"]).json == first


def test_laplace_is_labelled_in_every_format(run, table):
    command = "fit table.csv --method laplace --seed 1 --format"
    assert "Approximate" in run(command, "table").out
    assert run(command, "json").json["approximate"] is True
    assert {row["approximate"] for row in csv.DictReader(io.StringIO(run(command, "csv").out))} == {"True"}


def test_warnings_go_to_stderr_and_into_json(run):
    outcome = run("mle garki_infants_followup --format json")
    assert outcome.json["warnings"]
    assert all(outcome.err.count(text) == 1 for text in outcome.json["warnings"])
    assert "Warning" not in run("mle garki_infants_followup --format csv").out


def test_a_scheduler_gives_the_local_draws(run, table):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(processes=False, protocol="tcp", **settings) as cluster:
        remote = run(f"fit table.csv {QUICK} --format json --scheduler", cluster.scheduler_address).json
        assert cluster.scheduler.n_tasks > 0
    assert remote == run(f"fit table.csv {QUICK} --format json").json


def test_describe_tests_each_stratum(run):
    document = run("describe garki_baseline --format json").json
    assert (len(document["embeddability"]), document["gaps"]) == (35, 23683)
    assert document["embeddability"][0]["trace"] == pytest.approx(61 / 76 + 42 / 54)
    assert "no decision      0.20" in run("describe garki_infants_followup").out
    (row,) = csv.DictReader(io.StringIO(run("describe garki_infants_followup --format csv").out))
    assert float(row["prob_embeddable"]) == pytest.approx(0.202, abs=1e-3)


def test_describe_counts_more_states_and_names_rows_left_out(run, write):
    write("visits.csv", "id,time,state\n1,0,a\n1,1,NA\n1,2,b\n2,0,b\n2,1,c\n")
    document = run("describe visits.csv --format json").json
    assert document["embeddability"] is None
    assert [row["row"] for row in document["left_out"]] == [3]
    assert [(row["from"], row["to"]) for row in document["counts"] if row["count"]] == [("a", "b"), ("b", "c")]


def test_compare_priors_takes_the_sets_of_the_file_or_the_flag(run, write, table):
    sets = "[prior_sets.low]\nrate = {between = [1e-4, 2e-4]}\n[prior_sets.high]\nrate = {between = [0.1, 0.11]}"
    write("a.toml", f'[data]\nfile = "table.csv"\n{sets}')
    outcome = run(f"compare-priors a.toml {QUICK} --format json")
    assert [row["priors"] for row in outcome.json["estimates"]] == ["low", "low", "high", "high"]
    assert outcome.estimates()[0] < RATES[0] < outcome.estimates()[2]
    assert run(f"compare-priors a.toml {QUICK} --format json --priors slow,low").json["prior_sets"] == ["slow", "low"]
    assert run(f"fit a.toml {QUICK} --format json --priors high").estimates()[0] > 0.09


def test_compare_priors_keeps_the_fits_that_succeed(run, table, monkeypatch):
    real = batch.quiet_fit

    def failing_with_priors(model, *arguments, **settings):
        if model.priors:
            raise MemoryError("no room")
        return real(model, *arguments, **settings)

    monkeypatch.setattr(batch, "quiet_fit", failing_with_priors)
    outcome = run(f"compare-priors table.csv --priors slow,default --format csv {QUICK}")
    assert outcome.code == 1
    assert "[slow] The fit failed: MemoryError: no room" in outcome.err
    assert {row["priors"] for row in csv.DictReader(io.StringIO(outcome.out))} == {"default"}


def test_identification_is_in_the_unit_of_the_estimates(run, table):
    outcome = run(
        f"fit table.csv --model mixture --time-unit day --rates-per year --identification {QUICK} --format json"
    )
    (row,) = outcome.json["identification"]
    assert row["estimate"] == pytest.approx(outcome.estimates()[0], rel=1e-3)
    assert row["limit_lower"] < row["estimate"] < row["limit_upper"]


def test_list_names_the_analyses(run):
    names = [row["name"] for row in run("list --format json").json["analyses"]]
    assert {"garki_baseline", "dar_es_salaam_wards"} <= set(names)
    assert set(names) <= set(run("list").out.split())


def test_an_interruption_exits_130(run, table, monkeypatch):
    def interrupted(*_, **__):
        signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)  # raises KeyboardInterrupt, as Ctrl-C does

    monkeypatch.setattr("bayespanel.cli.fitting.quiet_fit", interrupted)
    outcome = run("fit table.csv")
    assert (outcome.code, outcome.out, outcome.err.strip()) == (130, "", "Interrupted.")


def test_a_failed_check_reaches_the_terminal_the_json_and_the_report(run, write, tmp_path):
    write("arms.csv", "n11,n12,n21,n22,interval,arm\n900,100,300,700,1,a\n600,400,300,700,1,b\n")
    assert "the check of arm fails" in run("mle arms.csv").err
    found = run("fit arms.csv --method laplace --format json --out out").json
    assert {row["check"] for row in found["checks"] if row["verdict"] == "failed"} == {"arm"}
    assert "does not fit" in found["warnings"][0]
    assert "the check of arm fails" in (tmp_path / "out" / "report.html").read_text()
    skipped = run("mle arms.csv --no-checks --format json --out quiet").json
    assert (skipped["checks"], skipped["warnings"]) == (None, [])
    assert "fails" not in (tmp_path / "quiet" / "report.html").read_text()


def test_varying_a_parameter_by_flag_or_file(run, write, table, tmp_path):
    flags = ["--vary", "sensitivity=1,0.9", "--conclusion", "rate < 1"]
    found = run("compare-priors table.csv --method laplace --seed 1 --format json --out out", *flags).json
    assert [row["sensitivity"] for row in found["estimates"] if row["quantity"] == "rate"] == [0.9, 0.9, 1, 1]
    assert [row["holds"] for row in found["tipping_points"]] == ["throughout"] * 2
    assert {"vary.png", "tipping_points.csv"} <= {path.name for path in (tmp_path / "out").iterdir()}
    write("a.toml", '[data]\nfile = "table.csv"\n[vary]\nparameter = "sensitivity"\nvalues = [0.9, 1]\n')
    assert run("compare-priors a.toml --method laplace --seed 1 --format json").json["estimates"] == found["estimates"]
    assert "Did you mean 'rate'" in run("compare-priors a.toml --conclusion", "rat < 1").err
    assert "needs --vary" in run("compare-priors table.csv --conclusion", "rate < 1").err
