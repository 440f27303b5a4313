"""``python -m benchmarks [cav] [startup] [cohorts] [large] [curves] [reading]``: time and memory.

Nothing else should be running. It exits 1 if a target is missed.
"""

import os
import platform
import sys
import warnings
from importlib import import_module
from importlib.metadata import version

import bayespanel as bp
from benchmarks import reading

PARTS = ("cav", "startup", "cohorts", "large", "curves", "reading")


def main(names: list[str]) -> int:
    if not set(names) <= set(PARTS):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    packages = ", ".join(f"{name} {version(name)}" for name in ("bayespanel", "pymc", "nutpie", "numba"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}\n")
    print("| Measure | Figures | Ratio or value | Target |\n|---|---|---|---|")
    tables = [name for name in names or PARTS if name != "reading"]
    met = [passed for name in tables for passed in import_module(f"benchmarks.{name}").run()]
    if not names or "reading" in names:
        print()
        met.append(reading.main() == 0)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
