"""Time a network from files to files, beside the same pairs alone and a network of a tenth of the pairs."""

from __future__ import annotations

import argparse
import shutil
import tempfile
from itertools import count, islice
from pathlib import Path

import numpy as np
import rasterio
from measure import print_table, run_python
from rasterio.transform import from_origin
from scipy import ndimage

REACH = 3  # each date is paired with so many before it
FIELD_PIXELS = 64  # the smooth fields are made this many times smaller, and then enlarged


def write_pairs(folder: Path, pairs: int, size: int) -> list[Path]:
    """Islands under changing air, with noise that grows with a pair's span and from place to place."""
    rng = np.random.default_rng(0)

    def field() -> np.ndarray:
        return ndimage.zoom(rng.standard_normal((size // FIELD_PIXELS,) * 2, "f4"), FIELD_PIXELS, order=1)

    land, roughness, rate = field() > -1, np.exp(0.5 * field()), field()
    form = {"driver": "GTiff", "width": size, "height": size, "count": 1, "dtype": "float32", "tiled": True}
    form |= {"crs": "EPSG:32611", "transform": from_origin(400_000, 4_000_000, 80, 80)}
    files, signals = [], {}
    ends = ((date - span, date) for date in count(1) for span in range(1, min(date, REACH) + 1))
    for first, second in islice(ends, pairs):
        for date in (first, second):
            signals[date] = signals[date] if date in signals else rate * date / 20 + 3 * field()
        signals.pop(second - REACH - 1, None)
        noise = 0.4 * (second - first) ** 0.5 * roughness
        phase = signals[second] - signals[first] + noise * rng.standard_normal(land.shape, "f4")
        name = "_".join(str(np.datetime64("2015-01-01") + 12 * date).replace("-", "") for date in (first, second))
        for layer, values in (("phase", (phase + np.pi) % (2 * np.pi) - np.pi), ("coherence", 1 / (1 + noise**2))):
            with rasterio.open(folder / f"{name}.{layer}.tif", "w", **form) as file:
                file.write(np.where(land, values, np.nan), 1)
        files.append(folder / f"{name}.phase.tif")
    return files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=300)
    parser.add_argument(
        "--size", type=int, default=2048, help="pixels a side; the disk needs 25 bytes for each, a pair"
    )
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        files, out = write_pairs(Path(name), args.pairs, args.size), Path(name, "out")

        def run(pairs: int, *flags: str) -> tuple[int, float, int]:
            given = *files[:pairs], "--coherence", "{dir}/{name}.coherence.tif", "--workers", args.workers
            measured = run_python("-m", "insar_unwrap", "run", *given, "-o", f"{out}/", *flags)
            shutil.rmtree(out)
            return pairs, *measured

        run(3, "--network")  # compiles the kernels
        tenth = max(args.pairs // 10, 3)
        runs = [("Alone", *run(tenth)), *(("Network", *run(pairs, "--network")) for pairs in (tenth, args.pairs))]
    rows = (
        [way, str(pairs), f"{seconds:.1f} s", f"{seconds / runs[max(row - 1, 0)][2]:.2f}", f"{peak / 1e9:.2f} GB"]
        for row, (way, pairs, seconds, peak) in enumerate(runs)
    )
    header = ["Way", "Pairs", "Time", "Over the row above", "Peak memory"]
    print_table(f"Pairs of {args.size} x {args.size}, files to files", header, rows)


if __name__ == "__main__":
    main()
