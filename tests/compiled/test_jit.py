"""Compiled code outlives its process, and no longer than its sources."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lrf_pymc

CALLER = """
from lrf_pymc.compiled.jit import exported
from lrf_pymc.leaf import leaf

@exported
def caller(x: float) -> float:
    return leaf(x) + 1
"""
LEAF = """
from lrf_pymc.constant import FACTOR
from lrf_pymc.compiled.jit import routine

@routine
def leaf(x: float) -> float:
    return FACTOR * x
"""
SCRIPT = """
from numba.core import event
from lrf_pymc.caller import caller
with event.install_recorder("numba:compile") as compiles:
    print(caller(10.0), bool(compiles.buffer))
"""


@pytest.fixture
def package(tmp_path):
    """A package of two routines and a constant, on the real `jit` module."""
    folder = tmp_path / "lrf_pymc"
    (folder / "compiled").mkdir(parents=True)
    shutil.copy(Path(lrf_pymc.__file__).parent / "compiled" / "jit.py", folder / "compiled")
    files = {"__init__": "", "caller": CALLER, "leaf": LEAF, "constant": "FACTOR = 2"}
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def run(folder, script=SCRIPT, **settings):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home" / "cache")}
    environment |= settings
    command = [sys.executable, "-B", "-c", script]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@pytest.mark.parametrize("locator", ["", "InTreeCacheLocator", "UserWideCacheLocator"])
def test_the_cache_lasts_until_a_file_that_is_used_changes(package, locator):
    chosen = {"NUMBA_CACHE_LOCATOR_CLASSES": locator}
    assert run(package.parent, **chosen) == "21.0 True"
    (package / "unrelated.py").write_text("FACTOR = 5")
    assert run(package.parent, **chosen) == "21.0 False"
    (package / "constant.py").write_text("FACTOR = 3")
    assert run(package.parent, **chosen) == "31.0 True"


def test_a_new_index_is_never_paired_with_older_code(package):
    """A process that dies after its index stands for one that is still writing."""
    dying = "import numba.core.caching as c\nc.IndexDataCacheFile._save_data = lambda *_: exit()"
    assert run(package.parent) == "21.0 True"
    (package / "constant.py").write_text("FACTOR = 3")
    assert run(package.parent, dying + SCRIPT) == ""
    assert run(package.parent) == "31.0 True"


def test_a_read_only_install_caches_in_the_home_folder(package):
    # A file in the folder's place stops even the superuser, whom permissions do not.
    (package / "__pycache__").touch()
    assert run(package.parent) == "21.0 True"
    assert run(package.parent) == "21.0 False"
    assert list((package.parent / "home").rglob("*.nbi"))


def test_nowhere_to_cache_is_not_an_error(package):
    (package / "__pycache__").touch()
    (package.parent / "home").touch()
    assert run(package.parent) == "21.0 True"


def test_imports_load_only_what_they_need(tmp_path):
    script = f"""
import sys
sys.path.insert(0, {str(Path(lrf_pymc.__file__).parents[1])!r})
import lrf_pymc.kalman
print("pytensor" in sys.modules)
import lrf_pymc.kalman.op
print("jax" in sys.modules)
"""
    assert run(tmp_path, script).split() == ["False", "False"]
