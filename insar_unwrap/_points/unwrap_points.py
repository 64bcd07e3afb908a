"""Unwrapping a table of points that is given as arrays."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from insar_unwrap._errors import InputError
from insar_unwrap._network.dates import NO_LOOP, Network, network_of
from insar_unwrap._network.fitting import shifts_to_keep
from insar_unwrap._network.labels import numbered_by_size
from insar_unwrap._network.metrics import KEY, left_out_of
from insar_unwrap._network.placing import distinct_rows
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs, Layers, clean, phase_range, require_rasters, require_wrapped
from insar_unwrap._points.closure import close_points
from insar_unwrap._points.gridded import solve_points
from insar_unwrap._points.places import Places
from insar_unwrap._stacks import doubts_about, stack_totals
from insar_unwrap._threads import compute
from insar_unwrap._types import Array
from insar_unwrap._unwrap import as_array
from insar_unwrap._warnings import doubts_unsaid, warn_of_doubt

# Where another unwrapper's result differs from ours on fewer points than this, they get no label of their own.
_SMALLEST_SPLIT = 16


@dataclass(frozen=True, eq=False)
class PointsResult:
    """The unwrapped points, and their metrics.

    Attributes
    ----------
    phase, conncomp : arrays of the input's shape
        As in `UnwrapResult`.
    misclosed : (point,) uint16 array or None
        With `pairs`, how many of the point's loops still miss by a cycle.
    metrics : dict
        As for a raster or a stack. Valid and labelled pixels are points, and other counts are of the "grid".
    """

    phase: NDArray[np.float32]
    conncomp: NDArray[np.uint16]
    misclosed: NDArray[np.uint16] | None
    metrics: dict[str, Any]


class Table(NamedTuple):
    """A result as (raster, point) arrays, with the metrics of each raster."""

    phase: Array
    conncomp: Array
    misclosed: Array | None
    rows: list[dict[str, Any]]
    reference: int | None


def unwrap_points(
    phase: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    coherence: ArrayLike | None = None,
    *,
    pairs: Iterable[Sequence[Any]] | None = None,
    mask: ArrayLike | None = None,
    magnitude: ArrayLike | None = None,
    nlooks: float | None = None,
    method: str = "auto",
    cost: str = "statistical",
    reference: int | None = None,
    tile: int | tuple[int, int] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    estimate: ArrayLike | None = None,
) -> PointsResult:
    """Unwrap the phase of points that lie anywhere, such as persistent scatterers.

    Parameters
    ----------
    phase : (point,) or (raster, point) array
        Wrapped radians, or complex values.
    x, y : (point,) arrays
        In any one unit. Points may share a place, and one whose place is NaN is invalid.
    coherence, mask, magnitude, estimate : arrays, optional
        As for `unwrap`, with the shape of the phase or of `x`.
    pairs : (first, second) for each raster, optional
        Unwrap the rasters together, as `unwrap_network` does.
    reference : int, optional
        A valid point, counted from 0, that keeps its wrapped value.
    nlooks, method, cost, tile, seed, time_limit
        As for `unwrap`, on the grid that the points are put on.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).uniform(0, 100, (2, 3000))
    >>> result = unwrap_points(np.angle(np.exp(0.3j * x)), x, y, reference=int(x.argmin()))
    >>> bool(np.allclose(result.phase, 0.3 * x, atol=1e-4))
    True
    """
    options = Options(nlooks, method, cost, None, tile, seed, time_limit)
    given = Inputs(
        *(_in_memory(*each) for each in zip(Inputs._fields, (phase, coherence, mask, magnitude, estimate), strict=True))
    )
    network = None if pairs is None else network_of(pairs, len(np.atleast_2d(given.phase)))
    table = unwrap_table(given, x, y, network, options, reference)
    notes = {} if network is None or network.loops else {"notes": [NO_LOOP]}
    if given.phase.ndim == 1:
        return PointsResult(table.phase[0], table.conncomp[0], table.misclosed, table.rows[0] | notes)
    metrics = stack_totals([{"index": {"raster": raster}} | row for raster, row in enumerate(table.rows)])
    return PointsResult(table.phase, table.conncomp, table.misclosed, metrics | notes)


def unwrap_table(given: Inputs, x: Any, y: Any, network: Network | None, options: Options, reference: Any) -> Table:
    """Unwrap (raster, point) layers that are in memory. `reference` is as for `reference_point`."""
    shape = np.shape(given.phase)
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(f"phase has shape {shape}; give (point,) or (raster, point), with at least one point")
    x, y = _coordinate("x", x, shape[-1]), _coordinate("y", y, shape[-1])
    is_placed = np.isfinite(x) & np.isfinite(y)
    rasters, estimates = _each_raster(given, is_placed)
    has_data = np.array([layers.valid for layers in rasters])
    if network is not None:  # in which an empty or dropped pair needs no value at the reference
        has_data[[*network.dropped, *np.flatnonzero(~has_data.any(axis=1))]] = True
    if not callable(reference):
        _require_reference(reference, has_data)
    # Points with no data in any raster have no say in the grid. With none left, any one gives the empty result.
    is_used = np.any([layers.valid for layers in rasters], axis=0)
    is_used[0] |= not is_used.any()
    residuals = [
        layers._replace(phase=np.angle(np.exp(1j * (layers.phase - model)))) if given.estimate is not None else layers
        for layers, model in zip(rasters, estimates, strict=True)
    ]
    used = [_taken(layers, is_used) for layers in residuals]
    places = Places(*(np.where(is_placed, axis, 0)[is_used] for axis in (x, y)))
    with doubts_unsaid():
        solved = solve_points(used, places, network, options, given.estimate is not None)

    wrapped = np.array([layers.phase for layers in rasters])
    cycles, labels = np.full(wrapped.shape, np.nan), np.zeros(wrapped.shape, np.uint16)
    for raster, own in enumerate(solved):
        cycles[raster, is_used], labels[raster, is_used] = own.cycles, own.labels
        cycles[raster] += np.rint((estimates[raster] + residuals[raster].phase - wrapped[raster]) / math.tau)
    rows, left_out = [own.metrics for own in solved], {}
    misclosed = None if network is None else np.zeros(len(is_used), np.uint16)
    if network is not None and misclosed is not None and network.loops:
        unwrapped = (wrapped + math.tau * cycles)[:, is_used]
        closed = close_points(unwrapped, labels[:, is_used], places, network, left_out_of(rows))
        cycles[:, is_used] += closed.cycles
        labels[:, is_used] *= ~closed.is_moved
        misclosed[is_used], left_out = closed.misclosure.at_pixels, closed.left_out
        for pair, cause in left_out.items():
            rows[pair][KEY] |= {"left_out": cause.value, "bias": None}
    labels = np.array([numbered_by_size(np.bincount(own))[own] for own in labels])
    if (point := reference_point(reference, labels, has_data)) is not None:
        cycles += _shifts_at(cycles[:, point], network, left_out)[:, None]
    phase = (wrapped + math.tau * cycles).astype(np.float32)
    rows = [_of_points(*each, point) for each in zip(rows, rasters, labels, strict=True)]
    if network is not None and not network.loops:
        warnings.warn(NO_LOOP, stacklevel=3)
    for doubt in doubts_about(rows):
        warn_of_doubt(doubt, stacklevel=3)
    return Table(phase, labels, misclosed, rows, point)


def label_table(given: Inputs, x: Any, y: Any, options: Options) -> Array:
    """The labels of (raster, point) radians that were unwrapped elsewhere: ours, split where the two answers differ."""
    unwrapped = np.ma.filled(given.phase.astype(float), np.nan)
    with doubts_unsaid(), np.errstate(invalid="ignore"):
        ours = unwrap_table(given._replace(phase=np.angle(np.exp(1j * unwrapped))), x, y, None, options, None)
        differences = np.nan_to_num(np.rint((unwrapped - ours.phase) / math.tau)).astype(np.int64)
    labels = np.zeros_like(ours.conncomp)
    for raster, (own, difference) in enumerate(zip(ours.conncomp, differences, strict=True)):
        parts = (distinct_rows([own, difference])[1] + 1) * (own > 0)
        sizes = np.bincount(parts)
        is_crumb = (sizes[parts] < _SMALLEST_SPLIT) & (2 * sizes[parts] <= np.bincount(own)[own])
        parts[is_crumb] = 0
        labels[raster] = numbered_by_size(np.bincount(parts))[parts]
    return labels


def reference_point(reference: Any, labels: Array, has_data: Array) -> int | None:
    """The number of the reference, which is given as such, as None, or as a function that chooses it.

    That function is given the (raster, point) labels, and whether each point has data in every raster.
    """
    if callable(reference):
        return int(reference(labels, has_data.all(axis=0)))
    _require_reference(reference, has_data)
    return None if reference is None else int(reference)


def _shifts_at(cycles: Array, network: Network | None, left_out: Collection[int]) -> Array:
    """The cycles that bring each raster onto a reference at which it has been given these `cycles`."""
    if network is None:
        return -cycles
    shifts: Array = network.sign * shifts_to_keep(network.sign * cycles, network.graph, left_out)
    return shifts


def _of_points(of_grid: dict[str, Any], layers: Layers, labels: Array, reference: int | None) -> dict[str, Any]:
    """One raster's metrics, from those of its grid."""
    return of_grid | {
        "components": int(labels.max()),
        "valid_pixels": int(layers.valid.sum()),
        "labelled_pixels": int(np.count_nonzero(labels)),
        "options": of_grid["options"] | {"reference": reference},
    }


