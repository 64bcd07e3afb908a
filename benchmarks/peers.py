"""This project and its peers, each as a function from a scene to unwrapped phase."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scenes import Scene
from scipy import ndimage

import insar_unwrap as iu

# SNAPHU and whirlwind need a coherence even where a scene has none.
STAND_IN_COHERENCE = 0.8


def our_result(scene: Scene, **options: Any) -> iu.UnwrapResult:
    nlooks = None if scene.coherence is None else scene.nlooks
    return iu.unwrap(scene.phase, scene.coherence, mask=scene.valid, nlooks=nlooks, **options)


def _interferogram_call(unwrap: Callable[..., Any], scene: Scene, **options: Any) -> np.ndarray:
    coherence = np.full_like(scene.phase, STAND_IN_COHERENCE) if scene.coherence is None else scene.coherence
    interferogram = np.exp(1j * scene.phase).astype(np.complex64)
    return unwrap(interferogram, coherence, float(scene.nlooks), mask=scene.valid, **options)[0]


@contextlib.contextmanager
def _without_output() -> Iterator[None]:
    """SNAPHU is a separate program, so its chatter must be caught at the file descriptor."""
    sys.stdout.flush()
    terminal = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(terminal, 1)
        os.close(terminal)


def _snaphu(scene: Scene, cost: str) -> np.ndarray:
    import snaphu

    with _without_output():
        return _interferogram_call(snaphu.unwrap, scene, cost=cost)


def _whirlwind(scene: Scene, **options: Any) -> np.ndarray:
    import whirlwind

    return _interferogram_call(whirlwind.unwrap, scene, **options)


def _scikit_image(scene: Scene) -> np.ndarray:
    from skimage.restoration import unwrap_phase

    return unwrap_phase(np.ma.array(scene.phase, mask=~scene.valid), rng=0).filled(np.nan)


def _blurred(scene: Scene) -> np.ndarray:
    """A baseline for weak, gentle signal: whirlwind on a Gaussian blur of 4 pixels chooses each pixel's cycle."""
    import whirlwind

    weight = scene.valid * (1 if scene.coherence is None else scene.coherence)
    blurred = ndimage.gaussian_filter((weight * np.exp(1j * scene.phase)).astype(np.complex64), 4) + 1e-12
    smooth = whirlwind.unwrap(blurred, np.full_like(scene.phase, STAND_IN_COHERENCE), 20.0)[0]
    return scene.phase + 2 * np.pi * np.rint((smooth - scene.phase) / (2 * np.pi))


TOOLS: dict[str, Callable[[Scene], np.ndarray]] = {
    "insar-unwrap": lambda scene: our_result(scene).phase,
    "snaphu-smooth": partial(_snaphu, cost="smooth"),
    "snaphu-defo": partial(_snaphu, cost="defo"),
    "whirlwind": _whirlwind,
    "whirlwind-tuned": partial(_whirlwind, goldstein_alpha=0.7, connect_gaps=True),
    "scikit-image": _scikit_image,
    "blur": _blurred,
}
