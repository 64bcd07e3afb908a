"""Where the points lie: their spacing, their neighbours, and the grids that hold them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from insar_unwrap._types import Array

NEIGHBOURS = 8  # from which a point's spacing is taken
# A grid has at most so many cells for each point and so many in all, but may always have the third number.
_CELLS_A_POINT, _MOST_CELLS, _SMALL_GRID = 16, 2**24, 2**16
# In cells. An empty band is narrowed to this, which is still too wide to cross, so that a stray point costs nothing.
_WIDEST_GAP = 256


class Cells(NamedTuple):
    """One grid."""

    side: float
    shape: tuple[int, int]
    filled: Array  # the flat index of each cell that holds a point
    of_points: Array  # the place in `filled` of each point's cell

    def sums(self, values: Array) -> Array:
        return np.bincount(self.of_points, values, len(self.filled))

    def raster(self, values: Array) -> Array:
        """From a value for each filled cell. The others are NaN."""
        raster = np.full(self.shape, np.nan, np.float32)
        raster.ravel()[self.filled] = values
        return raster

    def at_points(self, raster: Array) -> Array:
        values: Array = raster.ravel()[self.filled][self.of_points]
        return values

    def from_nearest(self, values: Array, is_known: Array) -> Array:
        """For each point, the value of a known one in the nearest cell that has any."""
        raster = np.full(self.shape, np.nan, np.float32)
        raster.ravel()[self.filled[self.of_points[is_known]]] = values[is_known]
        rows, cols = scipy.ndimage.distance_transform_edt(np.isnan(raster), return_distances=False, return_indices=True)
        nearest: Array = raster[self.at_points(rows), self.at_points(cols)]
        return nearest


class Places:
    """Of at least one point. Points at one spot are one site, so that repeats do not shrink the spacing."""

    def __init__(self, x: Array, y: Array) -> None:
        spots, self.site_of_points = np.unique(x + 1j * y, return_inverse=True)
        self.sites = _along_axes(np.column_stack([spots.real, spots.imag]))
        self._tree = scipy.spatial.KDTree(self.sites, balanced_tree=False)
        distances, self.nearest = self.around(np.arange(len(spots)), NEIGHBOURS)
        # The side of the ground that each site has to itself, which is exact where the sites form a square lattice.
        spacings = distances[:, -1] * np.sqrt(4 / distances.shape[1]) if len(spots) > 1 else np.ones(1)
        self.spacing = float(np.median(spacings))

    def around(self, sites: Array, count: int) -> tuple[Array, Array]:
        """The distances and numbers of the other sites nearest to each of these."""
        distances, found = self._tree.query(self.sites[sites], range(1, min(count + 1, len(self.sites)) + 1))
        return distances[:, 1:], found[:, 1:].astype(np.int32)

    def grid(self, side: float | None = None) -> Cells:
        """By default it has about one site to a cell where the sites are as dense as most."""
        side = side or self.spacing
        most = max(min(_CELLS_A_POINT * len(self.sites), _MOST_CELLS), _SMALL_GRID)
        while True:
            cols, rows = (_lines(axis / side) for axis in self.sites.T)
            shape = int(rows.max()) + 1, int(cols.max()) + 1
            if shape[0] * shape[1] <= most:
                break
            side *= max(np.sqrt(shape[0] * shape[1] / most), 1.05)
        filled, of_sites = np.unique(rows * shape[1] + cols, return_inverse=True)
        return Cells(side, shape, filled, of_sites[self.site_of_points])


def _along_axes(sites: Array) -> Array:
    """From their middle, and turned if they lie in a slanting strip, as along a railway."""
    # A value that a site has, so that a lattice falls on the cells' centres.
    centred: Array = sites - np.quantile(sites, 0.5, axis=0, method="lower")
    turned: Array = centred @ np.linalg.eigh(centred.T @ centred)[1]
    return turned if 2 * np.ptp(turned, axis=0).prod() < np.ptp(centred, axis=0).prod() else centred


def _lines(places: Array) -> Array:
    lines, which = np.unique(np.rint(places), return_inverse=True)
    return np.cumsum(np.diff(lines, prepend=lines[0]).clip(0, _WIDEST_GAP)).astype(np.int64)[which]


def commonest_by_label(cycles: Array, labels: Array, columns: int) -> Array:
    """For labels 0 to `columns` - 1, the commonest of these whole numbers; 0 for label 0."""
    found = np.zeros(columns, np.int64)
    if (is_labelled := labels > 0).any():
        values, which = np.unique(cycles[is_labelled], return_inverse=True)
        keys, counts = np.unique(labels[is_labelled].astype(np.int64) * len(values) + which, return_counts=True)
        # Of several assignments to one label the last holds.
        label, value = np.divmod(keys[np.argsort(counts, kind="stable")], len(values))
        found[label] = values[value]
    return found
