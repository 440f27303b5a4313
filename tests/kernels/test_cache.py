"""The compiled kernels' cache, in fresh processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayespanel

SCRIPT = """
import sys, numpy as np
from bayespanel.kernels import tape
code = np.array([tape.MULTIPLY, 1, 0, 1])
product = tape.evaluate(code, np.array([3.0]), 3, np.array([2]), np.array([[2.0]]))
print(product[0, 0], len(tape.evaluate.stats.cache_hits))
"""


def start(folder, **environment):
    environment = os.environ | {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"} | environment
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    )


@pytest.fixture
def install(tmp_path):
    """A copy of the package in which no cache folder can be made, even by root."""
    package = tmp_path / "site" / "bayespanel"
    shutil.copytree(Path(bayespanel.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernels" / "__pycache__").write_text("a file is in the way")
    return package.parent


def test_two_processes_fill_one_cache_for_a_read_only_install(install, tmp_path):
    cache = str(tmp_path / "cache")
    racing = [start(install, BAYESPANEL_CACHE=cache) for _ in range(2)]
    assert [process.communicate()[0].split()[0] for process in racing] == ["6.0", "6.0"]
    assert start(install, BAYESPANEL_CACHE=cache).communicate()[0].split() == ["6.0", "1"]


def test_with_nowhere_to_write_no_code_is_kept_elsewhere(install, tmp_path):
    (install / "bayespanel" / "kernels" / "__pycache__").unlink()
    (blocked := tmp_path / "blocked").write_text("a file is in the way")
    assert start(install, BAYESPANEL_CACHE=str(blocked)).communicate()[0].split() == ["6.0", "0"]
    assert not list(install.rglob("*.nb[ic]"))
    assert start(install, BAYESPANEL_CACHE=str(blocked)).communicate()[0].split() == ["6.0", "0"]


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:999] + b"?" + data[1000:]])
def test_a_damaged_file_is_compiled_again_and_replaced(install, tmp_path, damage):
    cache = tmp_path / "cache"
    start(install, BAYESPANEL_CACHE=str(cache)).communicate()
    for path in cache.glob("*/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert start(install, BAYESPANEL_CACHE=str(cache)).communicate()[0].split() == ["6.0", "0"]
    assert start(install, BAYESPANEL_CACHE=str(cache)).communicate()[0].split() == ["6.0", "1"]
