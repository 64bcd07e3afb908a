"""The call that tophu and snaphu-py's users make."""

from typing import Any

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array
from insar_unwrap._unwrap import unwrap

# They tune SNAPHU's own solver, tiles and scratch files, and have no counterpart here.
_SNAPHU_SETTINGS = frozenset(
    {"cost", "min_conncomp_frac", "phase_grad_window", "ntiles", "tile_overlap", "nproc", "tile_cost_thresh"}
    | {"min_region_size", "single_tile_reoptimize", "regrow_conncomps", "delete_scratch"}
)


def unwrap_callback(
    igram: Any,
    coherence: Any = None,
    nlooks: float | None = None,
    scratchdir: object = None,
    init: object = None,
    *,
    corr: Any = None,
    mask: Any = None,
    unw: Any = None,
    conncomp: Any = None,
    **snaphu_settings: object,
) -> tuple[Any, Any]:
    """Stand in for tophu's `unwrap_func` or for `snaphu.unwrap`.

    Parameters
    ----------
    igram, coherence, nlooks, mask
        As for `unwrap`. Anything that can be sliced like a 2D array will do. `corr` is another name for `coherence`.
    unw, conncomp : optional
        Arrays or datasets to fill and return.
    scratchdir, init, **snaphu_settings
        Accepted and not used.

    Returns
    -------
    unw : float32 array
        0 where there is no data, since those callers do not expect NaN.
    conncomp : uint32 array
    """
    if unknown := sorted(snaphu_settings.keys() - _SNAPHU_SETTINGS):
        raise TypeError(f"unwrap_callback() got an unexpected keyword argument {unknown[0]!r}")
    if coherence is not None and corr is not None:
        raise InputError("coherence and corr are two names for one argument; give one of them")
    result = unwrap(_read(igram), _read(corr if coherence is None else coherence), mask=_read(mask), nlooks=nlooks)
    return _fill(unw, np.nan_to_num(result.phase, nan=0.0)), _fill(conncomp, result.conncomp.astype(np.uint32))


def _read(dataset: Any) -> Any:
    return dataset[:, :] if getattr(dataset, "ndim", None) == 2 else dataset


def _fill(target: Any, values: Array) -> Any:
    if target is None:
        return values
    target[:, :] = values
    return target
