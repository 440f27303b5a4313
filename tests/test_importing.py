"""Start-up loads no more than it needs."""

import subprocess
import sys

SCRIPT = """
import sys
from bayespanel.cli import main

assert main(["mle", "garki_baseline"]) == 0
assert "scipy.optimize" not in sys.modules
assert main(["fit", "garki_baseline", "--draws", "50", "--tune", "50"]) == 0
assert not {"arviz", "arviz_stats", "formulae", "matplotlib", "numpy.f2py", "pymc", "scipy.stats"} & set(sys.modules)

import numpy, nutpie

numpy.testing.assert_equal(1, 1)
assert sys.modules["nutpie.sample"].arviz.from_dict is sys.modules["arviz"].from_dict
"""


def test_a_fit_leaves_slow_modules_out_and_they_work_afterwards():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
