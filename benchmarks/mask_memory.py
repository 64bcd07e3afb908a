"""Measure what a mask in another coordinate system costs, beside the same mask on the phase's grid."""

from __future__ import annotations

import argparse
import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from measure import print_table, run_python
from pyproj import Transformer
from rasterio.transform import Affine, from_origin

UTM, METRES_A_PIXEL, WEST, NORTH = "EPSG:32633", 20, 400_000, 5_100_000
DEGREES_A_PIXEL = 1 / 7200  # finer than the phase, as land cover maps are
STRIP_ROWS = 256
TO_DEGREES = Transformer.from_crs(UTM, 4326, always_xy=True)

Field = Callable[[np.ndarray, np.ndarray], np.ndarray]


def phase(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    noise = np.random.default_rng(int(y[0, 0])).normal(0, 0.7, x.shape)
    return np.angle(np.exp(1j * (40 * np.sin(x / 4000) * np.cos(y / 3000) + noise))).astype("f4")


def land(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    return (np.sin(40 * longitude) * np.sin(55 * latitude) < 0.7).astype("u1")


def write(path: Path, field: Field, shape: tuple[int, int], crs: str, grid: Affine, dtype: str) -> None:
    with rasterio.open(path, "w", "GTiff", shape[1], shape[0], 1, crs, grid, dtype, tiled=True) as file:
        for top in range(0, shape[0], STRIP_ROWS):
            rows, columns = np.mgrid[top : min(top + STRIP_ROWS, shape[0]), : shape[1]] + 0.5
            values = field(grid.c + grid.a * columns, grid.f + grid.e * rows)
            file.write(values, 1, window=((top, top + len(values)), (0, shape[1])))


def write_scene(folder: Path, size: int) -> None:
    grid, side = from_origin(WEST, NORTH, METRES_A_PIXEL, METRES_A_PIXEL), size * METRES_A_PIXEL
    write(folder / "phase.tif", phase, (size, size), UTM, grid, "float32")
    write(folder / "same.tif", lambda x, y: land(*TO_DEGREES.transform(x, y)), (size, size), UTM, grid, "uint8")
    west, south, east, north = TO_DEGREES.transform_bounds(WEST, NORTH - side, WEST + side, NORTH)
    shape = int((north - south) / DEGREES_A_PIXEL) + 2, int((east - west) / DEGREES_A_PIXEL) + 2
    grid = from_origin(west, north, DEGREES_A_PIXEL, DEGREES_A_PIXEL)
    write(folder / "other.tif", land, shape, "EPSG:4326", grid, "uint8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=12288, help="pixels a side; the files take 12 bytes for each")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_scene(folder, args.size)

        def run(mask: str, *flags: object) -> tuple[float, int, int]:
            files = folder / "phase.tif", "--mask", folder / mask, "-o", folder / "unw.tif"
            seconds, peak = run_python("-m", "insar_unwrap", "run", *files, "--workers", args.workers, *flags)
            return seconds, peak, json.loads((folder / "unw.metrics.json").read_text())["valid_pixels"]

        corner = WEST, NORTH - 256 * METRES_A_PIXEL, WEST + 256 * METRES_A_PIXEL, NORTH
        run("same.tif", "--tile", 64, "--bounds", *corner)  # compiles the kernels
        runs = {"On the phase's grid": run("same.tif"), "In degrees": run("other.tif")}
    first = next(iter(runs.values()))
    rows = (
        [mask, f"{valid:,}", f"{peak / 1e6:,.0f} MB", f"{peak / first[1]:.2f}", f"{seconds / first[0]:.2f}"]
        for mask, (seconds, peak, valid) in runs.items()
    )
    header = ["Mask", "Valid pixels", "Peak memory", "Memory, over the first", "Time, over the first"]
    print_table(f"A UTM scene of {args.size} x {args.size}, file to file", header, rows)


if __name__ == "__main__":
    main()
