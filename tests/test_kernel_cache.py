"""Compiled kernels are kept where they can be, and are never used once they are stale."""

import importlib.util
import os
import sys
import types

import numba
import pytest

from insar_unwrap import _jit, _kernel_cache

SOURCE = """
from insar_unwrap._jit import kernel
from elsewhere import FACTOR

@kernel
def scaled(value):
    return FACTOR * value
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """The kernel's answer in what stands for a new process, and whether it came from disk."""
    (tmp_path / "kernels.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def call(factor=2):
        monkeypatch.setitem(sys.modules, "elsewhere", types.SimpleNamespace(FACTOR=factor))
        spec = importlib.util.spec_from_file_location("kernels", tmp_path / "kernels.py")
        monkeypatch.setitem(sys.modules, "kernels", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.scaled(5), bool(module.scaled.stats.cache_hits)

    return call


def test_a_changed_constant_or_a_damaged_file_is_compiled_again(fresh, tmp_path):
    assert [fresh(), fresh(), fresh(3), fresh(3)] == [(10, False), (10, True), (15, False), (15, True)]
    (file,) = tmp_path.rglob("*.kernel")
    os.truncate(file, file.stat().st_size - 1)
    assert [fresh(3), fresh(3)] == [(15, False), (15, True)]


def test_a_folder_that_cannot_be_written_is_still_read(fresh, monkeypatch):
    fresh()
    monkeypatch.setattr(_kernel_cache.os, "access", lambda *_: False)
    assert [fresh(), fresh(3), fresh(3)] == [(10, True), (15, False), (15, False)]


def test_compiling_is_announced_once_with_any_remedy(fresh, tmp_path, monkeypatch, capsys, command):
    for factor in (2, 2, 3):
        _jit.announce_compiling(factor == 2)
        fresh(factor)
    assert capsys.readouterr().err.count("compiling") == 1
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kernels.py" / "below-a-file"))
    _jit.announce_compiling(True)
    assert fresh() == (10, False)
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
    assert "NUMBA_CACHE_DIR" in command("compile", status=1).err
