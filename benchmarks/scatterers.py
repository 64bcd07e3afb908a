"""Time points beside spurt's minimum-cost flow, and measure the memory of a large table."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import spurt
from measure import print_table, run_python

import insar_unwrap as iu


def towns(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and the true phase with its noise. Nine points in ten are in towns."""
    rng, side = np.random.default_rng(0), 90 * count**0.5
    centres = rng.uniform(0, side, (2, count // 2000 + 1))
    in_town = centres[:, rng.integers(centres.shape[1], size=count)] + rng.normal(0, 700, (2, count))
    x, y = np.where(rng.random(count) < 0.9, in_town, rng.uniform(0, side, (2, count)))
    return x, y, 8 * np.sin(x / 3000) * np.cos(y / 4000) + rng.normal(0, 0.8, count)


def with_spurt(phase: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    graph = spurt.graph.DelaunayGraph(np.column_stack((x, y)))
    solver = spurt.mcf.ORMCFSolver(graph)
    return solver.unwrap_one(phase, spurt.mcf.utils.distance_costs(graph.points, solver.edges))[0]


def percent_wrong(found: np.ndarray, truth: np.ndarray) -> str:
    cycles = np.rint((found - truth) / (2 * np.pi))
    return f"{100 * np.mean(cycles != np.median(cycles)):.2f}%"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--raced", type=int, default=50_000, help="points in the race with spurt")
    parser.add_argument("--large", type=int, default=1_000_000, help="points in the table whose memory is measured")
    args = parser.parse_args()
    x, y, truth = towns(args.raced)
    phase, runs = np.angle(np.exp(1j * truth)), {}
    iu.unwrap_points(phase, x, y)  # compiles the kernels
    for name, tool in {"spurt": with_spurt, "insar_unwrap": lambda *table: iu.unwrap_points(*table).phase}.items():
        started = time.perf_counter()
        runs[name] = percent_wrong(tool(phase, x, y), truth), time.perf_counter() - started
    rows = ([name, wrong, f"{seconds / runs['spurt'][1]:.2f}"] for name, (wrong, seconds) in runs.items())
    print_table(f"{args.raced:,} points", ["Tool", "Wrong", "Time, over spurt's"], rows)

    x, y, truth = towns(args.large)
    with tempfile.TemporaryDirectory() as name:
        table, out = Path(name, "points.csv"), Path(name, "unwrapped.csv")
        np.savetxt(table, np.column_stack([x, y, np.angle(np.exp(1j * truth))]), "%.4f", ",", header="x,y,phase")
        seconds, peak = run_python("-m", "insar_unwrap", "run", table, "-o", out)
        wrong = percent_wrong(np.loadtxt(out, delimiter=",", skiprows=1, usecols=3), truth)
    row = [wrong, f"{seconds:.1f} s", f"{peak / 1e9:.2f} GB"]
    print_table(f"{args.large:,} points, CSV to CSV", ["Wrong", "Time", "Peak memory"], [row])


if __name__ == "__main__":
    main()
