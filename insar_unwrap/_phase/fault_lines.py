"""Where a fault may go on beyond the end of its cut.

Where a fault's throw stays near whole cycles it leaves no mark. The forest closes that gap only if it is cheaper than
sending the ends to the border or the sea, and otherwise one whole side is on the wrong cycle. So a long, straight cut
that reaches the border or a hole is extended by a line, through which no component is joined.

Cells are listed by their flat index, so that those of a whole scene fit in memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.rasters.arithmetic import near
from insar_unwrap._phase.rasters.boxes import within
from insar_unwrap._phase.rasters.cells import CELL
from insar_unwrap._phase.rasters.flags import CUT, FAULT_LINE, USABLE, has
from insar_unwrap._phase.rasters.regions import join
from insar_unwrap._types import Array, Box

# In cells: a cut that runs straight for the first length is extended by the second.
STRAIGHT, EXTENSION = 7, 28
_ANGLES = np.arange(48) * (2 * np.pi / 48)
# For each heading, the rows and columns of the cells from STRAIGHT behind to EXTENSION ahead.
_LINES = np.rint(
    np.column_stack((np.sin(_ANGLES), np.cos(_ANGLES)))[:, None] * np.arange(-STRAIGHT, EXTENSION + 1)[:, None]
).astype(np.int64)
# The length of a row in a flat index. It is so long that no line runs round into the next row.
_ROW = 2**31


class CutCells(NamedTuple):
    cut: Array
    grounded: Array  # those in which a cut meets the border or a hole


def cut_cells(flags: Array, box: Box, scene_shape: tuple[int, ...]) -> CutCells:
    """`flags` cover this `box` of the scene."""
    places = np.flatnonzero(has(flags, CUT))
    rows, cols = (place + side.start for place, side in zip(np.divmod(places, flags.shape[1]), box, strict=True))
    grounded = (rows == 0) | (cols == 0) | (rows == scene_shape[0] - 1) | (cols == scene_shape[1] - 1)
    if len(places):
        grounded |= near(~has(flags, USABLE), 1).ravel()[places]
    cells = rows // CELL * _ROW + cols // CELL
    return CutCells(np.unique(cells), np.unique(cells[grounded]))


def fault_lines(parts: Sequence[CutCells]) -> Array:
    """The cells of the lines, in order, from those of the cuts in all parts of the scene."""
    cut, grounded = (np.unique(np.concatenate(column)) for column in zip(*parts, strict=True))
    if not len(grounded):
        return grounded

    def find(cells: Array) -> tuple[Array, Array]:
        place = np.searchsorted(cut, cells).clip(max=len(cut) - 1)
        return place, cut[place] == cells

    neighbour, is_cut = find(cut + np.array([[1], [_ROW - 1], [_ROW], [_ROW + 1]]))
    tree = join(len(cut), np.nonzero(is_cut)[1], neighbour[is_cut])[0]
    candidates = cut[np.isin(tree, tree[find(grounded)[0]]) & (np.bincount(tree)[tree] > STRAIGHT)]
    found = []
    for line in _LINES @ (_ROW, 1):
        ends = candidates[~find(candidates + line[STRAIGHT + 2])[1]]
        for behind in line[:STRAIGHT]:
            ends = ends[find(ends + behind)[1]]
        found.append((ends[:, None] + line[STRAIGHT:]).ravel())
    # Three cells wide, so that no diagonal passes between them.
    around = np.add.outer([-_ROW, 0, _ROW], [-1, 0, 1]).ravel()
    return np.unique(np.unique(np.concatenate(found))[:, None] + around)


def lines_in(lines: Array, box: Box) -> Array:
    rows, cols = (slice(side.start // CELL, (side.stop - 1) // CELL + 1) for side in box)
    band = lines[slice(*np.searchsorted(lines, (rows.start * _ROW, rows.stop * _ROW)))]
    inside: Array = band[(band % _ROW >= cols.start) & (band % _ROW < cols.stop)]
    return inside


def flag_fault_lines(flags: Array, box: Box, lines: Array) -> None:
    """`flags` cover this `box` of the scene."""
    lines = lines_in(lines, box)
    if len(lines):
        rows, cols = (slice(side.start // CELL * CELL, -(-side.stop // CELL) * CELL) for side in box)
        marked = np.zeros(((rows.stop - rows.start) // CELL, (cols.stop - cols.start) // CELL), np.uint8)
        marked[lines // _ROW - rows.start // CELL, lines % _ROW - cols.start // CELL] = FAULT_LINE
        flags |= marked.repeat(CELL, axis=0).repeat(CELL, axis=1)[within(box, (rows, cols))]
