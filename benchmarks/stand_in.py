"""The time and memory of `insar-unwrap snaphu`, beside `insar-unwrap run` on the same flat files."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measure import print_table, run_python

_STRIP_ROWS = 256


def write_scene(folder: Path, side: int) -> None:
    """Noisy waves, in SNAPHU's default formats, with a mask that has holes."""
    rng = np.random.default_rng(0)
    with open(folder / "a.int", "wb") as igram, open(folder / "a.cor", "wb") as corr, open(folder / "m", "wb") as mask:
        for top in range(0, side, _STRIP_ROWS):
            rows, columns = np.mgrid[top : min(top + _STRIP_ROWS, side), :side]
            waves = np.sin(rows / 150) * np.cos(columns / 200)
            np.exp(1j * (40 * waves + rng.normal(0, 0.7, rows.shape))).astype("c8").tofile(igram)
            rng.uniform(0.5, 0.8, (len(rows), 2, side)).astype("f4").tofile(corr)
            (waves < 0.95).astype("u1").tofile(mask)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=8192, help="pixels on each side of the scene")
    side = parser.parse_args().side
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_scene(folder, side)
        igram, corr, mask, output = (folder / file for file in ("a.int", "a.cor", "m", "a.unw"))
        commands = (
            ("run", igram, "--width", side, "--coherence", corr, "--mask", mask, "-o", output),
            ("snaphu", igram, side, "-c", corr, "-M", mask, "-o", output, "-g", folder / "labels"),
        )
        for command in commands:  # so that neither is measured while it compiles
            run_python("-m", "insar_unwrap", *command)
        run, snaphu = (run_python("-m", "insar_unwrap", *command) for command in commands)
    ratios = [f"{ours / theirs:.2f}" for ours, theirs in zip(snaphu, run, strict=True)]
    print_table(f"snaphu over run, {side} x {side}", ("Time", "Peak memory"), [ratios])


if __name__ == "__main__":
    main()
