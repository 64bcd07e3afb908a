"""Compiled kernels are kept where they can be, are never used once they are stale, and obey numba's settings."""

import importlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest
from file_kit import PHASE, assert_unwrapped, read_gdal, save_gdal

from insar_unwrap import _jit
from insar_unwrap._cli.report import announcing_compilation

CALLEE = """
from insar_unwrap._jit import subkernel

@subkernel
def shifted(value):
    return value + {shift}
"""
CALLER = """
from insar_unwrap._jit import kernel
from callee import shifted
from constants import FACTOR

@kernel
def scaled(values, index):
    return FACTOR * shifted(values[index])
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """The kernel's answer in what stands for a new process, and whether it came from disk."""
    (tmp_path / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))

    def call(factor=2, shift=0, index=0):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        (tmp_path / "callee.py").write_text(CALLEE.format(shift=shift))
        monkeypatch.setattr(_jit, "_stamps", {})
        for name in ("caller", "callee", "constants"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        scaled = importlib.import_module("caller").scaled
        return scaled(np.array([5, 6])[:1], index), bool(scaled.stats.cache_hits)

    return call


@pytest.fixture
def read_only(monkeypatch):
    """numba tries a folder by making a file in it. Permissions would not stop a test that runs as root."""
    folders, make = [], tempfile.TemporaryFile

    def refusing(*arguments, dir=None, **options):
        if dir and any(Path(dir).is_relative_to(folder) for folder in folders):
            raise PermissionError(dir)
        return make(*arguments, dir=dir, **options)

    monkeypatch.setattr(tempfile, "TemporaryFile", refusing)
    return folders.append


def test_a_change_in_another_module_or_of_version_is_compiled_again(fresh, monkeypatch):
    assert [fresh(), fresh(), fresh(3), fresh(3, 1), fresh(3, 1)] == [
        (10, False),
        (10, True),
        (15, False),
        (18, False),
        (18, True),
    ]
    monkeypatch.setattr(_jit, "__version__", "next")
    assert fresh() == (10, False)


def test_bounds_are_checked_even_if_a_kernel_without_checks_is_on_disk(fresh, monkeypatch):
    assert fresh(index=1) == (12, False)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        fresh(index=1)


@pytest.mark.parametrize("chosen", ["", "chosen"])
@pytest.mark.parametrize("has_home", [True, False])
def test_a_folder_that_cannot_be_written_is_still_read(fresh, read_only, tmp_path, monkeypatch, chosen, has_home):
    monkeypatch.setattr(numba.config, "CACHE_DIR", setting := chosen and str(tmp_path / chosen))
    fresh()
    files = {path: path.read_bytes() for path in (tmp_path / (chosen or "__pycache__")).rglob("*.nb?")}
    for name in ("chosen", "__pycache__") if has_home else ("",):
        read_only(tmp_path / name)
    assert [fresh(), fresh(index=np.int8(0)), fresh(3), fresh(3)] == [
        (10, True),
        (10, False),
        (15, False),
        (15, has_home),
    ]
    assert files and all(path.read_bytes() == content for path, content in files.items())
    assert setting == numba.config.CACHE_DIR


def test_compiling_is_announced_once_with_any_remedy(fresh, read_only, capsys, command):
    for factors, times in (((2, 3), 1), ((2, 3), 0)):
        with announcing_compilation():
            list(map(fresh, factors))
        assert capsys.readouterr().err.count("compiling") == times
    read_only("/")
    with announcing_compilation():
        assert fresh(4) == (20, False)
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
    assert "NUMBA_CACHE_DIR" in command("compile", status=1).err


def test_the_command_runs_without_the_compiler(folder):
    noisy = PHASE.copy()
    noisy[20:26, 20:26] = np.random.default_rng(0).uniform(-3, 3, (6, 6))
    line = [sys.executable, "-m", "insar_unwrap", "run", save_gdal("a.tif", noisy), "-o", "b.tif"]
    done = subprocess.run(line, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "compiling" not in done.stderr
    unwrapped = read_gdal("b.tif")
    unwrapped[20:26, 20:26] = np.nan
    assert_unwrapped(unwrapped, valid=np.isfinite(unwrapped))
