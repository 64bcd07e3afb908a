"""Unwrapping one echo by itself."""

from __future__ import annotations

from insar_unwrap._mri.volume import labels, signal
from insar_unwrap._mri.volume.growing import FOLLOW_ECHO
from insar_unwrap._mri.volume.pieces import Pieces
from insar_unwrap._mri.volume.regions import mend_strays, unwrap_in_space
from insar_unwrap._mri.voxels import Grid
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

SOLVER = "region growing"


def unwrap_echo(phase: Array, magnitude: Array, grid: Grid, pieces: Pieces, threads: Threads) -> Array:
    """Add whole cycles to `phase`, in place, and return the labels."""
    quality = signal.quality(magnitude, grid)
    noise = signal.noise_level(phase, magnitude, grid)
    unwrap_in_space(phase, quality, grid, FOLLOW_ECHO, threads)
    mend_strays(phase, grid, threads)
    pieces.centre(phase, quality[pieces.sample])
    return labels.components(labels.is_trusted_alone(phase, magnitude, noise, grid, threads), grid, threads)
