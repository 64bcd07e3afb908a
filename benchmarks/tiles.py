"""Measure tiles against the untiled run: agreement, time, memory and the gain from a second worker."""

from __future__ import annotations

import argparse
import pickle
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import dask
import numpy as np
import rasterio
from dask.callbacks import Callback
from dask.diagnostics import Profiler
from measure import print_table, run_python
from peers import our_result
from rasterio.windows import Window
from scenes import CORE, FAMILIES, Scene, simulate, wrong_percent

BASE = 4096


def agreement(args: argparse.Namespace) -> None:
    def row(name: str) -> list[str]:
        scene = simulate(name, 2048)
        whole = our_result(scene).phase
        cells = [name, f"{wrong_percent(whole, scene):.3f}"]
        for tile in (512, 700):
            tiled = our_result(scene, tile=tile).phase
            cells += [f"{wrong_percent(tiled, scene):.3f}", f"{100 * (tiled == whole)[scene.valid].mean():.3f}"]
        return cells

    header = ["Scene", "Wrong, untiled", "Wrong, 512", "Same, 512", "Wrong, 700", "Same, 700"]
    print_table("Percent of valid pixels at 2048 x 2048", header, (row(family.__name__) for family in CORE))


def overhead(args: argparse.Namespace) -> None:
    our_result(simulate("ridges", 256), tile=64)

    def row(name: str) -> list[str]:
        small, large = simulate(name, BASE // 2), simulate(name, BASE)
        runs, seconds = ((small, None), (large, None), (large, 1024)), np.empty((args.runs, 3))
        for run, place in np.ndindex(seconds.shape):
            started = time.perf_counter()
            our_result(runs[place][0], tile=runs[place][1])
            seconds[run, place] = time.perf_counter() - started
        quarter, whole, tiled = np.median(seconds, axis=0)
        return [name, f"{whole:.1f} s", f"{whole / quarter:.2f}", f"{tiled / whole:.2f}"]

    header = ["Scene", "Untiled", "Untiled, over 2048 x 2048", "Tiles of 1024, over untiled"]
    print_table("Time in memory at 4096 x 4096", header, map(row, args.scenes))


def serial(args: argparse.Namespace) -> None:
    """What does not shrink when workers are added."""

    def row(name: str) -> list[str]:
        scene, waiting = simulate(name, BASE), []

        def note_size(key: object, result: object, *_: object) -> None:
            if isinstance(key, tuple) and key[0].startswith(("unwrap-solve-", "unwrap-integrate-")):
                waiting.append((key[0], len(pickle.dumps(result))))

        with dask.config.set(scheduler="synchronous"), Profiler() as profile, Callback(posttask=note_size):
            our_result(scene, tile=1024)
        seconds = np.array([task.end_time - task.start_time for task in profile.results])
        alone = [isinstance(task.key, str) and task.key.startswith("unwrap-") for task in profile.results]
        held = max(sum(size for other, size in waiting if other == step) for step, _ in waiting)
        return [name, f"{100 * seconds[alone].sum() / seconds.sum():.1f}%", f"{held / BASE**2:.2f}"]

    our_result(simulate("ridges", 256), tile=64)
    our_result(simulate("islands", 256), tile=64)
    header = ["Scene", "Share of the work in whole-scene steps", "Bytes a pixel held between passes"]
    print_table("At 4096 x 4096, in tiles of 1024", header, map(row, args.scenes))


def files(args: argparse.Namespace) -> None:
    def rows(name: str) -> Iterator[list[str]]:
        scene, first = simulate(name, BASE), None
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            for copies, settings in ((1, ((2, 1024), (1, 1024), (2, 512), (2, 2048))), (3, ((2, 1024),))):
                _write_mirrored(scene, copies, folder)
                for workers, tile in settings:
                    runs = [_run_command(folder, workers, tile) for _ in range(args.runs if copies == 1 else 1)]
                    seconds, peak = np.median(runs, axis=0)
                    first = first or seconds
                    figures = f"{seconds:.1f} s", f"{seconds / first:.2f}", f"{peak / 1e9:.2f} GB"
                    yield [name, str(BASE * copies), str(tile), str(workers), *figures]

    header = ["Scene", "Side", "Tile", "Workers", "Time", "Over the first row", "Peak memory"]
    print_table("GeoTIFF to GeoTIFF", header, (row for name in args.scenes for row in rows(name)))


def _write_mirrored(scene: Scene, copies: int, folder: Path) -> None:
    """A larger scene with no breaks in it, made of mirror images."""
    profile = {"count": 1, "dtype": "float32", "nodata": np.nan, "tiled": True, "crs": "EPSG:32633"}
    profile |= {"height": BASE * copies, "width": BASE * copies, "transform": rasterio.Affine.scale(30, -30)}
    for name in ("phase", "coherence"):
        layer = np.where(scene.valid, getattr(scene, name), np.nan)
        with rasterio.open(folder / f"{name}.tif", "w", **profile) as file:
            for row, col in np.ndindex(copies, copies):
                file.write(layer[:: (-1) ** row, :: (-1) ** col], 1, window=Window(BASE * col, BASE * row, BASE, BASE))


def _run_command(folder: Path, workers: int, tile: int) -> tuple[float, int]:
    inputs = folder / "phase.tif", "--coherence", folder / "coherence.tif", "--nlooks", 4
    with tempfile.TemporaryDirectory(dir=folder) as output:
        options = "--workers", workers, "--tile", tile, "-o", Path(output, "unw.tif")
        return run_python("-m", "insar_unwrap", "run", *inputs, *options)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, overhead, serial, files)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--scenes", nargs="+", choices=FAMILIES, default=["coast", "mountains"])
    parser.add_argument("--runs", type=int, default=3, help="for the median time")
    arguments = parser.parse_args()
    for part in arguments.only:
        parts[part](arguments)
