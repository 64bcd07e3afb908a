"""Public scenes that come with a true or a reference surface. docs/benchmarks.md says where to get them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scenes import Scene
from scipy import ndimage


def _book_layer(data: Path, name: str, suffix: str, dtype: str = "u1") -> np.ndarray:
    (path,) = (data / "ghiglia_pritt").glob(f"{name}.*.{suffix}")
    width = int(path.name.split(".")[1].partition("x")[0])
    return np.fromfile(path, dtype).reshape(-1, width)


def book_phase(data: Path, name: str) -> np.ndarray:
    return np.angle(np.exp(2j * np.pi / 255 * _book_layer(data, name, "phase"))).astype("f4")


def book_scene(data: Path, name: str) -> Scene:
    """Terrain from Ghiglia and Pritt. Its surface is not meaningful on the outermost pixels of its mask."""
    valid = ndimage.binary_erosion(_book_layer(data, name, "mask"), np.ones((3, 3)))
    coherence = (_book_layer(data, name, "corr") / 255).astype("f4")
    return Scene(book_phase(data, name), coherence, valid, _book_layer(data, name, "surf", ">f4").astype("f4"))


def thessaly(data: Path) -> Scene:
    """The provider's unwrapping of the 2021 earthquake, turned from displacement into radians and wrapped again."""
    radians = 180.29 * np.fromfile(data / "thessaly" / "greece.unw", "<f4").reshape(801, 801) + 1.6493
    truth = np.nan_to_num(radians)
    return Scene(np.angle(np.exp(1j * truth)).astype("f4"), None, np.isfinite(radians), truth)


def single_look_city(data: Path) -> np.ndarray:
    first, second = (np.load(data / "frankfurt" / name) for name in ("master.npy", "slave.npy"))
    return first * second.conj()


PUBLIC: dict[str, Callable[[Path], Scene]] = {
    "longs": partial(book_scene, name="longs"),
    "isola": partial(book_scene, name="isola"),
    "thessaly": thessaly,
}
