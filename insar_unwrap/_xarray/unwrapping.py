"""Unwrapping and labelling every plane of a scene, and dressing the results as xarray."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from dataclasses import asdict
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from insar_unwrap import _tiling
from insar_unwrap._errors import InputError
from insar_unwrap._mri.slices import align_slices
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._phase.metrics import NOTHING_VALID
from insar_unwrap._unwrap import label, unwrap
from insar_unwrap._xarray import metrics
from insar_unwrap._xarray.attributes import SLICE_DIM, inherited
from insar_unwrap._xarray.scene import Scene

VARIABLES = {
    "unwrapped_phase": {"long_name": "unwrapped phase", "units": "radians"},
    "conncomp": {"long_name": "connected component, 0 where invalid or not trusted"},
    "residues": {"long_name": "residue charge"},
    "branch_cuts": {"long_name": "phase jump to the next pixel"},
}


def unwrap_scene(scene: Scene, options: Options, align: Hashable | bool | None) -> xr.Dataset:
    along = _slice_dim(scene, align, options)
    room = metrics.room_for(_tiling.count_tiles(_plane_shape(scene), options))
    if scene.is_lazy:
        results = [_unwrap_lazily(layers, options, room) for _, layers in scene.planes()]
    else:
        results = _each_plane(scene, partial(_unwrap_now, options=options, room=room))
        if scene.stack and all(np.isnan(result[0]).all() for result in results):
            warnings.warn(f"{NOTHING_VALID}, so the result is all NaN; check the mask and nodata", stacklevel=3)
    *rasters, texts = zip(*results, strict=True)
    variables = dict(zip(VARIABLES, map(scene.assemble, rasters), strict=True))
    if along is not None:
        variables |= _aligned(variables["unwrapped_phase"], variables["conncomp"], [along, *scene.plane])
    result = xr.Dataset({name: scene.describe(item, **VARIABLES[name]) for name, item in variables.items()})
    result.coords[metrics.NAME] = ((*scene.stack, metrics.BYTE_DIM), scene.pile(texts))
    return metrics.simplified(result).assign_attrs(inherited(scene.phase, scene.layers))


def label_scene(scene: Scene, options: Options) -> xr.DataArray:
    if scene.is_lazy:
        planes = [_regular(_tiling.label_lazy(Inputs(*layers), options)) for _, layers in scene.planes()]
    else:
        planes = _each_plane(scene, partial(_label_now, options=options))
    attrs = VARIABLES["conncomp"] | inherited(scene.phase, scene.layers)
    return scene.describe(scene.assemble(planes), **attrs).rename("conncomp")


def _plane_shape(scene: Scene) -> tuple[int, int]:
    return scene.phase.sizes[scene.plane[0]], scene.phase.sizes[scene.plane[1]]


def _unwrap_lazily(layers: tuple[Any, Any, Any, Any], options: Options, room: int) -> tuple[Any, ...]:
    *rasters, report = _tiling.unwrap_lazy(Inputs(*layers), options)
    text = dask.delayed(metrics.encode, pure=True)(report, room)
    return *map(_regular, rasters), da.from_delayed(text, (room,), np.uint8)


def _regular(array: Any) -> Any:
    """Zarr refuses a last chunk that is larger than the others, and the last tile can be a line larger."""
    return array.rechunk(tuple(sizes[0] for sizes in array.chunks))


def _unwrap_now(layers: tuple[Any, Any, Any, Any], options: Options, room: int) -> tuple[Any, ...]:
    phase, coherence, mask, magnitude = layers
    result = unwrap(phase, coherence, mask=mask, magnitude=magnitude, **asdict(options))
    return result.phase, result.conncomp, result.residues, result.branch_cuts, metrics.encode(result.metrics, room)


def _label_now(layers: tuple[Any, Any, Any, Any], options: Options) -> Any:
    phase, coherence, mask, magnitude = layers
    return label(phase, coherence, mask=mask, magnitude=magnitude, nlooks=options.nlooks, tile=options.tile)


def _each_plane(scene: Scene, work: Callable[[Any], Any]) -> list[Any]:
    if not scene.stack:
        return [work(layers) for _, layers in scene.planes()]
    tasks = [
        dask.delayed(partial(_naming_plane, work, place, layers), pure=False)() for place, layers in scene.planes()
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NOTHING_VALID)  # empty slices are ordinary at the ends of a volume
        return list(dask.compute(*tasks))


def _naming_plane(work: Callable[[Any], Any], place: dict[Hashable, int], layers: Any) -> Any:
    try:
        return work(layers)
    except InputError as error:
        raise InputError(", ".join(f"{dim} {index}" for dim, index in place.items()) + f": {error}") from error


def _slice_dim(scene: Scene, align: Hashable | bool | None, options: Options) -> Hashable | None:
    marked = scene.phase.attrs.get(SLICE_DIM)
    if align is False or (align is None and (marked not in scene.stack or options.reference is not None)):
        return None
    if align is None or align is True:
        align = marked if marked in scene.stack else next(iter(scene.stack)) if len(scene.stack) == 1 else align
    if not isinstance(align, Hashable) or align not in scene.stack:
        raise InputError(
            f"align_slices is {align!r}; give False, or one of the stack's dimensions {tuple(scene.stack)}"
        )
    if options.reference is not None:
        raise InputError("reference fixes the cycle of every slice, and align_slices changes it; give one of them")
    return align


def _aligned(phase: xr.Variable, labels: xr.Variable, space: list[Hashable]) -> dict[str, xr.Variable]:
    outputs = xr.apply_ufunc(
        align_slices,
        phase,
        labels,
        input_core_dims=[space, space],
        output_core_dims=[space] * 3,
        output_dtypes=[np.float32, np.uint16, bool],
        vectorize=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    names = ("unwrapped_phase", "conncomp", "branch_cuts")
    return {name: output.transpose(*phase.dims) for name, output in zip(names, outputs, strict=True)}
