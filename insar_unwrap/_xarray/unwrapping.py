"""Unwrapping and labelling every plane of a scene, and dressing the results as xarray."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from insar_unwrap import _mri, _network, _tiling
from insar_unwrap._errors import InputError
from insar_unwrap._network.dates import NO_LOOP, Network
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._phase.metrics import LITTLE_TRUSTED, NOTHING_VALID
from insar_unwrap._stacks import doubts_about
from insar_unwrap._threads import compute
from insar_unwrap._unwrap import label, unwrap
from insar_unwrap._warnings import LEFT_OUT, doubts_unsaid
from insar_unwrap._xarray import metrics
from insar_unwrap._xarray.attributes import (
    HEADER,
    LABEL_ATTRS,
    POSITIVE_PHASE,
    SLICE_DIM,
    WRAP_ABOUT,
    inherited,
    source_header,
    source_notes,
    with_notes,
)
from insar_unwrap._xarray.network import MISCLOSED, network_along
from insar_unwrap._xarray.referencing import DISPLACEMENT, Referencing, displacement, find_reference
from insar_unwrap._xarray.scene import Scene
from insar_unwrap._xarray.series import followed_in_time
from insar_unwrap._xarray.volumes import unwrap_volumes

VARIABLES: dict[str, dict[str, Any]] = {
    "unwrapped_phase": {"long_name": "unwrapped phase", "units": "radians"},
    "conncomp": LABEL_ATTRS,
    "residues": {"long_name": "residue charge"},
    "branch_cuts": {"long_name": "phase jump to the next pixel"},
}
DOUBTS = f"{NOTHING_VALID}|{LITTLE_TRUSTED}|{LEFT_OUT}"  # how the warnings of `doubts_about` start
# Beyond this, a value that is declared to be radians is more likely a fill such as -9999, and is still refused.
MOST_RADIANS = 9000.0
_TIME = "volume"  # the fourth dimension of a NIfTI file
_ROUNDING = 0.04  # in radians: what lies this little outside the cycle stays as it is


def unwrap_scene(
    scene: Scene,
    options: Options,
    align: Hashable | bool | None,
    referencing: Referencing | None = None,
    pairs: Any = None,
) -> xr.Dataset:
    how, notes = referencing or Referencing(), []
    scene = replace(scene, phase=wrapped(scene.phase))
    network = None if pairs is None else network_along(scene.phase, list(scene.stack), pairs)
    if how.reference_at is not None:
        if options.reference is not None:
            raise InputError("`reference=` and `reference_at=` each choose the reference; give one of them")
        reference, note = find_reference(scene, how, options)
        options, notes = replace(options, reference=reference), [note]
    if network is None:
        variables, reports = _each_alone(scene, options, align, how.wavelength is not None)
    else:
        if align not in (None, False):
            raise InputError("align_slices is for the slices of a volume; leave it out with pairs")
        variables, reports = _together(scene, network, options, how.wavelength is not None)
        if not network.loops:
            warnings.warn(NO_LOOP, stacklevel=3)
            notes.append(NO_LOOP)
    if scene.stack and not scene.is_lazy:
        for doubt in doubts_about(reports):
            warnings.warn(doubt, stacklevel=3)
    if how.wavelength is not None:
        variables["displacement"], note = displacement(variables["displacement"], options.reference is not None, how)
        notes.append(note)
    if network is not None and "coherence" in scene.others:  # a time series weighs the pairs by it
        variables["coherence"] = scene.unit_coherence()
    attrs = VARIABLES | {"misclosed": MISCLOSED, "displacement": DISPLACEMENT, "coherence": {"long_name": "coherence"}}
    result = xr.Dataset({name: scene.describe(item, **attrs[name]) for name, item in variables.items()})
    result.attrs = inherited(with_notes(scene.phase, notes), scene.layers)
    if how.positive_phase != Referencing.positive_phase:
        result.attrs[POSITIVE_PHASE] = how.positive_phase
    if how.wavelength is not None:
        result.attrs[HEADER] = json.dumps(source_header(result) | {"WAVELENGTH": str(how.wavelength)})
    return metrics.with_texts(result, _texts(scene, reports, source_notes(result)))


def _each_alone(
    scene: Scene, options: Options, align: Hashable | bool | None, is_relative: bool
) -> tuple[dict[str, xr.Variable], Any]:
    """The variables and each plane's metrics. With `is_relative`, "displacement" is the phase less the reference's."""
    along = _slice_dim(scene, align, options)
    variables, reports = _unwrapped(scene, along, options)
    if along is not None and _TIME in scene.stack and along != _TIME:
        variables |= followed_in_time(variables, _TIME, [along, *scene.plane])
    if is_relative:
        variables["displacement"] = variables["unwrapped_phase"]
    if is_relative and options.reference is not None:
        # The reference keeps its wrapped value. Taking that from the input lets no tile wait for another.
        there = scene.phase.variable.isel(dict(zip(scene.plane, options.reference, strict=True)))
        there = there.copy(data=np.angle(there.data)) if there.dtype.kind == "c" else there
        variables["displacement"] = variables["unwrapped_phase"] - there
    return variables, reports


def _together(
    scene: Scene, network: Network, options: Options, is_relative: bool
) -> tuple[dict[str, xr.Variable], Any]:
    """The same for a network."""
    *rasters, reports = _network.unwrap_network_lazily([layers for _, layers in scene.planes()], network, options)
    arrays = dict(zip((*VARIABLES, "displacement", "misclosed"), rasters, strict=True))
    if not is_relative:
        del arrays["displacement"]
    if scene.is_lazy:
        arrays = {name: _regular(array) for name, array in arrays.items()}
    else:
        with doubts_unsaid():
            arrays, reports = compute(arrays, reports)
    dims = (*scene.stack, *scene.plane)
    variables = {name: xr.Variable(dims[-array.ndim :], array) for name, array in arrays.items()}
    return {name: item.transpose(*scene.phase.dims, missing_dims="ignore") for name, item in variables.items()}, reports


def _unwrapped(scene: Scene, along: Hashable | None, options: Options) -> tuple[dict[str, xr.Variable], Sequence[Any]]:
    """The rasters, and each plane's metrics. `along` is the dimension of any slices to bring onto one cycle."""
    if along is not None and _is_plain_volume(scene, along, options):
        with doubts_unsaid():
            volumes, rows = unwrap_volumes(scene, along, options)
        return dict(zip(VARIABLES, volumes, strict=True)), rows
    unwrap_plane = _unwrap_lazily if scene.is_lazy else _unwrap_now
    *rasters, reports = zip(*_each_plane(scene, partial(unwrap_plane, options=options)), strict=True)
    variables = dict(zip(VARIABLES, map(scene.assemble, rasters), strict=True))
    if along is not None:
        variables |= _aligned(variables["unwrapped_phase"], variables["conncomp"], [along, *scene.plane])
    return variables, reports


