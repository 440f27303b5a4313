"""The public interface as lines of text, found by using the package from outside.

For a release, keep its lines: ``python -m tests.interface > tests/fixtures/interface/<commit>.txt``.
"""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import typer

import bayespanel as bp
from bayespanel import validation
from bayespanel.cli import main
from bayespanel.cli.commands import app

KINDS = {"markov": bp.Markov, "two-species": bp.TwoSpecies, "mixture": bp.Mixture, "semi-markov": bp.SemiMarkov}
PRIORS = """rate hazard_ratio group_sd walk_sd class_ratio class_weight initial sensitivity specificity
misclassification total share gain loss d shape scale next rate_ratio epsilon v1 u1 u2 s1 s2 pooled_rate pool_sd"""
QUICK = "--draws 20 --tune 20 --chains 1 --seed 1"
COMMANDS = [
    f"fit garki_baseline --by season {QUICK}",
    f"fit garki_infants_followup --model mixture --identification {QUICK}",
    f"compare-priors garki_baseline --by season {QUICK}",
    f"explore garki_baseline --by season --budget 0 {QUICK}",
    "mle garki_baseline --by season",
    "describe garki_baseline",
]


def arguments(name, function):
    yield name
    for at, (argument, p) in enumerate(inspect.signature(function).parameters.items()):
        is_needed = p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        yield f"{name} {'needs' if is_needed else 'takes'} {argument}"
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name} has {argument} at {at}"


def members(name, value):
    for member in (member for member in dir(value) if not member.startswith("_")):
        item = getattr(value, member)
        yield from arguments(f"{name}.{member}", item) if inspect.ismethod(item) else [f"{name}.{member}"]


def exported():
    """Every public function, class and module, by its full name."""
    modules = {f"bp.{name}": getattr(bp, name) for name in ("classical", "datasets", "plot")}
    modules |= {"bp": bp, "bayespanel.validation": validation}
    return {f"{prefix}.{name}": getattr(module, name) for prefix, module in modules.items() for name in module.__all__}


@functools.cache
def instances():
    """One object of each kind whose members are public."""
    panel, quick = bp.datasets.load("garki_baseline"), {"seed": 1, "draws": 20, "tune": 20, "chains": 1}
    batch, mle = bp.fit_many([(bp.Markov(), panel)], **quick), bp.mle(bp.Markov(), panel)
    calibration = bp.calibrate(bp.Markov(), panel, replicates=1, **quick)
    models = [family() for family in KINDS.values()]
    exploration = bp.explore(panel, budget=0, progress=False, **quick)
    return (exploration, panel, batch, batch.fits[0], mle, mle.predictive_check(replicates=2), calibration, *models)


def python_names():
    for name, item in exported().items():
        yield from arguments(name, item) if inspect.isfunction(item) else [name]
    for value in instances():
        yield from members(type(value).__name__, value)
    for fit in (value for value in instances() if isinstance(value, bp.Fit | bp.MleFit)):
        yield from (f"{type(fit).__name__}.summary gives {column}" for column in fit.summary())


def run(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        main(words)
    return out.getvalue(), " ".join(err.getvalue().split())


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"bayespanel {name} {flag}" for p in command.params for flag in (*p.opts, *p.secondary_opts))


def toml_keys():
    """A key is known if a wrong value for it is refused as a value, not as a key."""
    data = ["file", "dataset", "by", *inspect.signature(bp.read).parameters]
    keys = [("markov", "data", data), ("markov", "sampler", inspect.signature(bp.fit).parameters)]
    for kind, family in KINDS.items():
        keys += [(kind, "model", [item.name for item in dataclasses.fields(family)]), (kind, "priors", PRIORS.split())]
    with tempfile.TemporaryDirectory() as folder:
        for kind, table, names in keys:
            for name in (*names, "no_such_key"):
                lines = {"data.dataset": '"garki_baseline"', "model.kind": f'"{kind}"'}
                lines[f"{table}.{name}"] = "-1" if table == "priors" else "[[{}]]"
                path = Path(folder, "analysis.toml")
                path.write_text("\n".join(f"{key} = {value}" for key, value in lines.items()))
                refusal = run("mle", str(path))[1]
                if not re.search(f"Unknown (?!prior for this model)[^.]*'{name}'\\.", refusal):
                    yield f"{kind} analysis [{table}] {name}"


def fields_of(value, path):
    yield path
    if isinstance(value, dict):
        for key, item in value.items():
            yield from fields_of(item, f"{path}.{key}")
    for item in value if isinstance(value, list) else ():
        yield from fields_of(item, path)


def json_fields():
    for command in COMMANDS:
        words = command.split()
        yield from fields_of(json.loads(run(*words, "--format", "json")[0]), f"{words[0]} {words[1]} json")


def interface():
    with warnings.catch_warnings(action="ignore", category=bp.BayespanelWarning):
        return {*python_names(), *flags(), *toml_keys(), *json_fields()}


if __name__ == "__main__":
    print("\n".join(sorted(interface())))
