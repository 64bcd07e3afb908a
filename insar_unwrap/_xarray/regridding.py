"""Bringing a companion onto the phase's grid, a window at a time. The phase itself is never resampled."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array, Box
from insar_unwrap._xarray.attributes import NIFTI_HEADER
from insar_unwrap._xarray.frame import Frame
from insar_unwrap._xarray.grid import GRID_TOLERANCE, Plane, grid_of, other_grid, plane_difference, same_crs

# These may be resampled. Any other companion was measured with the phase, and must hold the same pixels.
_RESAMPLED = {"mask": "nearest pixel", "exclude": "nearest pixel", "estimate": "bilinear interpolation"}
# Places are converted exactly at every so many pixels, and interpolated in between.
_EXACT_EVERY = 16
_MOST_INTERPOLATION_ERROR = 0.01  # in the companion's pixels
# A centre on the line between two pixels goes to the same side whatever the rounding.
_TIE = 1e-6
# These bound the memory of one window, however fine the companion is.
_MOST_PLACED_AT_ONCE = 2**18
_MOST_READ_AT_ONCE = 2**22
_PROBES_A_SIDE = 129


@dataclass(frozen=True)
class Placement:
    """Where the phase's pixels lie among a companion's."""

    phase: Frame
    companion: Frame

    def exact(self, rows: Array, cols: Array) -> Array:
        """The companion's rows and columns, stacked."""
        crs = self.phase.grid.crs
        found: Array = np.stack(self.companion.pixels(*self.phase.places(rows, cols, crs), crs)) + _TIE
        return found

    def of_box(self, box: Box) -> Array:
        """As `exact`, for each centre in the box. Interpolation never moves one into another pixel."""
        centres = [np.arange(part.start, part.stop) + 0.5 for part in box]
        halves = [np.arange(part.start // _EXACT_EVERY * 2, (part.stop // _EXACT_EVERY + 1) * 2 + 1) for part in box]
        known = self.exact(*np.meshgrid(*(each * (_EXACT_EVERY / 2) for each in halves), indexing="ij"))
        nodes = known[:, ::2, ::2]
        with np.errstate(invalid="ignore"):
            error = np.abs(_between(nodes, *((each - each[0]) / 2 for each in halves)) - known).max()
        if not error < _MOST_INTERPOLATION_ERROR:  # across a pole, the date line or the edge of a projection
            return self.exact(*np.meshgrid(*centres, indexing="ij"))
        found = _between(nodes, *(at / _EXACT_EVERY - each[0] / 2 for at, each in zip(centres, halves, strict=True)))
        rows, cols = np.nonzero((np.abs(found - np.rint(found)) < 2 * error).any(0))
        if len(rows):
            found[:, rows, cols] = self.exact(centres[0][rows], centres[1][cols])
        return found

    def covered_share(self) -> float:
        """Roughly what share of the phase the companion covers; 0 only if they lie apart."""
        share = float(self.companion.holds(*self.exact(*self.phase.lattice(_PROBES_A_SIDE))).mean())
        reverse = Placement(self.companion, self.phase)
        is_small = not share and self.phase.holds(*reverse.exact(*self.companion.lattice(_PROBES_A_SIDE))).any()
        return 1 / _PROBES_A_SIDE**2 if is_small else share

    def has_same_pixels(self) -> bool:
        """Whether each of the phase's pixels is one of the companion's, in any order."""
        ours, theirs = self.phase.grid, self.companion.grid
        if ours.crs and theirs.crs and not same_crs(ours.crs, theirs.crs):
            return False
        assert ours.transform is not None and theirs.transform is not None
        found = self.exact(*self.phase.lattice(_PROBES_A_SIDE))
        is_as_large = math.isclose(abs(ours.transform.determinant), abs(theirs.transform.determinant), rel_tol=0.01)
        return bool(is_as_large and self.companion.holds(*found).all() and abs(found % 1 - 0.5).max() <= GRID_TOLERANCE)


def _between(nodes: Array, rows: Array, cols: Array) -> Array:
    """Interpolate the last two axes."""
    for axis, at in ((-1, cols), (-2, rows[:, None])):
        first = np.minimum(at.astype(int), nodes.shape[axis] - 2)
        nodes = nodes.take(first.ravel(), axis) + (at - first) * np.diff(nodes, axis=axis).take(first.ravel(), axis)
    return nodes


class Fit(NamedTuple):
    placement: Placement
    is_smooth: bool  # interpolated, rather than taken from the nearest pixel
    note: str


def fit(role: str, phase: xr.DataArray, other: xr.DataArray, plane: Plane, names: tuple[str, str]) -> Fit | None:
    """How to bring `other` onto the phase's grid: None if it is there already, and an error if it cannot be."""
    if (difference := plane_difference(phase, other, plane)) is None:
        return None

    def refusal(remedy: str) -> InputError:
        return other_grid(phase, other, plane, names, difference, remedy)

    if NIFTI_HEADER in phase.attrs:
        raise refusal("Resample it onto the scan, for instance with nibabel.processing.resample_from_to")
    if not set(plane) <= set(other.dims):
        raise refusal("Give its rows and columns the names of the phase's")
    frames = [Frame(grid_of(each, plane), (each.sizes[plane[0]], each.sizes[plane[1]])) for each in (phase, other)]
    for name, frame in zip(names, frames, strict=True):
        if frame.grid.transform is None:
            raise refusal(f"It cannot be placed, since {name} has no map grid; give it in the phase's own pixels")
    placement, crs = Placement(*frames), frames[1].grid.crs
    is_one_sided = bool(frames[0].grid.crs) != bool(crs)
    if placement.has_same_pixels() and (not is_one_sided or frames[0].shape == frames[1].shape):
        return Fit(placement, False, "holds the phase's pixels in another order or extent, and is taken in the phase's")
    if is_one_sided:
        raise refusal("It cannot be placed, since only one of them has a coordinate system; give both one, or neither")
    if not (share := placement.covered_share()) and role != "exclude":
        raise refusal("It lies elsewhere; check that it is the right file")
    if role not in _RESAMPLED:
        raise refusal(f"The {role} is never resampled unasked; do that with gdalwarp or rio.reproject_match")
    system = f" in {crs.to_string()[:40]}" if crs else ""
    note = f"brought onto the phase's grid from {' x '.join(map(str, frames[1].shape))}{system}, by {_RESAMPLED[role]}"
    if share < 1:
        note += f"; it covers about {share:.0%} of the phase" + (
            "" if role == "exclude" else ", and the rest is masked"
        )
    return Fit(placement, role == "estimate", note)


@dataclass(frozen=True)
class Regridded:
    """A companion's values on the phase's grid. Beyond the companion's edge they are NaN, or else False or 0."""

    values: Any  # whatever a tuple of slices can index
    axes: tuple[int, int]  # of the rows and the columns
    fit: Fit
    origin: tuple[int, int] = (0, 0)  # where `values` start, if they are only a part of the companion

    @property
    def shape(self) -> tuple[int, ...]:
        return _with_plane(self.values.shape, self.axes, self.fit.placement.phase.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.values.dtype
        return dtype

    def __getitem__(self, window: tuple[slice, ...]) -> Array:
        window = tuple(slice(*part.indices(size)[:2]) for part, size in zip(window, self.shape, strict=True))
        out = np.full([part.stop - part.start for part in window], np.nan if self.dtype.kind in "fc" else 0, self.dtype)
        if out.size:
            self._fill(np.moveaxis(out, self.axes, (-2, -1)), window, (window[self.axes[0]], window[self.axes[1]]))
        return out

    def _fill(self, out: Array, window: tuple[slice, ...], box: Box) -> None:
        pixels = math.prod(out.shape[-2:])
        if pixels <= _MOST_PLACED_AT_ONCE:
            found = self.fit.placement.of_box(box)
            inside = self.fit.placement.companion.holds(*found)
            if not inside.any():
                return
            rows, cols = found[0][inside], found[1][inside]
            span = _span(rows, cols, self.fit.placement.companion.shape, 1)
            if pixels == 1 or math.prod(part.stop - part.start for part in span) <= _MOST_READ_AT_ONCE:
                held = [slice(part.start - at, part.stop - at) for part, at in zip(span, self.origin, strict=True)]
                read = np.moveaxis(self.values[_with_plane(window, self.axes, held)], self.axes, (-2, -1))
                sample = _bilinear if self.fit.is_smooth else _nearest
                out[..., inside] = sample(read, rows - span[0].start, cols - span[1].start)
                return
        axis = int(out.shape[-1] > out.shape[-2])
        middle = box[axis].start + out.shape[axis - 2] // 2
        halves = slice(box[axis].start, middle), slice(middle, box[axis].stop)
        for part, half in zip(np.split(out, [middle - box[axis].start], axis - 2), halves, strict=True):
            self._fill(part, window, (box[0], half) if axis else (half, box[1]))


def _with_plane(items: Any, axes: tuple[int, int], plane: Any) -> tuple[Any, ...]:
    replaced = dict(zip(axes, plane, strict=True))
    return tuple(replaced.get(axis, item) for axis, item in enumerate(items))


def _span(rows: Array, cols: Array, shape: tuple[int, int], margin: int) -> Box:
    first, second = (
        slice(min(max(int(at.min()) - margin, 0), size - 1), max(min(int(at.max()) + margin + 1, size), 1))
        for at, size in zip((rows, cols), shape, strict=True)
    )
    return first, second


def _nearest(values: Array, rows: Array, cols: Array) -> Array:
    return values[..., rows.astype(int), cols.astype(int)]


def _bilinear(values: Array, rows: Array, cols: Array) -> Array:
    """The slope goes on through the outer half of a pixel at the edge. Beside no data, the nearest pixel serves."""
    height, width = values.shape[-2:]
    top, left = (np.clip(at - 0.5, 0, max(size - 2, 0)).astype(int) for at, size in ((rows, height), (cols, width)))
    down, across, right = rows - 0.5 - top, cols - 0.5 - left, np.minimum(left + 1, width - 1)
    with np.errstate(invalid="ignore"):
        upper, lower = (
            values[..., row, left] * (1 - across) + values[..., row, right] * across
            for row in (top, np.minimum(top + 1, height - 1))
        )
        smooth = upper * (1 - down) + lower * down
    return np.where(np.isfinite(smooth), smooth, _nearest(values, rows, cols))


def regrid(other: xr.DataArray, phase: xr.DataArray, plane: Plane, found: Fit) -> xr.DataArray:
    """`other` on the phase's coordinates; lazy if either is."""
    regridded = Regridded(other.data, (other.get_axis_num(plane[0]), other.get_axis_num(plane[1])), found)
    coords = {name: item for name, item in other.coords.items() if item.ndim and not set(item.dims) & set(plane)}
    attrs = {name: value for name, value in other.attrs.items() if name != "grid_mapping"}
    return xr.DataArray(on_blocks_of(phase, other.dims, plane, regridded), coords, other.dims, attrs=attrs)


def on_blocks_of(phase: xr.DataArray, dims: tuple[Hashable, ...], plane: Plane, windowed: Any) -> Any:
    """All of `windowed`: at once, or as a dask array with the phase's chunks."""
    whole = tuple(slice(0, size) for size in windowed.shape)
    is_lazy = dask.is_dask_collection(getattr(windowed, "values", None))
    if phase.chunks is None and not is_lazy:
        return windowed[whole]
    axes = dims.index(plane[0]), dims.index(plane[1])
    sizes = [phase.variable.chunksizes.get(dim, (phase.sizes[dim],)) for dim in plane]
    rows, cols = ([slice(end - size, end) for size, end in zip(each, np.cumsum(each), strict=True)] for each in sizes)
    shared = windowed if is_lazy else dask.delayed(windowed, traverse=False)

    def block(box: Box) -> Any:
        window = _with_plane(whole, axes, box)
        source = _part_for(windowed, box) if is_lazy else shared
        return da.from_delayed(source[window], [part.stop - part.start for part in window], windowed.dtype)

    return da.concatenate([da.concatenate([block((row, col)) for col in cols], axes[1]) for row in rows], axes[0])


def _part_for(regridded: Regridded, box: Box) -> Any:
    """A delayed `Regridded` over only those chunks of a lazy companion that the box needs."""
    placement = regridded.fit.placement
    probes = (np.linspace(part.start, part.stop, _EXACT_EVERY + 1) for part in box)
    found = placement.exact(*np.meshgrid(*probes, indexing="ij"))
    span = slice(0, placement.companion.shape[0]), slice(0, placement.companion.shape[1])
    if np.isfinite(found).all():
        longest_step = max(np.abs(np.diff(found, axis=axis)).max() for axis in (1, 2))
        span = _span(found[0], found[1], placement.companion.shape, math.ceil(longest_step) + 2)
    part = regridded.values[_with_plane((slice(None),) * regridded.values.ndim, regridded.axes, span)]
    empty = replace(regridded, values=None, origin=(span[0].start, span[1].start))
    return dask.delayed(replace)(dask.delayed(empty, traverse=False), values=part)
