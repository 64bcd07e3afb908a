"""The call that tophu and snaphu-py's users make."""

import functools
from collections.abc import Callable
from numbers import Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._snaphu_rules import clip_coherence, count_kept_components, is_on_another_scale
from insar_unwrap._types import Array
from insar_unwrap._unwrap import unwrap

# They tune SNAPHU's own solver, tiles and scratch files, and have no counterpart here.
_SNAPHU_SETTINGS = frozenset(
    {"cost", "phase_grad_window", "ntiles", "tile_overlap", "nproc", "tile_cost_thresh"}
    | {"min_region_size", "single_tile_reoptimize", "regrow_conncomps", "delete_scratch"}
)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _with_either_fourth_argument(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """tophu's fourth argument is `scratchdir`. snaphu-py's is `cost`, and it may then name a `scratchdir` too."""

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if len(arguments) >= 4:
            keywords.pop("scratchdir", None)
        return function(*arguments, **keywords)

    return call


@_with_either_fourth_argument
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
    min_conncomp_frac: float | None = None,
    **snaphu_settings: object,
) -> tuple[Any, Any]:
    """Stand in for tophu's `unwrap_func` or for `snaphu.unwrap`.

    Parameters
    ----------
    igram, coherence, nlooks, mask
        As for `unwrap`. Anything that can be sliced like a 2D array will do. `corr` is another name for `coherence`.
        Its stray values are clipped to 0 or 1, as SNAPHU clips them.
    unw, conncomp : optional
        Arrays or datasets to fill and return. Labels that are too high for the type of `conncomp` become 0.
    min_conncomp_frac : float, optional
        A component with less than this fraction of all pixels gets the label 0.
    scratchdir, init, **snaphu_settings
        Accepted and not used. snaphu-py's `cost` may stand in the place of `scratchdir`.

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
    fraction = _scalar(min_conncomp_frac) or 0
    if not isinstance(fraction, Real) or not 0 <= float(fraction) <= 1:
        raise InputError(f"min_conncomp_frac is {min_conncomp_frac!r}; give a fraction from 0 to 1")
    phase, coherence = _read(igram), _clipped(_read(corr if coherence is None else coherence))
    result = unwrap(phase, coherence, mask=_read(mask), nlooks=_scalar(nlooks))
    labels = result.conncomp.astype(np.uint32)
    sizes = np.bincount(result.conncomp.ravel())
    labels[labels > count_kept_components(sizes, float(fraction) * labels.size, _highest_label(conncomp))] = 0
    return _fill(unw, np.nan_to_num(result.phase, nan=0.0)), _fill(conncomp, labels)


def _scalar(value: Any) -> Any:
    """A number that was read from HDF5 or reduced by xarray is an array of no dimensions."""
    return np.asarray(value).item() if getattr(value, "ndim", None) == 0 else value


def _read(dataset: Any) -> Any:
    return dataset[:, :] if getattr(dataset, "ndim", None) == 2 else dataset


def _clipped(coherence: Any) -> Any:
    """Anything else is left for `unwrap` to take or refuse."""
    values: Any = coherence.data if hasattr(coherence, "dims") else coherence
    is_float = isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.ndim == 2
    return clip_coherence(values) if is_float and not is_on_another_scale(np.ma.filled(values, 0)) else coherence


def _highest_label(target: Any) -> int:
    dtype = np.dtype(getattr(target, "dtype", np.uint32))
    return int(np.iinfo(dtype if dtype.kind in "iu" else np.dtype(np.uint32)).max)


def _fill(target: Any, values: Array) -> Any:
    if target is None:
        return values
    target[:, :] = values
    return target
