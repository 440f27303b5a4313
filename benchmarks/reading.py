"""Reading and collapsing a million visits, against pandas.read_csv and one sort.

Run with ``python -m benchmarks reading``. It exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayespanel as bp

VISITS_EACH = 5
REPEATS = 3


def write_visits(path: Path, size: int, dates: bool) -> None:
    """Shuffled visits with two covariates. Times are dates, or else numbers that are nearly all distinct."""
    rng = np.random.default_rng(size)
    people = size // VISITS_EACH
    days = rng.uniform(20, 200, (people, VISITS_EACH)).cumsum(axis=1).ravel()
    frame = pd.DataFrame(
        {
            "id": np.repeat(np.arange(people), VISITS_EACH),
            "time": np.datetime64("1971-01-01") + days.astype(int) if dates else days.round(6),
            "state": rng.choice(["negative", "positive"], size),
            "age": rng.uniform(0, 80, size).round(2),
            "village": np.repeat(rng.choice([f"v{n}" for n in range(40)], people), VISITS_EACH),
        }
    )
    frame.sample(frac=1, random_state=0).to_csv(path, index=False)


def read_and_collapse(path: Path) -> None:
    """Read the file, and count its distinct combinations of first state, second state and gap."""
    panel = bp.read(path)
    visits, k = panel.visits, len(panel.states)
    move = visits.state[visits.starts] * k + visits.state[visits.starts + 1]
    np.unique(pd.factorize(visits.gaps)[0] * k * k + move, return_counts=True)


def read_and_sort(path: Path) -> None:
    pd.read_csv(path).sort_values(["id", "time"])


def seconds(work: Callable[[Path], None], path: Path) -> float:
    start = time.perf_counter()
    work(path)
    return time.perf_counter() - start


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def main() -> int:
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for dates in (True, False):
            write_visits(small, 100_000, dates)
            write_visits(large, 1_000_000, dates)
            runs = [(read_and_collapse, small), (read_and_collapse, large), (read_and_sort, large)]
            tenth, ours, baseline = np.min([[seconds(*run) for run in runs] for _ in range(REPEATS)], axis=0)
            peak = float(subprocess.check_output([sys.executable, __file__, large]))
            print(f"1,000,000 visits, times as {'dates' if dates else 'numbers'}: {ours:.2f} s")
            for name, value, target in (
                ("time / (pandas.read_csv + sort)", ours / baseline, 3),
                ("time / time for 100,000 visits", ours / tenth, 12),
                ("peak memory, GB", peak, 1),
            ):
                print(f"  {name:<32}{value:6.2f}  (at most {target}){'  MISSED' * bool(value > target)}")
                missed |= value > target
    return int(missed)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        read_and_collapse(Path(sys.argv[1]))
        print(peak_gigabytes())
    else:
        sys.exit(main())