def _in_memory(name: str, layer: Any) -> Any:
    return compute(as_array(name, layer))[0]


def _coordinate(name: str, given: Any, count: int) -> Array:
    values = _in_memory(name, given)
    if values is None or values.shape != (count,) or values.dtype.kind not in "iuf":
        found = "is None" if values is None else f"has shape {values.shape} and dtype {values.dtype}"
        raise InputError(f"{name} {found}; give a real number for each of the phase's {count} points")
    filled: Array = np.ma.filled(values.astype(np.float64), np.nan)
    return filled


def _each_raster(given: Inputs, is_placed: Array) -> tuple[list[Layers], list[Array | float]]:
    """Checked and cleaned as rasters of one row, and the estimate of each."""
    shape, rasters, estimates = given.phase.shape, [], []
    for name, layer in given._asdict().items():
        if layer is not None and layer.shape not in (shape, shape[-1:]):
            raise InputError(f"{name} has shape {layer.shape} but phase has {shape}; give a value for each point")
    for raster in range(len(np.atleast_2d(given.phase))):
        inputs = Inputs(*(None if x is None else x[None] if x.ndim == 1 else x[None, raster] for x in given))
        require_rasters(inputs)
        layers = clean(inputs._replace(mask=is_placed * (1 if inputs.mask is None else inputs.mask)))
        require_wrapped(*phase_range(layers))
        rasters.append(_taken(layers, 0))
        estimates.append(0.0 if inputs.estimate is None else np.where(layers.valid, inputs.estimate, 0.0)[0])
    return rasters, estimates


def _taken(layers: Layers, index: Any) -> Layers:
    return Layers._make(None if layer is None else layer[index] for layer in layers)


def _require_reference(reference: Any, has_data: Array) -> None:
    count = has_data.shape[1]
    if reference is None:
        return
    if not isinstance(reference, Integral) or isinstance(reference, bool) or not 0 <= int(reference) < count:
        raise InputError(f"reference is {reference!r}; give the number of a point, from 0 to {count - 1}")
    if not has_data[:, int(reference)].all():
        raise InputError(f"reference is {reference}, a point that is masked or has no data; choose a valid point")
