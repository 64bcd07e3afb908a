"""NIfTI in and out."""

from __future__ import annotations

import gzip
import io
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._io import bids
from insar_unwrap._io.raster import Raster, Request, Windowed, choose_layer, reading, require_memory, require_size
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER, SLICE_DIM
from insar_unwrap._xarray.grid import GRID_TOLERANCE, plane_of
from insar_unwrap._xarray.nifti_header import dims_of, header_text, parse_header

SUFFIXES = bids.SUFFIXES
# Deflate cannot do better, so a header that claims more is refused before anything is unpacked.
_BEST_COMPRESSION = 1032
# As a share of the magnitude. The scanner rounds and warps each part by itself.
_PARTS_MISFIT = 0.05
_NIFTI1_LONGEST_SIDE = 2**15 - 1
_RESAMPLE = "nibabel.processing.resample_from_to, or FSL's flirt -applyxfm -usesqform"


def read_nifti(request: Request) -> Raster:
    path = request.path
    nibabel = require("nibabel", f"{path}: reading NIfTI")
    choose_layer(request, [""], "band")
    with reading(path, "NIfTI"):
        image, stored = _load(path, nibabel)
    parts = _joined_parts(stored) if request.role in ("phase", "magnitude") and image.dataobj.inter == 0 else None
    stored = stored if parts is None else parts
    dims = dims_of(image.header, stored.ndim)
    raster = Raster(stored, [path], dims, scale=float(image.dataobj.slope), offset=float(image.dataobj.inter))
    raster.attrs = {NIFTI_HEADER: header_text(image.header)} | ({SLICE_DIM: "slice"} if "slice" in dims else {})
    if parts is not None:
        raster.notes.append("its volumes are a magnitude with its real and imaginary parts, and are read as one")
    if request.is_phase:
        sidecar = bids.read_sidecar(path)
        raster.header = sidecar.words("units", "manufacturer", "imagetype")
        raster.files += sidecar.files
    raster.companions = {role: (sibling, None) for role, sibling in bids.siblings(path).items()}
    return raster


def _load(path: Source, nibabel: Any) -> tuple[Any, Array]:
    """The image and its stored values, from a file in any place."""
    is_packed = path.suffix.lower() == ".gz"
    with path.open("rb") as file, gzip.GzipFile(fileobj=file) if is_packed else nullcontext(file) as stream:
        start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
        kinds = (nibabel.Nifti1Image, nibabel.Nifti2Image)
        if not (kind := next((kind for kind in kinds if kind.header_class.may_contain_header(start)), None)):
            raise ValueError("it does not start with such a header")
        image = kind.from_file_map(kind.make_file_map({"image": stream}), mmap=False)
        require_size(path, image.shape)
        needed, held = image.dataobj.offset + math.prod(image.shape) * image.dataobj.dtype.itemsize, path.stat().st_size
        if needed > held * (_BEST_COMPRESSION if is_packed else 1):
            raise InputError(
                f"{path}: its header claims {image.shape} voxels, {needed:,} bytes, which its {held:,} bytes cannot "
                "hold. The file is truncated, or the header is wrong"
            )
        require_memory(path, image.dataobj, "split it into volumes")
        stored = np.asarray(image.dataobj.get_unscaled())
        stream.seek(0, io.SEEK_END)  # gzip compares its checksum only there
    return image, stored


def _joined_parts(stored: Array) -> Array | None:
    """One complex volume, if these are its magnitude, perhaps its phase, and its real and imaginary parts.

    Some versions of dcm2niix stack GE's images so.
    """
    if stored.ndim != 4 or stored.shape[3] not in (3, 4) or stored.dtype.kind not in "if":
        return None
    sample = np.nan_to_num(stored[::2, ::2].astype(np.float32), posinf=0, neginf=0)
    magnitude, parts = sample[..., 0], sample[..., -2:]
    misfit = np.abs(np.hypot(parts[..., 0], parts[..., 1]) - magnitude).sum()
    if magnitude.min() < 0 or parts.min() >= 0 or not misfit < _PARTS_MISFIT * magnitude.sum():
        return None
    joined: Array = stored[..., -2] + np.complex64(1j) * stored[..., -1]
    return joined


