"""Hand a network to MintPy and to dolphin by the manual's recipes, and compare their velocity with the true one.

The commands are read from docs/networks.md, so the recipes there are the ones that run here.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import rasterio
from measure import print_table
from rasterio.transform import from_origin

MANUAL = Path(__file__).parents[1] / "docs" / "networks.md"
WAVELENGTH = 0.0555  # in metres, as in the recipes
SIDE, DATES, DAYS_APART, LOOKS = 160, 12, 24, 16
DEEPEST = -0.25  # metres a year towards the sensor. The longest pairs have over a radian a pixel


def write_pairs(folder: Path) -> np.ndarray:
    """A sinking bowl beside a lake, with a ramp in each pair, as dolphin names its files. Returns the velocity."""
    rng = np.random.default_rng(0)
    rows, cols = np.indices((SIDE, SIDE))
    velocity = DEEPEST * np.exp(-((rows - 90) ** 2 + (cols - 95) ** 2) / 200)
    land = np.hypot(rows - 30, cols - 120) > 18

    def speckle() -> np.ndarray:
        return rng.normal(size=(LOOKS, SIDE, SIDE, 2)) @ [1, 1j]

    ground, images = speckle(), []
    for date in range(DATES):
        ground = 0.95 * ground + np.sqrt(1 - 0.95**2) * speckle()
        towards = velocity * date * DAYS_APART / 365.25
        images.append(ground * np.exp(-4j * np.pi / WAVELENGTH * towards))
    form = {"crs": "EPSG:32611", "transform": from_origin(400_000, 4_000_000, 80, 80)}
    folder.mkdir()
    for first in range(DATES):
        for second in range(first + 1, min(first + 4, DATES)):
            powers = [np.mean(np.abs(images[date]) ** 2, axis=0) for date in (first, second)]
            cross = land * np.mean(images[second] * images[first].conj(), axis=0) / np.sqrt(powers[0] * powers[1])
            cross = cross * np.exp(1j * (rng.uniform(-np.pi, np.pi) + rng.normal(0, 0.1) * cols / SIDE))
            days = (np.datetime64("2024-01-06") + DAYS_APART * date for date in (first, second))
            name = "_".join(str(day).replace("-", "") for day in days)
            for suffix, values in ((".int.tif", cross.astype("c8")), (".int.cor.tif", np.abs(cross).astype("f4"))):
                with rasterio.open(
                    folder / f"{name}{suffix}", "w", "GTiff", SIDE, SIDE, 1, dtype=values.dtype, **form
                ) as file:
                    file.write(values, 1)
    return np.where(land, velocity, np.nan)


def follow_recipe(heading: str, folder: Path, programs: Path) -> None:
    """Run the first block of commands under this heading of the manual."""
    section = MANUAL.read_text("utf-8").partition(f"# {heading}\n")[2]
    commands = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[0]
    path = os.pathsep.join([str(Path(sys.executable).parent), str(programs), os.environ["PATH"]])
    done = subprocess.run(["bash", "-ec", commands], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True)
    if done.returncode:
        sys.exit((done.stdout + done.stderr).decode()[-3000:])


def from_mintpy(folder: Path) -> np.ndarray:
    with h5py.File(folder / "velocity.h5") as file:
        return file["velocity"][:]


def from_dolphin(folder: Path) -> np.ndarray:
    with rasterio.open(folder / "timeseries" / "velocity.tif") as file:
        return file.read(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mintpy", type=Path, help="the folder that holds MintPy's ifgram_inversion.py")
    parser.add_argument("--dolphin", type=Path, help="the folder that holds the dolphin command")
    args = parser.parse_args()
    rows = []
    for name, programs, read in (("MintPy", args.mintpy, from_mintpy), ("dolphin", args.dolphin, from_dolphin)):
        if programs is None:
            continue
        with tempfile.TemporaryDirectory() as scratch:
            truth = write_pairs(Path(scratch, "interferograms"))
            follow_recipe(f"On to {name}", Path(scratch), programs.absolute())
            found = read(Path(scratch))
        # Each program counts from a reference of its own, on the ground that stands still.
        found = found - np.median(found[np.abs(truth) < 1e-4])
        is_deep = truth < 0.9 * DEEPEST
        ratio, error = found[is_deep].mean() / truth[is_deep].mean(), np.sqrt(np.nanmean((found - truth) ** 2))
        rows.append([name, f"{ratio:.4f}", f"{1000 * error:.2f} mm a year"])
    print_table("A simulated bowl", ["Program", "Velocity of its floor, over the true one", "Error, rms"], rows)


if __name__ == "__main__":
    main()
