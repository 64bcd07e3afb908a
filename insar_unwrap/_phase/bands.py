"""Spreading a cut of several cycles over a band that holds no signal, such as a cliff's face.

The forest pays for a cut once, so it gathers all the cycles of such a band on one line. A thin plate from bank to bank
takes their place where that bends less. Between clear banks, and where the banks lean away from the throw as they do
at a fault, it bends more, and the cut stays sharp.
"""

from __future__ import annotations

import numpy as np
import scipy

from insar_unwrap._phase.rasters.arithmetic import CYCLE, ahead, near
from insar_unwrap._phase.rasters.cells import CELL
from insar_unwrap._phase.rasters.flags import CUT, MARKED, VALID, has
from insar_unwrap._phase.rasters.mosaic import Mosaic
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._phase.rasters.steps import bends, beside
from insar_unwrap._types import Array

# In radians: a jump that is more than one cycle's worth.
SEVERAL_CYCLES = 8
# In pixels: the least width of a band, and how far it is followed from the cut.
NARROWEST, FURTHEST = 4, 10
REACH = FURTHEST + NARROWEST + 2
# A plate that must bend hard has been laid over a fault, so its own bends count this many times against it.
PLATE_BENDS = 3
# The plate is drawn towards what signal there is so many times, each pixel with this weight against a bend.
_PULLS, _PULL = 3, 0.25
# The second differences whose squares make up a thin plate's energy: the place and weight of each tap.
_BENDS = (
    ((0, -1, 1), (0, 0, -2), (0, 1, 1)),
    ((-1, 0, 1), (0, 0, -2), (1, 0, 1)),
    ((0, 0, 2**0.5), (0, 1, -(2**0.5)), (1, 0, -(2**0.5)), (1, 1, 2**0.5)),
)
_SEED = CUT | MARKED


def spread_over_bands(phase: Array, cycles: Array, flags: Array) -> None:
    """Pixels that this settles anew are flagged as cut."""
    rows, cols = np.divmod(np.flatnonzero(flags & _SEED == _SEED), flags.shape[1])
    later = np.minimum(rows + 1, len(flags) - 1), np.minimum(cols + 1, flags.shape[1] - 1)
    here, down, across = (phase[at] + CYCLE * cycles[at] for at in ((rows, cols), (later[0], cols), (rows, later[1])))
    steep = np.maximum(np.abs(down - here), np.abs(across - here)) > SEVERAL_CYCLES
    rows, cols, around = rows[steep], cols[steep], np.arange(1 - NARROWEST, NARROWEST)
    nearby = flags[
        (rows[:, None, None] + around[:, None]).clip(0, len(flags) - 1),
        (cols[:, None, None] + around).clip(0, flags.shape[1] - 1),
    ]
    squares = np.lib.stride_tricks.sliding_window_view(has(nearby, MARKED), (NARROWEST, NARROWEST), (1, 2))
    if (in_band := np.asarray(squares.all(axis=(3, 4))).any(axis=(1, 2))).any():
        cells = np.zeros([-(-size // CELL) for size in flags.shape], bool)
        cells[rows[in_band] // CELL, cols[in_band] // CELL] = True
        mosaic = Mosaic(near(cells, REACH // CELL), flags.shape)
        own_cycles, own_flags = mosaic.take(cycles), mosaic.take(flags)
        _spread(mosaic.take(phase), own_cycles, own_flags)
        mosaic.put(cycles, own_cycles)
        mosaic.put(flags, own_flags)


def _spread(phase: Array, cycles: Array, flags: Array) -> None:
    valid, before = has(flags, VALID), phase + CYCLE * cycles.astype(np.float32)
    pairs = np.array([valid & ahead(valid, axis) for axis in range(2)])
    steep = beside((np.abs(_rises(before)) > SEVERAL_CYCLES) & pairs) & has(flags, CUT)
    wide = scipy.ndimage.binary_opening(valid & has(flags, MARKED), np.ones((NARROWEST, NARROWEST)))
    band = scipy.ndimage.binary_dilation(steep & wide, iterations=FURTHEST, mask=wide)
    if not band.any():
        return
    plate = before.copy()
    plate[band] = _thin_plate(before, phase[band], band, valid)
    moved = np.rint((plate - before) / CYCLE)
    after, inside = before + CYCLE * moved, ~near(~band, 1)
    gain = (
        bends(_rises(before), pairs) - bends(_rises(after), pairs) - PLATE_BENDS * inside * bends(_rises(plate), pairs)
    )
    patches, _ = connect(near(moved != 0, 1))
    taken = band & (patches > 0) & (np.bincount(patches.ravel(), gain.ravel()) > 0)[patches]
    cycles[taken] += moved[taken].astype(np.int32)
    flags[taken] |= CUT


def _rises(surface: Array) -> Array:
    return np.array([ahead(surface, axis) - surface for axis in range(2)])


def _thin_plate(surface: Array, phase: Array, band: Array, valid: Array) -> Array:
    """The heights in the `band`, which has this `phase`, of a plate that is clamped to the `surface` round it."""
    centres, width, rows = np.flatnonzero(near(band, 1) & valid), band.shape[1], []
    for taps in _BENDS:
        down, across, weights = np.array(taps).T
        pixels = centres[:, None] + (down * width + across).astype(np.intp)
        pixels = pixels[valid.ravel()[pixels].all(axis=1)]
        starts = len(taps) * np.arange(len(pixels) + 1)
        rows.append(
            scipy.sparse.csr_array((np.tile(weights, len(pixels)), pixels.ravel(), starts), (len(pixels), band.size))
        )
    bending = scipy.sparse.vstack(rows, "csr")
    free = bending[:, np.flatnonzero(band)]
    stiffness, load = free.T @ free, -free.T @ (bending @ (surface * ~band).ravel())

    def solver(pull: float) -> scipy.sparse.linalg.SuperLU:
        return scipy.sparse.linalg.splu(
            (stiffness + pull * scipy.sparse.eye_array(len(phase))).tocsc(), "MMD_AT_PLUS_A", 0
        )

    slight = 1e-4  # holds a plate that has no banks
    heights: Array = solver(slight).solve(load + slight * surface[band])
    pulled = solver(_PULL)
    for _ in range(_PULLS):
        heights = pulled.solve(load + _PULL * (heights + np.sin(phase - heights)))
    return heights
