"""A large scene from file to file: its memory, the gain from a second worker, and a model of many more."""

from __future__ import annotations

import argparse
import heapq
import pickle
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from measure import print_table, run_python
from rasterio.windows import Window
from scenes import FAMILIES, simulate

BASE = 2048
# The command, which leaves the seconds of its tasks, and of what came before and after them, in a file.
RECORDED = """
import time
marks = [time.perf_counter()]
import pickle, sys
from dask.callbacks import Callback
from insar_unwrap._cli.main import main
needs, seconds = {}, {}
class First(Callback):
    def _start_state(self, graph, state):
        self.is_first = not needs
        if self.is_first:
            needs.update(state["dependencies"])
            marks.append(time.perf_counter())
    def _pretask(self, key, *_):
        if self.is_first:
            seconds[key] = -time.perf_counter()
    def _posttask(self, key, *_):
        if self.is_first:
            marks[2:] = [time.perf_counter()]
            seconds[key] += marks[2]
with First():
    status = main(sys.argv[2:], is_own_process=True)
with open(sys.argv[1], "wb") as file:
    pickle.dump((marks[1] - marks[0], needs, seconds, time.perf_counter() - marks[2]), file)
sys.exit(status)
"""


class Record(NamedTuple):
    start: float
    needs: dict[Any, set[Any]]
    seconds: dict[Any, float]
    finish: float


def write_mirrored(name: str, side: int, folder: Path) -> None:
    """A large scene with no breaks in it, made of mirror images of a small one."""
    scene = simulate(name, BASE)
    profile = {"count": 1, "dtype": "float32", "nodata": np.nan, "tiled": True, "crs": "EPSG:32633"}
    profile |= {"height": side, "width": side, "transform": rasterio.Affine.scale(30, -30)}
    for role in ("phase", "coherence"):
        layer = np.where(scene.valid, getattr(scene, role), np.nan).astype(np.float32)
        with rasterio.open(folder / f"{role}.tif", "w", **profile) as file:
            for row, col in np.ndindex(side // BASE, side // BASE):
                file.write(layer[:: (-1) ** row, :: (-1) ** col], 1, window=Window(BASE * col, BASE * row, BASE, BASE))


def run(folder: Path, workers: int, suffix: str) -> tuple[float, int, Record]:
    inputs = folder / "phase.tif", "--coherence", folder / "coherence.tif", "--nlooks", 4
    with tempfile.TemporaryDirectory(dir=folder) as output:
        record, options = Path(output, "record"), ("--workers", workers, "-o", Path(output, f"unw.{suffix}"))
        seconds, peak = run_python("-c", RECORDED, record, "run", *inputs, *options)
        return seconds, peak, Record(*pickle.loads(record.read_bytes()))


def modelled_seconds(record: Record, workers: int) -> float:
    """Each task goes to the first free worker once its inputs are done. Scheduling and transfers cost nothing."""
    numbers = {key: number for number, key in enumerate(record.seconds)}
    keys, users = list(numbers), {key: [] for key in numbers}
    lacking = Counter(key for key in keys for needed in record.needs[key] if needed in numbers)
    for key in keys:
        for needed in record.needs[key] & numbers.keys():
            users[needed].append(key)
    ready, running, now = [numbers[key] for key in keys if not lacking[key]], [], 0.0
    while ready or running:
        while ready and len(running) < workers:
            number = heapq.heappop(ready)
            heapq.heappush(running, (now + record.seconds[keys[number]], number))
        now, number = heapq.heappop(running)
        for user in users[keys[number]]:
            lacking[user] -= 1
            if not lacking[user]:
                heapq.heappush(ready, numbers[user])
    return record.start + now + record.finish


def print_model(record: Record) -> None:
    alone = modelled_seconds(record, 1)
    rows = ([str(workers), f"{alone / modelled_seconds(record, workers):.1f}"] for workers in (2, 32, 256))
    print_table("A model, from the measured tasks", ["Workers", "Speed-up"], rows)
    steps = {key.split("-")[1]: took for key, took in record.seconds.items() if isinstance(key, str)}
    steps |= {"start": record.start, "finishing the files": record.finish}
    shares = ([name, f"{took:.1f} s", f"{took / alone:.2%}"] for name, took in steps.items() if took > alone / 5000)
    print_table("The serial parts", ["Part", "Time", "Of one worker's time"], shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=8192, help=f"a multiple of {BASE}")
    parser.add_argument("--scene", choices=FAMILIES, default="mountains")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--format", choices=["tif", "zarr"], default="tif")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        run_python("-m", "insar_unwrap", "compile")
        write_mirrored(arguments.scene, arguments.side, folder)
        runs = [(workers, *run(folder, workers, arguments.format)) for workers in arguments.workers]
    rows = ([str(n), f"{took:.1f} s", f"{runs[0][1] / took:.2f}", f"{peak / 1e9:.2f} GB"] for n, took, peak, _ in runs)
    title = f"{arguments.scene} at {arguments.side} x {arguments.side}, GeoTIFF to .{arguments.format}"
    print_table(title, ["Workers", "Time", "Speed-up over the first row", "Peak memory"], rows)
    print_model(runs[0][3])


if __name__ == "__main__":
    main()
