from pathlib import Path

import pytest
import typer.main

from bayespanel.cli import flags
from bayespanel.cli.commands import app
from bayespanel.io.options import NAMES

VISITS = "who;when;pf\n1;01/02/1973;9\n1;11/02/1973;3\n2;01/02/1973;9\n2;06/02/1973;0\n2;11/02/1973;9\n"


def test_every_option_of_read_has_a_flag():
    assert {flag.name for flag in flags.READING} == set(NAMES)


def test_every_flag_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands.values()
    spellings = {name for command in commands for option in command.params for name in option.opts if "--" in name}
    assert len(spellings) > 40
    assert [name for name in spellings if f"`{name}`" not in page and f"`{name} " not in page] == []


def test_flags_read_a_field_file(run, write):
    write("visits.csv", VISITS)
    command = "describe visits.csv --subject who --time when --state pf --codes 9=neg,1-7=pos --codes 0=missing"
    assert "--date-order" in run(command).err
    counts = run(f"{command} --date-order day-first --format json").json["counts"]
    assert [(row["count"], row["interval"]) for row in counts] == [(1, 10), (1, 10), (0, 10), (0, 10)]


def test_flags_read_a_wide_file_of_two_species(run, write):
    write("wide.csv", "id,f1,f2,m1,m2,n1,n2\n1,0,1,0,0,no,yes\n2,1,1,0,1,no,no\n3,0,0,1,0,yes,yes\n")
    wide = "wide.csv --state-columns pf=f1,f2 --state-columns pm=m1,m2 --times 0,30 --covariate-columns net=n1,n2"
    document = run(f"describe {wide} --format json").json
    assert (document["species"], document["covariates"]) == (["pf", "pm"], ["net"])
    assert run(f"mle {wide} --constraint independent --format json").json["model"].startswith("TwoSpecies(")


def test_model_flags_equal_the_analysis_file(run):
    by_flags = run("mle simulated_cohort --formula sex --cuts 10 --cuts 20 --format json", "--prior", "rate = 0.1")
    Path("a.toml").write_text(
        '[data]\ndataset = "simulated_cohort"\n[model]\nformula = "sex"\ncuts = [10, 20]\n[priors]\nrate = 0.1'
    )
    assert by_flags.json == run("mle a.toml --format json").json
    assert "sex = female" in by_flags.json["baseline"]


def test_an_empty_flag_withdraws_a_setting(run):
    assert run("mle garki_baseline --format json --by", "").json["by"] == []
    assert run("mle simulated_cohort --format json --formula", "", "--cuts", "").json["model"] == "Markov()"


def test_data_is_read_like_the_bundled_set(run, table):
    assert '--by ""' in run("mle garki_baseline --data table.csv").err
    document = run("mle garki_baseline --data table.csv --format json --by", "").json
    assert (document["source"], document["time_unit"]) == ("table.csv", "day")
    assert document["estimates"][0]["from"] == "negative"


def test_a_folder_does_not_hide_a_bundled_name(run):
    Path("uttar_pradesh").mkdir()
    assert run("describe uttar_pradesh --format json").json["by"] == ["sex"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit garki_baselin", "Did you mean 'garki_baseline'"),
        ("fit absent.csv", "absent.csv"),
        ("fit absent.toml", "absent.toml"),
        ("fit table.csv --data table.csv", "is data"),
        ("fit table.csv --subject id", "subject"),
        ("fit table.csv --by ward", "ward"),
        ("fit table.csv --draws many", "--draws must be a whole number"),
        ("compare-priors table.csv --draws 0", "draws must be"),
        ("fit table.csv --format xml", "table, csv or json"),
        ("fit table.csv --constraint M", "two-species"),
        ("fit table.csv --model mixtur", "Did you mean 'mixture'"),
        ("fit table.csv --priors stated", "Unknown prior set"),
        ("fit table.csv --priors slow,fast", "compare-priors"),
        ("fit table.csv --prior rate", "--prior must be"),
        ("fit table.csv --codes 9", "CODE=STATE"),
        ("fit table.csv --method laplace --tune 5", "tune"),
        ("fit table.csv --identification", "for mixtures"),
        ("fit table.csv --overwrite", "without --out"),
        ("fit table.csv --rates-per year", "--time-unit"),
        ("fit table.csv --cuts 1 --model-option cuts=[2]", "repeats"),
        ("fit garki_baseline --time-unit year", "--rates-per"),
        ("mle table.csv --draws 5", "--draws"),
        ("mle dar_es_salaam_stages", "identif"),
        ("validate --no-posterior --draws 5", "no effect"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, table, command, message):
    outcome = run(command)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


STRAINS = "id,antigen,site,time,level\n" + "".join(
    f"{person},{antigen},{site},{time},{time + 1}\n"
    for person, site in enumerate("AAB")
    for antigen in "xy"
    for time in range(3)
)


def test_strains_by_flags_and_by_keys(run, write):
    write("strains.csv", STRAINS)
    write(
        "strains.toml",
        '[data]\nfile = "strains.csv"\nsubject = ["id", "antigen"]\nstate = "level"\n'
        'threshold = { x = 2, y = 3 }\nwhere = { site = "A" }\nstop_at = "positive"\n',
    )
    flags = "--subject id,antigen --state level --threshold x=2,y=3 --where site=A --stop-at positive"
    found = run(f"describe strains.csv {flags} --format json").json
    assert (found["people"], found["histories"], found["visits"]) == (2, 4, 10)
    assert run("describe strains.toml --format json").json == found
    assert run("describe strains.toml --positive-below 2 --format json").json["visits"] == 4


def test_a_subject_column_may_have_a_comma_in_its_name(run, write):
    write("names.csv", '"last, first",time,state\na,0,0\na,1,1\n')
    assert run("describe names.csv --format json --subject", "last, first").json["people"] == 1
