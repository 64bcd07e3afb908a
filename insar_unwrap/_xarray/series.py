"""Keeping the volumes of a time series on one cycle."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import xarray as xr

from insar_unwrap._mri.series import keep_one_cycle
from insar_unwrap._types import Array


def steady_series(phase: xr.Variable, labels: xr.Variable, along: Hashable, space: Sequence[Hashable]) -> xr.Variable:
    """Each volume follows the one before it along `along`, wherever its cycle is clear."""
    series = [along, *space]
    steady: xr.Variable = xr.apply_ufunc(
        _steadied,
        phase,
        labels,
        input_core_dims=[series, series],
        output_core_dims=[series],
        output_dtypes=[phase.dtype],
        vectorize=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return steady.transpose(*phase.dims)


def _steadied(phase: Array, labels: Array) -> Array:
    phase = phase.copy()
    keep_one_cycle(phase, labels)
    return phase
