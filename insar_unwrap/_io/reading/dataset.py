"""A phase file and its companions as one Dataset."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import Source, local_file, locate
from insar_unwrap._io.dates import pair_attributes
from insar_unwrap._io.formats import geojson, nifti
from insar_unwrap._io.raster import Raster, Request, Windowed, require_memory, require_size
from insar_unwrap._io.reading import dispatch, scan_values
from insar_unwrap._io.reading.decode import is_numeric
from insar_unwrap._io.reading.layers import apply_units, decode_companion, decode_phase, overshoot_note
from insar_unwrap._io.reading.options import PathLike, Reading
from insar_unwrap._io.versions import Versions, Watched
from insar_unwrap._io.windows import Negated, Part, Stacked, as_dask
from insar_unwrap._mri.volume.mask import automatic_mask
from insar_unwrap._threads import compute
from insar_unwrap._tiling import DEFAULT_TILE
from insar_unwrap._xarray.attributes import FILES, HEADER, NIFTI_HEADER, NOTES, SLICE_DIM
from insar_unwrap._xarray.grid import (
    is_half_a_pixel_off,
    plane_difference,
    plane_of,
    require_same_stack,
    without_spare_dims,
)
from insar_unwrap._xarray.places import Area, area_of, crop
from insar_unwrap._xarray.polygons import Polygons
from insar_unwrap._xarray.regridding import Regridded, fit

__all__ = ["Opened", "PathLike", "Reading", "open_dataset", "role_of"]

Files = PathLike | Sequence[PathLike] | None


class Opened:
    """Files whose headers have been read and whose values have been sampled.

    `rasters` are the files as they are stored, and `values` their meaning on the phase's grid, within any bounds. Both
    are by role, with a number after it where there are several: "mask", "mask 2", "exclude".
    """

    def __init__(self, phase: PathLike, companions: Mapping[str, Files], how: Reading, role: str) -> None:
        self.how, self.versions = how, Versions()
        self.source, layer = locate("phase", phase)
        header = None if how.header is None else locate("header", how.header)[0]
        asked = next((item for item in (how.band, how.variable) if item is not None), layer)
        self.phase = self._read(self.source, role, layer=asked, width=how.width, dtype=how.dtype, header=header)
        self.rasters = {"phase": self.phase}
        self.plane = plane_of(self.phase.dims)
        self._whole = _stand_in(self.phase)
        self._area: Area = {}
        if how.bounds is not None:
            self._area, note = area_of(self._whole, self.plane, how.bounds, how.lonlat)
            self.phase.notes.append(note)
        self._grid = crop(self._whole, self._area, self.plane) if self._area else self._whole
        self.sizes = dict(self._grid.sizes)
        self.shape = self.sizes[self.plane[0]], self.sizes[self.plane[1]]
        self.values: dict[str, Windowed] = {}
        given = _by_name(companions)
        for name, (file, part) in (self.phase.companions | given).items():
            self._add(name, file, part)
            if name not in given:
                which = f" ({part})" if part and str(part) not in self.rasters[name].files[0].name else ""
                self.rasters[name].notes.append(f"taken as the {name}{which}")
        self._require_what_options_need()
        decoded = decode_phase(self.rasters, self.values.get("coherence"), how, wrapped=role == "phase")
        self.values["phase"] = self._cropped(decoded, self.phase.dims)

    def _read(self, source: Source, role: str, **details: Any) -> Raster:
        details |= {"byte_order": self.how.byte_order, "corner_is_centre": self.how.gamma_corner != "outer"}
        self.versions.note([source, details.get("header")])
        with self.versions.blamed():
            raster = dispatch.read(Request(source, role, **details))
        self.versions.note(raster.files)
        if not is_numeric(raster.values.dtype):
            raise InputError(f"{raster.files[0]}: holds {raster.values.dtype}, not numbers; check the name")
        require_size(raster.files[0], raster.values.shape, raster.dims)
        apply_units(raster, role, self.how)
        raster.values[tuple(slice(size - 1, size) for size in raster.values.shape)]  # fails if it ends too soon
        return raster

    def _add(self, name: str, source: Source, layer: int | str | None) -> None:
        role = role_of(name)
        if role in ("mask", "exclude") and geojson.is_geojson(source):
            self.versions.note([source])
            self.rasters[name] = raster = geojson.read_polygons(source, self._grid, self.plane, role)
            values = decode_companion(role, raster, self.how)
        else:
            shape = tuple(self._whole.sizes[dim] for dim in self.plane)
            depth = self._whole.size // math.prod(shape)
            self.rasters[name] = raster = self._read(source, role, layer=layer, shape=shape, depth=depth)
            if NIFTI_HEADER in raster.attrs:
                scan_values.check_companion(role, raster)
            nifti.conform(self.phase, raster, "mask" if role == "exclude" else role)
            values = self._placed(role, raster, decode_companion(role, raster, self.how))
        self.values[name] = Negated(values) if role == "exclude" else values
        raster.notes += overshoot_note(values) if role == "coherence" else []

    def _placed(self, role: str, raster: Raster, values: Windowed) -> Windowed:
        dims, titles = self._dims(raster), (str(self.phase.files[0]), str(raster.files[0]))
        renamed = {old: new for old, new in zip(raster.dims, dims, strict=True) if old != new}
        other = without_spare_dims(_stand_in(raster).rename(renamed), self.sizes, self.plane)
        require_same_stack(self._grid, other, self.plane, titles)
        if plane_difference(self._whole, other, self.plane) is None:
            return self._cropped(values, dims)
        is_disputed = self.phase.corner_is_disputed != raster.corner_is_disputed
        if is_disputed and is_half_a_pixel_off(self._whole, other, self.plane):
            raster.notes.append(
                "half a pixel from the phase, as GAMMA's corner can be read either way, so taken pixel for pixel; "
                f"`gamma_corner={'centre' if self.how.gamma_corner == 'outer' else 'outer'}` is the other way"
            )
            return self._cropped(values, dims)
        if (found := fit(role, self._grid, other, self.plane, titles)) is None:
            return values
        raster.notes.append(found.note)
        return Regridded(values, (dims.index(self.plane[0]), dims.index(self.plane[1])), found)

    def _cropped(self, values: Windowed, dims: tuple[Hashable, ...]) -> Windowed:
        return Part.of(values, tuple(self._area.get(dim, slice(None)) for dim in dims)) if self._area else values

    def _require_what_options_need(self) -> None:
        has_magnitude = self.phase.values.dtype.kind in "cV" or bool({"magnitude", "imaginary"} & self.rasters.keys())
        needs = (
            ("invert_mask", self.how.invert_mask, "mask", "mask" in self.rasters),
            ("min_coherence", self.how.min_coherence is not None, "coherence", "coherence" in self.rasters),
            ("auto_mask", self.how.auto_mask, "magnitude", has_magnitude),
        )
        for option, is_set, layer, is_there in needs:
            if is_set and not is_there:
                raise InputError(f"`{option}=` needs the {layer}, and there is none; give `{layer}=`")

    def dataset(self, chunks: Any) -> xr.Dataset:
        layers = {name: self._variable(name, chunks) for name in self.rasters}
        if "imaginary" in layers:
            layers["phase"] = layers["phase"] + np.complex64(1j) * layers.pop("imaginary")
        notes = [f"{raster.files[0].name}: {note}" for raster in self.rasters.values() for note in raster.notes]
        masks = [layers.pop(name) for name in self.rasters if name != "mask" and role_of(name) in ("mask", "exclude")]
        for mask in [*masks, *self._further_masks(layers, notes)]:
            layers["mask"] = layers["mask"] & mask if "mask" in layers else mask
        local = (local_file(source) for raster in self.rasters.values() for source in raster.files)
        shared = {FILES: json.dumps(sorted({os.path.abspath(path) for path in local if path}))} | (
            {"grid_mapping": "spatial_ref"} if "spatial_ref" in self.phase.coords else {}
        )
        for layer in layers.values():
            layer.attrs = dict(shared)
        layers["phase"].attrs |= self.phase.attrs | {NOTES: json.dumps(notes), HEADER: json.dumps(self.phase.header)}
        layers["phase"].attrs |= pair_attributes(self.phase.dates)
        return xr.Dataset(layers, self._grid.coords)

    def _dims(self, raster: Raster) -> tuple[Hashable, ...]:
        """A companion's dimensions under the phase's names."""
        if isinstance(raster.values, Polygons):
            return self.plane
        both_nifti = NIFTI_HEADER in raster.attrs and NIFTI_HEADER in self.phase.attrs
        if both_nifti and len(raster.dims) > 2:  # only the phase's header need say which axis is the slice
            return (*self.phase.dims, *raster.dims[len(self.phase.dims) :])[: len(raster.dims)]
        if raster.values.shape == self.phase.values.shape and not raster.coords:
            return self.phase.dims
        renamed = dict(zip(plane_of(raster.dims), self.plane, strict=True))
        if isinstance(raster.values, Stacked) and len(self.phase.dims) == 3:
            renamed[raster.dims[0]] = next(dim for dim in self.phase.dims if dim not in self.plane)
        return tuple(renamed.get(dim, dim) for dim in raster.dims)

    def _variable(self, name: str, chunks: Any) -> xr.Variable:
        raster, values = self.rasters[name], self.values[name]
        dims = self._dims(raster)
        if chunks is None:
            require_memory(raster.files[0], values, "give chunks='auto'")
            with self.versions.unchanged():
                data: Any = values[(slice(None),) * len(dims)]
        else:
            # A companion that is regridded is read by windows of its own, however its rows are stored.
            sizes = self._chunk_sizes(chunks, dims, raster.whole_rows and not isinstance(values, Regridded))
            watched = Watched(values, self.versions.of(raster.files))
            data = as_dask(watched, sizes, f"read-{role_of(name)}-{tokenize(values, sizes, self.versions.token)}")
        spare = (dim for dim, size in zip(dims, values.shape, strict=True) if size == 1 != self.sizes.get(dim))
        return xr.Variable(dims, data).isel(dict.fromkeys(spare, 0))

    def _chunk_sizes(self, chunks: Any, dims: tuple[Hashable, ...], whole_rows: bool) -> tuple[Any, ...]:
        usual = [DEFAULT_TILE, DEFAULT_TILE]
        if whole_rows:
            usual = [max(min(DEFAULT_TILE, 4 * DEFAULT_TILE**2 // self.shape[1]), 1), -1]
        if isinstance(chunks, dict) and set(chunks) <= set(self.phase.dims):
            asked = chunks
        elif chunks is True or (isinstance(chunks, str) and chunks == "auto"):
            asked = {}
        else:
            pair = chunks if isinstance(chunks, tuple | list) and len(chunks) == 2 else (chunks, chunks)
            asked = dict(zip(self.plane, pair, strict=True))
        if not all(isinstance(size, Integral) and (int(size) > 0 or size == -1) for size in asked.values()):
            raise InputError(f"chunks is {chunks!r}; give 'auto', a size, (rows, cols), or sizes by {self.phase.dims}")
        sizes = dict(zip(self.plane, usual, strict=True)) | asked
        return tuple(sizes.get(dim, 1) for dim in dims)

    def _further_masks(self, layers: dict[str, xr.Variable], notes: list[str]) -> list[xr.Variable]:
        masks = []
        if self.how.min_coherence is not None:
            masks.append(abs(layers["coherence"]) >= float(self.how.min_coherence))
        if self.how.auto_mask:
            magnitude = abs(layers.get("magnitude", layers["phase"]))
            slices = [dim for dim in magnitude.dims if dim == self.phase.attrs.get(SLICE_DIM)]
            space = [*slices, *self.plane]
            images = magnitude.transpose(..., *space)
            each = (compute(images[index].data)[0] for index in np.ndindex(images.shape[: -len(space)]))
            mask, note = automatic_mask(each)
            masks.append(xr.Variable(space, mask).transpose(*(dim for dim in self.phase.dims if dim in space)))
            notes.append(note)
        return masks


def role_of(name: str) -> str:
    return name.partition(" ")[0]


def _by_name(companions: Mapping[str, Files]) -> dict[str, tuple[Source, int | str | None]]:
    found: dict[str, tuple[Source, int | str | None]] = {}
    for role, files in companions.items():
        several = files if isinstance(files, list | tuple) and role in ("mask", "exclude") else [files]
        for number, file in enumerate(file for file in several if file is not None):
            found[f"{role} {number + 1}" if number else role] = locate(role, file)
    return found


def _stand_in(raster: Raster) -> xr.DataArray:
    """The dimensions and coordinates, without the values."""
    return xr.DataArray(np.broadcast_to(False, raster.values.shape), raster.coords, raster.dims)


def open_dataset(
    phase: PathLike,
    coherence: PathLike | None = None,
    mask: Files = None,
    magnitude: PathLike | None = None,
    chunks: Any = None,
    *,
    imaginary: PathLike | None = None,
    band: int | None = None,
    variable: str | None = None,
    width: int | None = None,
    dtype: Any = None,
    byte_order: str | None = None,
    header: PathLike | None = None,
    nodata: float | None = None,
    phase_scale: float | str | None = None,
    invert_mask: bool = False,
    min_coherence: float | None = None,
    auto_mask: bool = False,
    estimate: PathLike | None = None,
    exclude: Files = None,
    bounds: Sequence[float] | None = None,
    lonlat: bool = False,
    gamma_corner: str = "outer",
) -> xr.Dataset:
    """Open a phase file and its companions, in any mix of formats, on one grid.

    Parameters
    ----------
    phase, coherence, mask, magnitude : path
        Or a URL, or a member of an archive. "FILE:2" or "FILE:name" chooses a band or variable. The mask may be a
        list of rasters on any grid and of GeoJSON files; a pixel is kept where each is non-zero or has a polygon.
    chunks : "auto", int, (rows, cols) or dict, optional
        Return dask arrays, which are read when needed. By default the values are read into memory now.
    imaginary : path, optional
        The imaginary part, when `phase` is the real part.
    band, variable : optional
        The phase's band, counted from 1, or its netCDF, Zarr or HDF5 variable.
    width, dtype, byte_order, header : optional
        For flat binary with no header beside it: the pixels in a row, a type such as "complex64",
        "little" or "big", or a header that lies elsewhere.
    nodata : float, optional
        The stored value of the phase that means no data, in place of what the file says or suggests.
    phase_scale : float or str, optional
        Radians in one unit, or "radians", "degrees", "cycles", "milliradians" or "siemens".
    invert_mask : bool
        Keep where the mask is 0.
    min_coherence : float, optional
        Mask pixels of lower coherence.
    auto_mask : bool
        Mask pixels whose magnitude is at the level of the noise.
    estimate : path, optional
        Unwrapped radians near the answer, on any grid.
    exclude : path or list of paths, optional
        Like the mask, but non-zero or a polygon means drop.
    bounds : (xmin, ymin, xmax, ymax), optional
        Read only this area, in the phase's own coordinates or, if those miss it, in longitude and latitude.
    lonlat : bool
        The bounds are longitude and latitude in any case.
    gamma_corner : {"outer", "centre"}
        Which point of the first pixel a GAMMA parameter file gives.

    Returns
    -------
    xarray.Dataset
        `phase` in radians or complex, and where there are any, `coherence` in 0..1, a boolean `mask`,
        `magnitude` and `estimate`. Missing data is NaN.
    """
    how = Reading(
        band,
        variable,
        width,
        dtype,
        byte_order,
        header,
        nodata,
        phase_scale,
        invert_mask,
        min_coherence,
        auto_mask,
        bounds,
        lonlat,
        gamma_corner,
    )
    companions: dict[str, Files] = {
        "coherence": coherence,
        "mask": mask,
        "magnitude": magnitude,
        "imaginary": imaginary,
    }
    companions |= {"estimate": estimate, "exclude": exclude}
    return Opened(phase, companions, how, "phase").dataset(chunks)
