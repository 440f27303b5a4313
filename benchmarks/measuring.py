"""Clocks, processes and the lines that the benchmarks print."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import bayespanel as bp
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.kernels import threads

# A child's peak memory includes its parent's at the fork, so a small process does the measuring.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    output: str


def process(*arguments: str, **environment: str) -> Run:
    """Run Python with these arguments, and measure the whole process."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{arguments} failed:\n{done.stderr}")
    output, _, measured = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, measured.split())
    return Run(seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), output)


def fastest(work: Callable[[], object], repeats: int = 3, calls: int = 1) -> float:
    """Seconds for one call, in the best of several rounds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        for _ in range(calls):
            work()
        times.append((time.perf_counter() - began) / calls)
    return min(times)


def gradient_seconds(model: bp.Markov, panel: bp.Panel, calls: int, cores: int = 1) -> float:
    """One log-density and gradient, at the starting point."""
    bound = model.bind(panel, None)
    space = Coordinates(bound.parameters, for_sampling=True)
    with threads.at_most(cores):
        density = bound.density(space)
    return fastest(lambda: density(space.start), 7, calls)


def show(what: str, figures: str, value: float | None = None, least: float = 0, most: float = float("inf")) -> bool:
    """Print a table row, and say whether ``value`` meets its target."""
    met = value is None or least <= value <= most
    target = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = "| | |" if value is None else f"| {value:,.4g} | {target}{'' if met else ': MISSED'} |"
    print(f"| {what} | {figures} {verdict}", flush=True)
    return met
