"""What a user waits for on small data: whole processes, with empty and with filled caches."""

import tempfile
from collections.abc import Iterator

from benchmarks.measuring import process, show


def run() -> Iterator[bool]:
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