def _is_plain_volume(scene: Scene, along: Hashable, options: Options) -> bool:
    """Whether these are the slices of a NIfTI file, with no layer or option that only the forest can honour."""
    is_volume = along == scene.phase.attrs.get(SLICE_DIM) and scene.stack[along] > 1
    has_defaults = options == Options(seed=options.seed, time_limit=options.time_limit)
    return is_volume and has_defaults and scene.others.keys() <= {"mask", "magnitude"}


def wrapped(phase: xr.DataArray) -> xr.DataArray:
    """Phase that the user declared to be radians, in one cycle. Any other phase must be in one already."""
    if WRAP_ABOUT not in phase.attrs or phase.dtype.kind != "f":
        return phase
    beyond = phase.data.astype(np.float64) - float(phase.attrs[WRAP_ABOUT])
    is_outside = (abs(beyond) > np.pi + _ROUNDING) & (abs(beyond) < MOST_RADIANS)
    cycles = np.rint(np.where(is_outside, beyond, 0) / (2 * np.pi))
    return phase.copy(deep=False, data=(phase.data - 2 * np.pi * cycles).astype(phase.dtype))


def _texts(scene: Scene, reports: Any, notes: list[str]) -> xr.Variable:
    if isinstance(reports, da.Array):
        return xr.Variable(tuple(scene.stack), reports.map_blocks(metrics.encode_each, meta=np.empty(0, object)))
    own_notes = None if scene.stack else notes
    if not scene.is_lazy:
        return xr.Variable(tuple(scene.stack), scene.pile([metrics.encode(report, own_notes) for report in reports]))
    texts = [dask.delayed(metrics.encode, pure=True)(report, own_notes) for report in reports]
    meta = np.empty((), object)
    return xr.Variable(tuple(scene.stack), scene.pile([da.from_delayed(text, (), meta=meta) for text in texts]))


def label_scene(scene: Scene, options: Options) -> xr.DataArray:
    planes = _each_plane(scene, partial(_label_lazily if scene.is_lazy else _label_now, options=options))
    attrs = VARIABLES["conncomp"] | inherited(scene.phase, scene.layers)
    return scene.describe(scene.assemble(planes), **attrs).rename("conncomp")


def _unwrap_lazily(layers: Inputs, options: Options) -> tuple[Any, ...]:
    *rasters, report = _tiling.unwrap_lazy(layers, options)
    return *map(_regular, rasters), report


def _label_lazily(layers: Inputs, options: Options) -> Any:
    return _regular(_tiling.label_lazy(layers, options))


def _regular(array: Any) -> Any:
    """Zarr refuses a last chunk that is larger than the others, and the last tile can be a line larger."""
    return array.rechunk(tuple(sizes[0] for sizes in array.chunks))


def _unwrap_now(layers: Inputs, options: Options) -> tuple[Any, ...]:
    result = unwrap(**layers._asdict(), **asdict(options))
    return result.phase, result.conncomp, result.residues, result.branch_cuts, result.metrics


def _label_now(layers: Inputs, options: Options) -> Any:
    phase, coherence, mask, magnitude, _ = layers
    return label(phase, coherence, mask=mask, magnitude=magnitude, nlooks=options.nlooks, tile=options.tile)


def _each_plane(scene: Scene, work: Callable[[Inputs], Any]) -> list[Any]:
    if scene.is_lazy or not scene.stack:
        return [work(layers) for _, layers in scene.planes()]
    tasks = [
        dask.delayed(partial(_naming_plane, work, place, layers), pure=False)() for place, layers in scene.planes()
    ]
    with doubts_unsaid():
        return list(compute(*tasks))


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
        _mri.align_slices,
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
