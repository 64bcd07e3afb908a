"""NIfTI in and out, with the names and sidecars of BIDS and dcm2niix."""

from __future__ import annotations

import base64
import gzip
import json
import math
import re
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._io.formats.text_header import MAX_HEADER_BYTES, beside
from insar_unwrap._io.raster import Raster, Request, Windowed, choose_layer, reading, require_memory, require_size
from insar_unwrap._text import read_text
from insar_unwrap._xarray.attributes import NIFTI_HEADER, SLICE_DIM
from insar_unwrap._xarray.grid import GRID_TOLERANCE, plane_of

SUFFIXES = (".nii.gz", ".nii")
# Deflate cannot do better, so a header that claims more is refused before anything is unpacked.
_BEST_COMPRESSION = 1032
_NIFTI1_HEADER_BYTES = 348
_NIFTI1_LONGEST_SIDE = 2**15 - 1
_LATER_DIMS = ("volume", "dim_5", "dim_6", "dim_7")
# The role of a companion, and how its name follows from that of the file given.
_SIBLINGS = (
    ("magnitude", r"part-phase(?=_|$)", "part-mag"),
    ("magnitude", r"_ph$", ""),
    ("imaginary", r"part-real(?=_|$)", "part-imag"),
    ("imaginary", r"_real$", "_imaginary"),
)


def _stem(path: Path) -> str:
    return re.sub(r"\.nii(\.gz)?$", "", path.name, flags=re.IGNORECASE)


def read_nifti(request: Request) -> Raster:
    path = request.path
    nibabel = require("nibabel", f"{path}: reading NIfTI")
    choose_layer(request, [""], "band")
    with reading(path, "NIfTI"):
        image = nibabel.load(path, mmap=False)
        require_size(path, image.shape)
        needed, held = image.dataobj.offset + math.prod(image.shape) * image.dataobj.dtype.itemsize, path.stat().st_size
        if needed > held * (_BEST_COMPRESSION if path.suffix.lower() == ".gz" else 1):
            raise InputError(
                f"{path}: its header claims {image.shape} voxels, {needed:,} bytes, which its {held:,} bytes cannot "
                "hold. The file is truncated, or the header is wrong"
            )
        require_memory(path, image.dataobj, "split it into volumes")
        stored = np.asarray(image.dataobj.get_unscaled())
        dims = _dims(image.header, stored.ndim)
    raster = Raster(stored, [path], dims, scale=float(image.dataobj.slope), offset=float(image.dataobj.inter))
    extensions = [(item.get_code(), base64.b64encode(item.content).decode()) for item in image.header.extensions]
    header = {"block": base64.b64encode(image.header.binaryblock).decode(), "extensions": extensions}
    raster.attrs = {NIFTI_HEADER: json.dumps(header)} | ({SLICE_DIM: "slice"} if "slice" in dims else {})
    if request.is_phase and (sidecar := beside(path.with_name(_stem(path)), ".json")):
        raster.header = _read_sidecar(sidecar)
        raster.files.append(sidecar)
    for role, pattern, replacement in _SIBLINGS:
        name, changes = re.subn(pattern, replacement, _stem(path))
        siblings = (beside(path.parent / name, suffix) for suffix in SUFFIXES if changes)
        if sibling := next(filter(None, siblings), None):
            raster.companions[role] = sibling, None
    return raster


def _dims(header: Any, count: int) -> tuple[str, ...]:
    """The slices are those that the scanner acquired, where the header says which."""
    dims = ["i", "j"]
    if count > 2:
        acquired = header.get_dim_info()[2]
        dims.insert(2 if acquired is None else acquired, "slice")
    return (*dims, *_LATER_DIMS)[:count]


def _read_sidecar(path: Path) -> dict[str, str]:
    """The fields that bear on the scale, in lower case."""
    text = read_text(path, MAX_HEADER_BYTES).strip()
    try:
        fields = json.loads(text or "{}", strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); mend it, or move it away") from error
    if not isinstance(fields, dict):
        raise InputError(f"{path}: holds a JSON {type(fields).__name__}, not an object; mend it, or move it away")
    plain = {name.strip().lower(): str(value).strip().lower() for name, value in fields.items()}
    return {name: plain[name] for name in ("units", "manufacturer", "imagetype") if name in plain}


def _header(text: str) -> Any:
    nibabel, stored = require("nibabel", "NIfTI"), json.loads(text)
    block = base64.b64decode(stored["block"])
    header = (nibabel.Nifti1Header if len(block) == _NIFTI1_HEADER_BYTES else nibabel.Nifti2Header)(block)
    for code, content in stored["extensions"]:
        header.extensions.append(nibabel.nifti1.Nifti1Extension(code, base64.b64decode(content)))
    return header


def require_same_space(phase: Raster, other: Raster) -> None:
    if NIFTI_HEADER not in phase.attrs or NIFTI_HEADER not in other.attrs:
        return
    ours, theirs = (_header(raster.attrs[NIFTI_HEADER]).get_best_affine() for raster in (phase, other))
    corners = np.array(list(np.ndindex(2, 2, 2))) * (*phase.values.shape, 1)[:3]
    apart = np.abs((ours - theirs) @ np.column_stack([corners, np.ones(len(corners))]).T).max()
    if not apart <= GRID_TOLERANCE * np.linalg.norm(ours[:3, :3], axis=0).min():
        shown = (f"  {raster.files[0]}: {raster.values.shape}, affine {affine[:3].round(4).tolist()}\n"
                 for raster, affine in ((phase, ours), (other, theirs)))  # fmt: skip
        raise InputError(
            f"{other.files[0]} is not on the grid of {phase.files[0]}: they are up to {apart:.3g} mm apart.\n"
            f"{''.join(shown)}Resample one onto the other, for instance with nibabel.processing.resample_from_to"
        )


def header_for(result: xr.Dataset, array: xr.DataArray) -> tuple[Any, tuple[Any, ...]]:
    """The input's header, if it was NIfTI, and the order in which to write the dimensions."""
    if NIFTI_HEADER not in result.attrs:
        return None, (*plane_of(array.dims), ...)
    header = _header(result.attrs[NIFTI_HEADER])
    shape = header.get_data_shape()
    space = dict(zip(_dims(header, len(shape))[:3], shape, strict=False))
    if any(array.sizes.get(dim) != size for dim, size in space.items()):
        raise InputError(
            f"the result has sizes {dict(array.sizes)} but its NIfTI header places {space}, so the affine would be "
            "wrong; write the whole volume, or crop the input with nibabel's slicer"
        )
    return header, (*space, ...)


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
