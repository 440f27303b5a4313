"""What a user waits for on small data: whole processes, with empty and with filled caches."""

import compileall
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import bayespanel as bp
from benchmarks.measuring import process, show

_BESIDE = {"fit": ("numba, nutpie, pandas", 1.6), "mle": ("numba, pandas", 2), "describe": ("numba, pandas", 2)}


def _beside_imports() -> Iterator[bool]:
    """The median of fifteen turns each. Our bytecode is compiled first, as installing does."""
    compileall.compile_dir(Path(bp.__file__).parent, quiet=1)
    for name, (modules, most) in _BESIDE.items():
        commands = (["-m", "bayespanel", name, "garki_baseline", "--seed", "1"], ["-c", f"import {modules}"])
        ours, bare = np.median([[process(*command).seconds for command in commands] for _ in range(15)], axis=0)
        yield show(f"Garki, {name}, warm: over import {modules}", f"{ours:.2f} s, {bare:.2f} s", ours / bare, most=most)


def run() -> Iterator[bool]:
    yield from _beside_imports()
    commands = (["-m", "bayespanel", "fit", "garki_baseline", "--seed", "1"], ["-m", "benchmarks.plain"])
    with tempfile.TemporaryDirectory() as folder:
        caches = {"BAYESPANEL_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        cold = [process(*command, **caches) for command in commands]
        warm = [
            min((process(*command, **caches) for _ in range(3)), key=lambda run: run.seconds) for command in commands
        ]
        general = process("-m", "bayespanel", "mle", "garki_two_species", **caches)
    yield show("Garki, whole process, cold: ours, plain PyMC", f"{cold[0].seconds:.1f} s, {cold[1].seconds:.1f} s")
    figures = f"{warm[0].seconds:.1f} s, {warm[1].seconds:.1f} s"
    yield show("Garki, whole process, warm: ours over plain PyMC", figures, warm[0].seconds / warm[1].seconds, most=0.5)
    yield show("Garki, peak memory: ours, plain PyMC", f"{warm[0].gigabytes:.2f} GB, {warm[1].gigabytes:.2f} GB")
    yield show("The first model that needs the general kernel, once", f"{general.seconds:.0f} s")
