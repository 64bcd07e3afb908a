"""A phase file and its companions as one Dataset."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize

from insar_unwrap._errors import InputError
from insar_unwrap._io import evidence
from insar_unwrap._io.decode import Numbers, Validity, is_numeric
from insar_unwrap._io.formats import nifti, table
from insar_unwrap._io.formats.headerless import PIXELS
from insar_unwrap._io.raster import Raster, Request, Windowed, require_memory
from insar_unwrap._io.scaling import checked_scale, phase_scaling
from insar_unwrap._io.spool import as_dask
from insar_unwrap._mri.mask import signal_mask
from insar_unwrap._tiling import DEFAULT_TILE
from insar_unwrap._xarray.attributes import FILES, HEADER, NIFTI_HEADER, NOTES, SLICE_DIM
from insar_unwrap._xarray.grid import plane_of, require_same_grid, without_spare_dims

PathLike = str | os.PathLike[str]

_LICSAR_NAME = re.compile(r"\.geo\.(diff(_unfiltered)?_pha|unw|cc)\.tif$", re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """How to understand the files. See `open_dataset`."""

    band: int | None = None
    variable: str | None = None
    width: int | None = None
    dtype: Any = None
    byte_order: str | None = None
    header: PathLike | None = None
    nodata: float | None = None
    phase_scale: float | str | None = None
    invert_mask: bool = False
    min_coherence: float | None = None
    auto_mask: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "phase_scale", checked_scale(self.phase_scale))
        if isinstance(self.dtype, type | np.dtype):
            dtype = np.dtype(self.dtype)
            object.__setattr__(self, "dtype", dtype.name)
            object.__setattr__(self, "byte_order", self.byte_order or {">": "big"}.get(dtype.byteorder))
        threshold = self.min_coherence
        rules = {
            "band": (isinstance(self.band, Integral) and self.variable is None, "a number from 1, and no variable"),
            "width": (isinstance(self.width, Integral) and int(self.width) > 0, "the number of pixels in a row"),
            "dtype": (self.dtype in list(PIXELS), f"one of {', '.join(PIXELS)}"),
            "byte_order": (self.byte_order in ("little", "big"), "little or big"),
            "nodata": (isinstance(self.nodata, Real), "a number"),
            "min_coherence": (isinstance(threshold, Real) and 0 <= float(threshold) <= 1, "a number from 0 to 1"),
        }
        for name, (obeyed, wanted) in rules.items():
            if getattr(self, name) is not None and not obeyed:
                raise InputError(f"`{name}=` is {getattr(self, name)!r}; give {wanted}")


class Opened:
    """Files whose headers have been read and whose values have been sampled."""

    def __init__(self, phase: PathLike, companions: Mapping[str, PathLike | None], how: Reading, role: str) -> None:
        self.how = how
        path, layer = locate("phase", phase)
        header = None if how.header is None else Path(how.header)
        asked = next((item for item in (how.band, how.variable) if item is not None), layer)
        request = Request(path, role, asked, how.width, how.dtype, how.byte_order, header)
        self.phase = table.read(request)
        self.rasters = {"phase": self.phase}
        self.plane = plane_of(self.phase.dims)
        self.sizes = dict(zip(self.phase.dims, self.phase.values.shape, strict=True))
        self.shape = self.sizes[self.plane[0]], self.sizes[self.plane[1]]
        given = {name: locate(name, file) for name, file in companions.items() if file is not None}
        for name, (file, part) in (self.phase.companions | given).items():
            companion = Request(file, name, part, byte_order=how.byte_order, shape=self.shape)
            self.rasters[name] = raster = table.read(companion)
            nifti.require_same_space(self.phase, raster)
            if name not in given:
                raster.notes.append(f"taken as the {name}" + (f" ({part})" if part else ""))
        for raster in self.rasters.values():
            if not is_numeric(raster.values.dtype):
                raise InputError(f"{raster.files[0]}: holds {raster.values.dtype}, not numbers; check the name")
            raster.values[tuple(slice(size - 1, size) for size in raster.values.shape)]  # fails if it ends too soon
        self._require_what_options_need()
        self.values = {name: self._decoded(name, raster) for name, raster in self.rasters.items() if name != "phase"}
        self.values["phase"] = self._decoded_phase(wrapped=role == "phase")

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

    def _decoded(self, name: str, raster: Raster) -> Windowed:
        fills = _fills(raster.nodata)
        if name == "mask":
            # A tag of 0 on a mask of 0 and 1 would leave nothing to keep once inverted.
            return Validity(Numbers(raster.values, tuple(fill for fill in fills if fill != 0)), self.how.invert_mask)
        if name == "coherence" and _LICSAR_NAME.search(raster.files[0].name):
            fills += (0,)
        is_bytes = name == "coherence" and raster.values.dtype == np.uint8 and raster.scale == 1
        return Numbers(raster.values, fills, 1 / 255 if is_bytes else raster.scale, raster.offset)

    def _decoded_phase(self, wrapped: bool) -> Windowed:
        raster = self.phase
        if self.how.nodata is not None:
            raster.nodata = float(self.how.nodata)
        if "imaginary" in self.rasters:
            if any(self.rasters[part].values.dtype.kind in "cV" for part in ("phase", "imaginary")):
                raise InputError(f"{raster.files[0]}: a part is already complex; leave out `imaginary=`")
            return Numbers(raster.values, _fills(raster.nodata), raster.scale, raster.offset)
        scaling = phase_scaling(raster, self.how.phase_scale, wrapped)
        raster.notes += [scaling.note] if scaling.note else []
        zero = (0.0,) if self.how.nodata is None and self._zero_is_nodata() else ()
        return Numbers(raster.values, _fills(raster.nodata) + zero, scaling.scale, scaling.offset)

    def _zero_is_nodata(self) -> bool:
        """Many processors fill with 0 and do not say so, yet a model's phase can be 0 over a whole area."""
        raster = self.phase
        if raster.values.dtype.kind != "f" or raster.nodata == 0 or NIFTI_HEADER in raster.attrs:
            return False
        if not _LICSAR_NAME.search(raster.files[0].name):
            patches = evidence.sample(raster.values)
            if not evidence.zero_patches(patches).any():
                return False
            if not (raster.fills_with_zero or evidence.is_noisy(patches) or self._coherence_is_zero_at(patches == 0)):
                return False
        raster.notes.append("0 taken as no data; `nodata=nan` keeps it")
        return True

    def _coherence_is_zero_at(self, places: Any) -> bool:
        coherence = self.values.get("coherence")
        if coherence is None or coherence.shape != self.phase.values.shape:
            return False
        return bool(np.mean(evidence.sample(coherence)[places] > 0) < 0.5)

    def dataset(self, chunks: Any) -> xr.Dataset:
        stand_ins = {name: self._stand_in(name) for name in self.rasters}
        for name, other in stand_ins.items():
            if name != "phase":
                titles = str(self.phase.files[0]), str(self.rasters[name].files[0])
                require_same_grid(stand_ins["phase"], other, self.plane, titles)
        layers = {name: self._variable(name, stand_in, chunks) for name, stand_in in stand_ins.items()}
        if "imaginary" in layers:
            layers["phase"] = layers["phase"] + np.complex64(1j) * layers.pop("imaginary")
        notes = [f"{raster.files[0].name}: {note}" for raster in self.rasters.values() for note in raster.notes]
        for mask in self._further_masks(layers, notes):
            layers["mask"] = layers["mask"] & mask if "mask" in layers else mask
        files = sorted({os.path.abspath(path) for raster in self.rasters.values() for path in raster.files})
        shared = {FILES: json.dumps(files)} | (
            {"grid_mapping": "spatial_ref"} if "spatial_ref" in self.phase.coords else {}
        )
        for layer in layers.values():
            layer.attrs = dict(shared)
        layers["phase"].attrs |= self.phase.attrs | {NOTES: json.dumps(notes), HEADER: json.dumps(self.phase.header)}
        return xr.Dataset(layers, self.phase.coords)

    def _dims(self, raster: Raster) -> tuple[Hashable, ...]:
        """A companion's dimensions under the phase's names."""
        both_nifti = NIFTI_HEADER in raster.attrs and NIFTI_HEADER in self.phase.attrs
        if both_nifti and len(raster.dims) > 2:  # only the phase's header need say which axis is the slice
            return (*self.phase.dims, *raster.dims[len(self.phase.dims) :])[: len(raster.dims)]
        if raster.values.shape == self.phase.values.shape and not raster.coords:
            return self.phase.dims
        renamed = dict(zip(plane_of(raster.dims), self.plane, strict=True))
        return tuple(renamed.get(dim, dim) for dim in raster.dims)

    def _stand_in(self, name: str) -> xr.DataArray:
        """The layer's dimensions and coordinates, without its values."""
        raster = self.rasters[name]
        empty = xr.DataArray(np.broadcast_to(False, raster.values.shape), raster.coords, raster.dims)
        renamed = empty.rename(
            {old: new for old, new in zip(raster.dims, self._dims(raster), strict=True) if old != new}
        )
        return without_spare_dims(renamed, self.sizes, self.plane)

    def _variable(self, name: str, stand_in: xr.DataArray, chunks: Any) -> xr.Variable:
        raster, values = self.rasters[name], self.values[name]
        dims = self._dims(raster)
        if chunks is None:
            require_memory(raster.files[0], values, "give chunks='auto'")
            data: Any = values[(slice(None),) * len(dims)]
        else:
            status = raster.files[0].stat()
            sizes = self._chunk_sizes(chunks, dims, raster)
            token = tokenize(values, sizes, os.path.abspath(raster.files[0]), status.st_mtime_ns, status.st_size)
            data = as_dask(values, sizes, f"read-{name}-{token}")
        return xr.Variable(dims, data).isel({dim: 0 for dim in dims if dim not in stand_in.dims})

    def _chunk_sizes(self, chunks: Any, dims: tuple[Hashable, ...], raster: Raster) -> tuple[Any, ...]:
        usual = [DEFAULT_TILE, DEFAULT_TILE]
        if raster.whole_rows:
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
            mean = magnitude.fillna(0).mean([dim for dim in magnitude.dims if dim not in space]).transpose(*space)
            mask, threshold = signal_mask(mean.values)
            masks.append(xr.Variable(space, mask).transpose(*(dim for dim in self.phase.dims if dim in space)))
            notes.append(f"the automatic mask keeps {mask.mean():.1%}, where the magnitude is over {threshold:.4g}")
        return masks


