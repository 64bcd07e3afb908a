"""Unwrapping a network of pairs that is given as arrays."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from insar_unwrap._errors import InputError
from insar_unwrap._network.dates import NO_LOOP, network_of
from insar_unwrap._network.plan import unwrap_network_lazily
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._stacks import doubts_about, stack_totals
from insar_unwrap._threads import compute
from insar_unwrap._unwrap import as_array
from insar_unwrap._warnings import doubts_unsaid, warn_of_doubt


@dataclass(frozen=True, eq=False)
class NetworkResult:
    """The rasters of a network, and its metrics.

    Attributes
    ----------
    phase, conncomp, residues, branch_cuts : (pair, row, col) arrays
        As in `UnwrapResult`.
    misclosed : (row, col) uint16 array
        How many of the pixel's loops still miss by a cycle, once each pair's bias is taken out.
    metrics : dict
        Totals, a row for each pair under "slices", and a row for each date under "network".
    """

    phase: NDArray[np.float32]
    conncomp: NDArray[np.uint16]
    residues: NDArray[np.int8]
    branch_cuts: NDArray[np.bool_]
    misclosed: NDArray[np.uint16]
    metrics: dict[str, Any]


def unwrap_network(
    phase: ArrayLike,
    coherence: ArrayLike | None = None,
    *,
    pairs: Iterable[Sequence[Any]],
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
) -> NetworkResult:
    """Unwrap pairs over the same dates together, so that their loops close.

    A pair is moved only where it could have failed by itself. One that cannot be reconciled with the others is left as
    it was alone, and is named in a warning.

    Parameters
    ----------
    phase : (pair, row, col) array
        Wrapped radians, or complex interferograms.
    pairs : (first, second) for each pair
        Dates, numbers or strings that sort in time. A pair's phase is the second's less the first's, or the reverse
        throughout.
    coherence, mask, magnitude, estimate : arrays, optional
        As for `unwrap`, with a raster for each pair or one for all.
    reference : (row, col), optional
        A pixel that is valid in every pair. The shortest pairs keep their wrapped values there, and the others take
        the cycles that close their loops.
    nlooks, method, cost, tile, seed, time_limit
        As for `unwrap`, for each pair.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Examples
    --------
    >>> rate = 2.0 * np.arange(100) * np.ones((50, 1))  # twice this is too steep to unwrap by itself
    >>> wrapped = np.angle(np.exp(1j * np.array([rate, rate, 2 * rate])))
    >>> result = unwrap_network(wrapped, pairs=[(0, 1), (1, 2), (0, 2)], reference=(0, 0))
    >>> bool(np.allclose(result.phase[2], 2 * rate, atol=1e-3))
    True
    """
    options = Options(nlooks, method, cost, reference, tile, seed, time_limit)
    rasters = _each_pair(Inputs(phase, coherence, mask, magnitude, estimate))
    network = network_of(pairs, len(rasters))
    lazy = unwrap_network_lazily(rasters, network, options)
    with doubts_unsaid():
        phase, labels, residues, cuts, misclosed, rows = compute(*lazy[:4], lazy.misclosed, lazy.metrics)
    metrics = stack_totals([{"index": {"pair": pair}} | row for pair, row in enumerate(rows)])
    if not network.loops:
        warnings.warn(NO_LOOP, stacklevel=2)
        metrics["notes"] = [NO_LOOP]
    for doubt in doubts_about(rows):
        warn_of_doubt(doubt, stacklevel=2)
    return NetworkResult(phase, labels, residues, cuts, misclosed, metrics)


def _each_pair(given: Inputs) -> list[Inputs]:
    stack = Inputs(*map(as_array, Inputs._fields, given))
    shape = np.shape(stack.phase)
    if len(shape) != 3 or 0 in shape:
        raise InputError(f"phase has shape {shape}; give (pair, row, col), with at least one pair and one pixel")
    for name, layer in stack._asdict().items():
        if layer is not None and layer.shape not in (shape, shape[1:]):
            raise InputError(f"{name} has shape {layer.shape} but phase has {shape}; give that shape, or {shape[1:]}")
    return [Inputs(*(x if x is None or x.ndim == 2 else x[pair] for x in stack)) for pair in range(shape[0])]
