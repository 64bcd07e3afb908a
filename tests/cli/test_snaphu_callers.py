"""`insar-unwrap snaphu` beside the real program, and under snaphu-py."""

import re
import shlex
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from file_kit import AMPLITUDE, COHERENCE, COLUMNS, IGRAM, LAND, PHASE, SHAPE, TRUTH, assert_unwrapped
from snaphu_kit import FLOAT_FORMATS, load, save, save_stamps_files

from insar_unwrap._cli.main import main
from insar_unwrap._cli.snaphu import keywords

snaphu = pytest.importorskip("snaphu")
PROGRAM = Path(snaphu.__file__).with_name("snaphu")


def real(words):
    return subprocess.run([PROGRAM, *shlex.split(words)], capture_output=True, text=True, check=False)


@pytest.fixture
def wrapper(folder):
    path = folder / "snaphu"
    path.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m insar_unwrap snaphu "$@"\n')
    path.chmod(0o755)
    return path


@pytest.mark.parametrize(
    ("given", "wanted", "flags", "shape"),
    [
        ("COMPLEX_DATA", "ALT_LINE_DATA", "-M mask", SHAPE),
        ("FLOAT_DATA", "ALT_SAMPLE_DATA", "-M mask -C 'CONNCOMPOUTTYPE UINT'", SHAPE),
        ("ALT_LINE_DATA", "ALT_LINE_DATA", "--piece 4 9 50 70 -C 'EDGEMASKBOT 12' -C 'EDGEMASKLEFT 11'", (50, 70)),
        ("ALT_SAMPLE_DATA", "ALT_SAMPLE_DATA", "-m corr -C 'MAGFILEFORMAT ALT_LINE_DATA' -e estimate", SHAPE),
    ],
)
def test_our_files_are_laid_out_as_snaphus(command, given, wanted, flags, shape):
    save("phase", given, PHASE)
    save("corr", "ALT_LINE_DATA", COHERENCE, 3 * AMPLITUDE * LAND)
    save("estimate", "ALT_LINE_DATA", TRUTH / 2)
    LAND.astype("u1").tofile("mask")
    words = f"phase {COLUMNS} -s -c corr -C 'INFILEFORMAT {given}' -C 'OUTFILEFORMAT {wanted}' {flags}"
    assert real(f"{words} -o theirs -g theirs.labels").returncode == 0
    command("snaphu", words, "-o ours -g ours.labels")
    (magnitude, phase), (their_magnitude, their_phase) = load("ours", wanted, shape), load("theirs", wanted, shape)
    np.testing.assert_allclose(magnitude, their_magnitude, rtol=1e-6)
    assert_unwrapped(np.where(magnitude > 0, phase, np.nan), their_phase, magnitude > 0)
    assert np.mean(np.fromfile("ours.labels", "u1") == np.fromfile("theirs.labels", "u1")) > 0.97


def test_each_program_reads_the_others_log(command):
    save("phase", "COMPLEX_DATA", PHASE)
    assert real(f"phase {COLUMNS} -s -l theirs.log").returncode == 0
    command("snaphu -f theirs.log -o ours -l ours.log")
    assert_unwrapped(load("ours", "ALT_LINE_DATA")[1])
    assert real("-f ours.log -o theirs -l again.log").returncode == 0
    assert_unwrapped(load("theirs", "ALT_LINE_DATA")[1])


def test_snaphus_flags_and_keywords_are_ours(folder):
    flags = set(re.findall(r"(?:^  |, )(--?\w+)", real("-h").stdout, re.MULTILINE))
    assert flags == {*keywords.FLAGS, *keywords.REFUSED_FLAGS, "-f", "-C", "-h", "--help", "--info", "--copyright"}
    for keyword in (*keywords.KINDS, *keywords.ALIASES, "NONSENSE"):
        assert ("unrecognized" in real(f"-C '{keyword} 1'").stderr) == (keyword == "NONSENSE")


@pytest.mark.parametrize("mode", ["-d", "-s"])
def test_a_cost_file_that_snaphu_wrote(command, mode):
    save("phase", "COMPLEX_DATA", PHASE)
    save("corr", "ALT_LINE_DATA", COHERENCE)
    assert real(f"phase {COLUMNS} -c corr {mode} --costoutfile costs").returncode == 0
    command(f"snaphu phase {COLUMNS} {mode} --costinfile costs -o ours")
    assert_unwrapped(load("ours", "ALT_LINE_DATA")[1])


def test_noisy_costs_from_stamps_give_snaphus_answer(command):
    save_stamps_files(3 * TRUTH, points=900, noise=1.0)
    assert real(f"-d -f snaphu.conf {COLUMNS} -o theirs").returncode == 0
    command(f"snaphu -d -f snaphu.conf {COLUMNS}")
    cycles = np.rint((load("snaphu.out")[1] - load("theirs")[1]) / (2 * np.pi))
    assert np.mean(cycles == np.median(cycles)) > 0.98


@pytest.mark.parametrize(
    "tiles",
    [{}, {"ntiles": (2, 2), "nproc": 2}, {"ntiles": (2, 3), "tile_overlap": 8, "single_tile_reoptimize": False}],
)
def test_snaphu_py_with_its_call_redirected(monkeypatch, tiles):
    statuses = []
    monkeypatch.setattr(subprocess, "run", lambda words, **_: statuses.append(main(["snaphu", *words[1:]])))
    mask = LAND.copy()
    mask[:, 30:42] = False
    phase, labels = snaphu.unwrap(IGRAM, COHERENCE, 5.0, mask=mask, **tiles)
    assert set(statuses) == {0}
    assert_unwrapped(np.where(mask, phase, np.nan), valid=mask)
    np.testing.assert_array_equal(labels, mask * np.where(np.arange(COLUMNS) < 30, 2, 1))


def test_snaphu_py_finds_a_version_through_the_wrapper(wrapper, monkeypatch):
    monkeypatch.setattr("snaphu._snaphu.get_snaphu_executable", lambda: nullcontext(wrapper))
    assert snaphu.get_snaphu_version() == "2.0.7"


def test_pygmtsars_configuration_comes_through_a_pipe(wrapper):
    save("phase", "FLOAT_DATA", PHASE * LAND)
    LAND.astype("u1").tofile("mask")
    words = [wrapper, "phase", str(COLUMNS), "-M", "mask", "-f", "/dev/stdin", "-o", "/dev/stdout", "-d"]
    configuration = f"\n    # basic\n{FLOAT_FORMATS}    DEFOMAX_CYCLE 0\n    NPROC 96\n    TILEDIR tiles"
    written = subprocess.run(words, input=configuration.encode(), capture_output=True, check=True).stdout
    assert_unwrapped(np.where(LAND, np.frombuffer(written, "f4").reshape(SHAPE), np.nan), valid=LAND)
