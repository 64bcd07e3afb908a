"""Keeping the volumes of a time series on one cycle."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from insar_unwrap import _mri
from insar_unwrap._types import Array

_NAMES = ("unwrapped_phase", "conncomp", "branch_cuts")


def followed_in_time(
    variables: Mapping[str, xr.Variable], along: Hashable, space: Sequence[Hashable]
) -> dict[str, xr.Variable]:
    """The variables that change when each volume follows the one before it along `along`."""
    series, given = [along, *space], [variables[name] for name in _NAMES]
    outputs = xr.apply_ufunc(
        _followed,
        *given,
        input_core_dims=[series] * len(given),
        output_core_dims=[series] * len(given),
        output_dtypes=[variable.dtype for variable in given],
        vectorize=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return {name: output.transpose(*given[0].dims) for name, output in zip(_NAMES, outputs, strict=True)}


def _followed(phase: Array, labels: Array, cuts: Array) -> tuple[Array, Array, Array]:
    followed, trusted, cuts = phase.copy(), labels.copy(), cuts.copy()
    _mri.follow_in_time(followed, trusted)
    for index in range(len(phase)):
        if not np.array_equal(followed[index], phase[index], equal_nan=True):
            cuts[index] = _mri.branch_cuts(followed[index])
    return followed, trusted, cuts
