"""Arithmetic on phase, in single precision."""

import numpy as np

from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._types import Array

# The shortest mean phasor that is taken for a pattern. Noise gives 1 / sqrt(voxels), which the second bound covers.
_LEAST_COHERENCE = 0.25
_STANDARD_ERRORS = 4


def wrap(phase: Array) -> Array:
    wrapped: Array = phase - CYCLE * np.rint(phase / CYCLE)
    return wrapped


def mean_phasor(phase: Array, weight: Array) -> complex:
    """Its angle is the mean phase, and its length is 1 if all agree and near 0 for noise."""
    total = float(weight.sum())
    return complex((weight * np.cos(phase)).sum(), (weight * np.sin(phase)).sum()) / total if total else 0j


def is_pattern(phasor: complex, weight: Array) -> bool:
    """Whether a mean phasor is longer than noise would leave it."""
    spread = np.sqrt((weight**2).sum()) / max(weight.sum(), np.finfo(np.float32).tiny)
    return bool(abs(phasor) > max(_LEAST_COHERENCE, _STANDARD_ERRORS * spread))


def weighted_median(values: Array, weight: Array) -> float:
    order = np.argsort(values)
    running = np.cumsum(weight[order], dtype=np.float64)
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])
