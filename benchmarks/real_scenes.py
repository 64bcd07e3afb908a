"""Real interferograms, and the measures that can judge a result on them. docs/benchmarks.md says where to get them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from scenes import Scene, turbulence
from scipy import ndimage

CYCLE = 2 * np.pi
Unwrapper = Callable[[Scene], np.ndarray]
FARMLAND = ("short", "weak", "masked", "points")


def farmland(data: Path, kind: str) -> list[Scene]:
    """Sentinel-1 pairs near Houston that keep their noise and coherence, with a known signal in place of their own."""
    stack = np.load(data / "houston" / "houston.npz")
    days, phases, coherences = stack["days"], stack["phase"] * (CYCLE / 256), stack["coherence"] / 255
    scenes = []
    for pair in np.flatnonzero(np.abs(days) <= 36 if kind == "short" else np.abs(days) >= 96):
        coherence = coherences[pair]
        valid = {"masked": coherence > 0.2, "points": stack["scatterers"]}.get(kind, np.ones(coherence.shape, bool))
        truth = _subsiding_ground(np.random.default_rng([days[pair] % 1000, 21]), len(coherence))
        phase = np.angle(_noise_of(coherence * np.exp(1j * phases[pair])) * np.exp(1j * truth))
        scenes.append(Scene((phase * valid).astype("f4"), (coherence * valid).astype("f4"), valid, truth, 50))
    return scenes


def _noise_of(field: np.ndarray) -> np.ndarray:
    """The field turned back by the mean of its surroundings, which leaves out the 3 x 3 pixels at the middle."""
    sigma = 6
    middle = ndimage.uniform_filter(field, 3) * 9 / (CYCLE * sigma**2)
    return field * (ndimage.gaussian_filter(field, sigma) - middle).conj()


def _subsiding_ground(rng: np.random.Generator, n: int) -> np.ndarray:
    centre, width, depth = rng.uniform(0.25, 0.75, 2) * n, rng.uniform(35, 55), rng.uniform(8, 16)
    down, across = (np.exp(-0.5 * ((np.arange(n) - at) / width) ** 2) for at in centre)
    air = 2 * turbulence(rng, n, 4.5)
    return (air + rng.uniform(-0.04, 0.04) * np.arange(n) - depth * np.outer(down, across)).astype("f4")


def invented_cycles(unwrapped: np.ndarray, scene: Scene) -> float:
    """The largest false signal: how far the worst patch of 11 x 11 pixels lies from the truth."""
    error = np.where(scene.valid, unwrapped - scene.truth, np.nan) / CYCLE
    error = np.nan_to_num(error - np.nanmedian(error))
    total, cover = (ndimage.uniform_filter(raster.astype("f8"), 11) for raster in (error, scene.valid))
    return float(np.abs(total[cover > 0.05] / cover[cover > 0.05]).max())


def _unknown_truth(phase: np.ndarray, valid: np.ndarray) -> Scene:
    return Scene(np.where(valid, phase, 0).astype("f4"), None, valid, np.zeros(phase.shape, "f4"))


def dinar(data: Path) -> Scene:
    phase = np.load(data / "dinar" / "dinar.npy")
    return _unknown_truth(phase, np.isfinite(phase))


def fringes_to_the_rupture(data: Path, unwrap: Unwrapper) -> float:
    """Cycles from the far field to the top of Dinar's hanging wall, where 20 or more can be counted."""
    unwrapped = unwrap(dinar(data))
    top, far_field = ndimage.median_filter(unwrapped[120:220, 240:330], 5).max(), np.median(unwrapped[330:400, 20:200])
    return float((top - far_field) / CYCLE)


def wrong_across_the_hinge(data: Path, unwrap: Unwrapper) -> float:
    """Percent wrong down three columns of the Petermann glacier, along which the slope can be followed step by step."""
    with warnings.catch_warnings(action="ignore"), rasterio.open(data / "petermann" / "diff_ingram_test.tiff") as file:
        phase = file.read(1)
    unwrapped, top, wrong = unwrap(_unknown_truth(phase, phase > -9)), 345, []
    for col, bottom in ((232, 431), (240, 431), (246, 426)):
        slope = np.angle(np.exp(1j * np.diff(phase[top:bottom, col - 1 : col + 2], axis=0)).sum(axis=1))
        error = unwrapped[top + 1 : bottom, col] - unwrapped[top, col] - np.cumsum(np.unwrap(slope))
        wrong.extend(np.abs(error) > np.pi)
    return float(100 * np.mean(wrong))
