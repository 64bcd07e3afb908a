"""The one cycle that unwrapping leaves open in each connected piece of the mask."""

from __future__ import annotations

import numpy as np

from insar_unwrap._mri.voxels import Grid
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# A piece with fewer voxels in the grid's sample is measured whole.
_FEWEST_SAMPLED = 200


class Pieces:
    """The connected pieces, and a sample of the voxels of each."""

    def __init__(self, grid: Grid, threads: Threads) -> None:
        regions = grid.regions(threads)
        self.count = int(regions.max())
        self.of_voxel = (regions - 1).astype(np.min_scalar_type(self.count))
        is_small = np.bincount(self.of_voxel[grid.sample], minlength=self.count) < _FEWEST_SAMPLED
        chosen = is_small[self.of_voxel]
        chosen[grid.sample] = True
        self.sample = np.flatnonzero(chosen)
        self._of_sample = self.of_voxel[self.sample]

    def sums(self, sampled: Array) -> Array:
        return np.bincount(self._of_sample, sampled, self.count)

    def medians(self, sampled: Array, weight: Array) -> Array:
        order = np.lexsort((sampled, self._of_sample))
        totals = self.sums(weight)
        middles = np.searchsorted(np.cumsum((weight / totals[self._of_sample])[order]), np.arange(self.count) + 0.5)
        medians: Array = sampled[order[middles]]
        return medians

    def add_cycles(self, phase: Array, cycles: Array) -> None:
        if cycles.any():
            phase += (CYCLE * cycles).astype(np.float32)[self.of_voxel]

    def centre(self, phase: Array, quality: Array, target: Array | float = 0) -> None:
        """Add cycles in place, so that each piece's median is within π of `target`. All but `phase` are sampled."""
        apart = self.medians(phase[self.sample] - target, quality.astype(np.float64) ** 4)
        self.add_cycles(phase, -np.rint(apart / CYCLE))

    def centre_means(self, phase: Array) -> None:
        """Add cycles in place, so that the mean of all voxels of each piece is within ±π."""
        if self.count == 1:
            means = np.array([phase.mean(dtype=np.float64)])
        else:
            means = np.bincount(self.of_voxel, phase) / np.bincount(self.of_voxel)
        self.add_cycles(phase, -np.rint(means / CYCLE))