def conform(phase: Raster, other: Raster, role: str) -> None:
    """Make a companion fit the phase, in place: the same orientation, and no echoes where the phase has none."""
    if NIFTI_HEADER not in phase.attrs or NIFTI_HEADER not in other.attrs:
        return
    reorient(phase, other)
    ours, theirs = math.prod(phase.values.shape[3:]), math.prod(other.values.shape[3:])
    if ours == 1 < theirs:
        echoes = np.asarray(other.values).reshape(*other.values.shape[:3], theirs) * other.scale + other.offset
        if role == "mask":
            other.values, how = (np.isfinite(echoes) & (echoes != 0)).all(axis=3), "a voxel must be in all"
        elif role == "magnitude":
            other.values, how = np.abs(echoes).mean(axis=3, dtype=np.float32), "their mean is used"
        else:
            raise InputError(f"{other.files[0]}: has {theirs} volumes but {phase.files[0]} has one; give only its own")
        other.dims, other.scale, other.offset = other.dims[:3], 1.0, 0.0
        other.notes.append(f"has {theirs} volumes where the phase has one, so {how}")
    elif any(size not in (1, own) for own, size in zip(phase.values.shape[3:], other.values.shape[3:], strict=False)):
        raise InputError(
            f"{other.files[0]}: has {theirs} volumes but {phase.files[0]} has {ours}; give the {role} of each echo or "
            "time point, or one for all (fslroi picks volumes)"
        )


def reorient(phase: Raster, other: Raster) -> None:
    """Flip and swap the axes of `other` into those of `phase`, in place. Any other difference is an error."""
    orientations = require("nibabel", "NIfTI").orientations
    ours, theirs = (parse_header(raster.attrs[NIFTI_HEADER]).get_best_affine() for raster in (phase, other))
    sides = np.linalg.norm(ours[:3, :3], axis=0)
    values, shape = np.atleast_3d(np.asarray(other.values)), (*phase.values.shape, 1)[:3]
    given, unturned = (other.values.shape, theirs), [[0, 1], [1, 1], [2, 1]]
    is_finite = np.isfinite(ours).all() and np.isfinite(theirs).all()
    turn = orientations.io_orientation(np.linalg.pinv(ours) @ theirs) if is_finite else np.array(unturned)
    is_turned = np.isfinite(turn).all() and not np.array_equal(turn, unturned)
    if is_turned:
        theirs = theirs @ orientations.inv_ornt_aff(turn, values.shape)
        values = orientations.apply_orientation(values, turn)
    corners = np.array(list(np.ndindex(2, 2, 2))) * shape
    apart = np.abs((ours - theirs) @ np.column_stack([corners, np.ones(len(corners))]).T).max()
    axes = zip(values.shape, shape, (*phase.dims, "slice"), strict=False)
    has_other_size = any(size != own and (size, dim) != (1, "slice") for size, own, dim in axes)  # one slice serves all
    if has_other_size or not apart <= GRID_TOLERANCE * sides.min():
        rows = (phase.files[0], phase.values.shape, ours), (other.files[0], *given)
        shown = "".join(f"  {path}: {size}, affine {affine[:3].round(4).tolist()}\n" for path, size, affine in rows)
        cause = "their sizes differ" if has_other_size else f"they are up to {apart:.3g} mm apart"
        raise InputError(
            f"{other.files[0]} is not on the grid of {phase.files[0]}: {cause}.\n"
            f"{shown}Resample it onto the phase, for instance with {_RESAMPLE}"
        )
    if is_turned:
        other.values, other.dims = values, dims_of(parse_header(phase.attrs[NIFTI_HEADER]), values.ndim)
        other.notes.append("turned to the orientation of the phase")


def header_for(result: xr.Dataset, array: xr.DataArray) -> tuple[Any, tuple[Any, ...]]:
    """The input's header, if it was NIfTI, and the dimensions of space in their stored order."""
    if NIFTI_HEADER not in result.attrs:
        return None, plane_of(array.dims)
    header = parse_header(result.attrs[NIFTI_HEADER])
    shape = header.get_data_shape()
    space = dict(zip(dims_of(header, len(shape))[:3], shape, strict=False))
    if any(array.sizes.get(dim) != size for dim, size in space.items()):
        raise InputError(
            f"the result has sizes {dict(array.sizes)} but its NIfTI header places {space}, so the affine would be "
            "wrong; write the whole volume, or crop the input with nibabel's slicer"
        )
    return header, tuple(space)


def write_nifti(path: Path, values: Windowed, header: Any, compress: bool) -> None:
    nibabel = require("nibabel", "NIfTI")
    data = values[(slice(None),) * len(values.shape)]
    data = data.astype({"b": np.uint8, "f": np.float32}.get(data.dtype.kind, np.int16), copy=False)
    is_second = isinstance(header, nibabel.Nifti2Header) or max(data.shape) > _NIFTI1_LONGEST_SIDE
    image = (nibabel.Nifti2Image if is_second else nibabel.Nifti1Image)(data, None if header else np.eye(4), header)
    image.set_data_dtype(data.dtype)
    image.header["cal_min"] = image.header["cal_max"] = 0  # the input's display range would hide the result
    # With no name or time in the gzip header, the same values give the same file.
    with open(path, "wb") as file, gzip.GzipFile("", "wb", 1, file, mtime=0) if compress else nullcontext(file) as out:
        image.to_stream(out)
