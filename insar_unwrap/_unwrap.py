"""Unwrapping and labelling of arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
from numpy.typing import ArrayLike, NDArray

from insar_unwrap import _tiling
from insar_unwrap._errors import InputError
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs, require_rasters, require_reference_inside
from insar_unwrap._phase.pipeline import label_raster, unwrap_raster
from insar_unwrap._threads import compute, thread_count

# Corners are counted in 32 bits, and a larger scene would need over 10 GB in one piece.
_MOST_UNTILED_PIXELS = 2**28


@dataclass(frozen=True, eq=False)
class UnwrapResult:
    """The rasters of one unwrapping, each of the input's shape, and its metrics.

    Attributes
    ----------
    phase : float32 array
        The input plus a whole number of cycles at every valid pixel, and NaN elsewhere.
    conncomp : uint16 array
        Regions within which the cycle can be trusted: 1, 2, ... from the largest. 0 is invalid or not trusted.
    residues : int8 array
        The charge of each loop of four valid input pixels, at its upper left pixel.
    branch_cuts : bool array
        True where `phase` jumps by more than π to the next pixel on the right or below.
    metrics : dict
        Counts, the forest's cost and bound, the options, and a row for each tile. It can be written as JSON.
    """

    phase: NDArray[np.float32]
    conncomp: NDArray[np.uint16]
    residues: NDArray[np.int8]
    branch_cuts: NDArray[np.bool_]
    metrics: dict[str, Any]


def unwrap(
    phase: ArrayLike,
    coherence: ArrayLike | None = None,
    *,
    mask: ArrayLike | None = None,
    magnitude: ArrayLike | None = None,
    nlooks: float | None = None,
    method: str = "auto",
    cost: str = "statistical",
    reference: tuple[int, int] | None = None,
    tile: int | tuple[int, int] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    estimate: ArrayLike | None = None,
) -> UnwrapResult:
    """Unwrap a 2D raster of phase.

    Parameters
    ----------
    phase : 2D array
        Wrapped radians, or a complex interferogram. A pixel is invalid where it is a complex zero, where the
        phase and the coherence are both 0, or where any input is NaN, infinite or masked.
    coherence : 2D array, optional
        From 0 to 1, or uint8 from 0 to 255. Values up to 1.5 count as 1.
    mask : 2D array, optional
        True, or not zero, where the pixel is valid.
    magnitude : 2D array, optional
        Stands in for a missing coherence, at any scale. That of a complex `phase` is the default.
    nlooks : float, optional
        The independent looks in each pixel. If omitted they are estimated from the noise.
    method : {"auto", "hils", "exact", "matching", "goldstein"}
        The solver for the forest. The last two are baselines.
    cost : {"statistical", "euclidean"}
        What a cut costs: how unlikely the data make it, or its length.
    reference : (row, col), optional
        A valid pixel that keeps its wrapped value. If omitted, the mean number of cycles added is nearest to 0.
    tile : int or (rows, cols), optional
        Work in tiles of this size, on dask. By default a scene in memory is one tile.
    seed : int
        The same input, options and seed give the same result.
    time_limit : float, optional
        Seconds for the solver, shared among the tiles. The result then depends on the machine's speed.
    estimate : 2D array, optional
        Unwrapped radians near the answer, such as a slip model, topography or an earlier result. It guides the
        unwrapping except where the phase is clearer without it, and each component lands on the cycle nearest to it.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Examples
    --------
    >>> ramp = 0.5 * np.arange(100) * np.ones((20, 1))
    >>> result = unwrap(np.angle(np.exp(1j * ramp)), reference=(0, 0))
    >>> bool(np.allclose(result.phase, ramp, atol=1e-4))
    True
    """
    options = Options(nlooks, method, cost, reference, tile, seed, time_limit)
    return unwrap_inputs(_as_inputs("phase", phase, coherence, mask, magnitude, estimate), options)


def unwrap_inputs(inputs: Inputs, options: Options) -> UnwrapResult:
    """`unwrap`, for 2D arrays and options that have been checked."""
    if _needs_dask(inputs, options):
        return UnwrapResult(*compute(*_tiling.unwrap_lazy(inputs, options)))
    require_reference_inside(options.reference, inputs.phase.shape)
    return UnwrapResult(*unwrap_raster(inputs, options, thread_count()))


def label(
    unwrapped: ArrayLike,
    coherence: ArrayLike | None = None,
    *,
    mask: ArrayLike | None = None,
    magnitude: ArrayLike | None = None,
    nlooks: float | None = None,
    tile: int | tuple[int, int] | None = None,
) -> NDArray[np.uint16]:
    """Label the regions within which phase that was unwrapped elsewhere keeps to one cycle.

    Parameters
    ----------
    unwrapped : 2D array
        Radians. NaN marks no data.
    coherence, mask, magnitude, nlooks, tile
        As for `unwrap`.

    Returns
    -------
    uint16 array
        1, 2, ... from the largest region. 0 is invalid or not trusted.

    Examples
    --------
    >>> ramp = 0.5 * np.arange(100) * np.ones((60, 1))
    >>> ramp[:, 60:] += 2 * np.pi
    >>> label(ramp)[0, [10, 90]].tolist()
    [1, 2]
    """
    options = Options(nlooks=nlooks, tile=tile)
    inputs = _as_inputs("unwrapped", unwrapped, coherence, mask, magnitude, None)
    labels: NDArray[np.uint16]
    if _needs_dask(inputs, options):
        (labels,) = compute(_tiling.label_lazy(inputs, options))
    else:
        labels = label_raster(inputs, options, thread_count())
    return labels


def _as_inputs(name: str, *layers: Any) -> Inputs:
    if layers[0] is None:
        raise InputError(f"{name} is None; give a 2D array")
    inputs = Inputs(*(as_array(*each) for each in zip((name, *Inputs._fields[1:]), layers, strict=True)))
    require_rasters(inputs, name)
    return inputs


def as_array(name: str, layer: Any) -> Any:
    if hasattr(layer, "dims"):
        layer = layer.data
    if layer is None or np.ma.isMaskedArray(layer) or dask.is_dask_collection(layer):
        return layer
    try:
        return np.asarray(layer)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers; give an array") from error


def _needs_dask(inputs: Inputs, options: Options) -> bool:
    if any(map(dask.is_dask_collection, inputs)) or inputs.phase.size > _MOST_UNTILED_PIXELS:
        return True
    return options.tile is not None and _tiling.count_tiles(inputs.phase.shape, options) > 1