def _fills(nodata: float | None) -> tuple[float, ...]:
    return () if nodata is None or math.isnan(nodata) else (float(nodata),)


def locate(name: str, file: object) -> tuple[Path, str | None]:
    """Split FILE:LAYER, unless the whole of it names a file."""
    if not isinstance(file, str | os.PathLike) or "\0" in os.fsdecode(file):
        raise InputError(f"{name} is {type(file).__name__} {file!r:.40}; give a file's name (arrays go to unwrap)")
    whole = os.fsdecode(file)
    path, colon, layer = whole.rpartition(":")
    if colon and layer and not os.path.lexists(whole) and os.path.exists(path):
        return Path(path), layer
    return Path(whole), None


def open_dataset(
    phase: PathLike,
    coherence: PathLike | None = None,
    mask: PathLike | None = None,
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
) -> xr.Dataset:
    """Open a phase file and its companions, in any mix of formats, on one grid.

    Parameters
    ----------
    phase, coherence, mask, magnitude : path
        "FILE:2" or "FILE:name" chooses a band or variable. In the mask, non-zero means keep.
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

    Returns
    -------
    xarray.Dataset
        `phase` in radians or complex, and where there are any, `coherence` in 0..1, a boolean `mask` and
        `magnitude`. Missing data is NaN.
    """
    how = Reading(
        band, variable, width, dtype, byte_order, header, nodata, phase_scale, invert_mask, min_coherence, auto_mask
    )
    companions = {"coherence": coherence, "mask": mask, "magnitude": magnitude, "imaginary": imaginary}
    return Opened(phase, companions, how, "phase").dataset(chunks)
