"""Flat binary whose type, and perhaps size, nothing states."""

from __future__ import annotations

import math

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io import evidence
from insar_unwrap._io.formats.flat import COMPLEX_INT16, TWO_BANDS, Layout, Pixel, read_flat
from insar_unwrap._io.raster import Raster, Request, reading
from insar_unwrap._io.storage.paths import Source, read_range
from insar_unwrap._types import Array

_PLAIN = ("uint8", "int8", "uint16", "int16", "int32", "float32", "float64", "complex64", "complex128")
PIXELS = {name: Pixel(np.dtype(name)) for name in _PLAIN} | {"cint16": Pixel(COMPLEX_INT16), "two-band": TWO_BANDS}
_PROBE_BYTES = 2**18
_CYCLE_SLACK = 0.01  # in radians: thousands of wrapped values come this near to both ends of their cycle
_PIXELS_FOR_WIDTH = 2**19
_ASK_FOR_TYPE = f"give `dtype=`, one of {', '.join(PIXELS)}"


def read_headerless(request: Request) -> Raster:
    if request.shape is not None:
        shape, pixel = request.shape, pixel_by_size(request, request.shape, "the phase")
    elif request.width is not None:
        pixel = PIXELS[request.dtype] if request.dtype else _pixel_by_content(request)
        shape = _rows(request.path, request.width, pixel), request.width
    else:
        raise InputError(
            f"{request.path}: not a known format, and no header (.xml, .rsc, .hdr, .par) lies beside it. "
            "If it is flat binary, give `width=` or name its header with `header=`"
        )
    raster = read_flat(request, Layout(shape, pixel, request.byte_order or "little", order_is_stated=False))
    if request.shape is None:
        _require_rows_to_line_up(request.path, raster)
    return raster


def _rows(path: Source, width: int, pixel: Pixel) -> int:
    size = path.stat().st_size
    rows, rest = divmod(size, width * pixel.size)
    if rest:
        raise InputError(
            f"{path}: its {size:,} bytes are not a whole number of rows of width {width:,} of {pixel} "
            f"({rows:,} rows and {rest:,} bytes). `width=` or `dtype=` is wrong, or the file is truncated"
        )
    return rows


def _require_rows_to_line_up(path: Source, raster: Raster) -> None:
    """A wrong width can still divide the file's size, and would shear the image without a word."""
    rows, width = raster.values.shape
    count = min(rows, max(_PIXELS_FOR_WIDTH // width, 4))
    run = raster.values[slice((rows - count) // 2, (rows + count) // 2), slice(None)].ravel()
    if run.dtype.names:
        run = run["r"] + 1j * run["i"]
    if run.dtype.kind in "iu" and run.dtype.itemsize > 1:
        return  # the scale is not known here
    with np.errstate(all="ignore"):
        phase = np.angle(run) if run.dtype.kind == "c" else run * (2 * np.pi / 256 if run.dtype.itemsize == 1 else 1)
        better = evidence.better_width(phase, width, rows * width)
    if better is not None:
        raise InputError(
            f"{path}: the width looks wrong: its rows do not line up at {width}, and do at {better}. Give "
            f"`width={better}`{', or `dtype=two-band`' if better == 2 * width else ''}. "
            f"To insist on {width}, write 'width: {width}' and 'nlines: {rows}' in {path.name}.par"
        )


def _middle_bytes(path: Source) -> Array:
    start = max(path.stat().st_size - _PROBE_BYTES, 0) // 32 * 16
    with reading(path, "flat binary"):
        found = np.frombuffer(read_range(path, start, start + _PROBE_BYTES), np.uint8)
    return found[: len(found) // 8 * 8]


def _floats(content: Array) -> Array | None:
    """The bytes as float32 in their plausible order, or None if they are something else."""
    floats = content.view("<f4")
    # The high half of a float64 passes for a float32, so the halves are judged apart.
    if evidence.is_wild(floats[0::2]) or evidence.is_wild(floats[1::2]):
        return None
    return floats.byteswap() if floats.size and evidence.is_swapped(floats[None]) else floats


def _pixel_by_content(request: Request) -> Pixel:
    floats = _floats(_middle_bytes(request.path))
    if floats is None:
        raise InputError(f"{request.path}: does not hold float32 or complex64 values; {_ASK_FOR_TYPE}")
    paired = request.role == "phase" and evidence.is_complex(floats)
    if paired is None and request.path.suffix.lower() != ".int" and not (np.abs(floats) > 2 * np.pi + 0.1).any():
        raise InputError(f"{request.path}: its values could be float32 or complex64; {_ASK_FOR_TYPE}")
    return PIXELS["float32" if paired is False else "complex64"]


def pixel_by_size(request: Request, shape: tuple[int, int], described_by: str) -> Pixel:
    """The type that fills the file with `shape` pixels, and that the values bear out."""
    if request.is_phase and request.dtype:
        return PIXELS[request.dtype]
    held = request.path.stat().st_size
    size, rest = divmod(held, math.prod(shape))
    name = None if rest else _type_of_size(request, size, _middle_bytes(request.path))
    if name is None:
        raise InputError(
            f"{request.path}: its {held:,} bytes are not {shape[0]:,} rows of width {shape[1]:,}, the size of "
            f"{described_by}, in a type that suits the {request.role}. The file is truncated or of another size"
            + (f"; if not, {_ASK_FOR_TYPE}" if request.is_phase else "; if not, give it an ENVI header")
        )
    return PIXELS[name]


def _may_be_complex(request: Request, floats: Array) -> bool:
    """Whether floats of just the stated size could still be half of a complex file. Unwrapped phase never is."""
    if request.role != "phase" or ".unw" in request.path.name.lower():
        return False
    finite = floats[np.isfinite(floats)]
    return not (finite.size and abs(np.ptp(finite) - 2 * np.pi) < _CYCLE_SLACK)


def _type_of_size(request: Request, size: int, content: Array) -> str | None:
    """None also where the content is that of a larger type, cut to a half or a quarter."""
    floats = _floats(content)
    if request.role in ("mask", "exclude"):
        return {1: "uint8", 2: "int16", 4: "int32" if floats is None else "float32"}.get(size)
    if size == 1:
        return "uint8" if floats is None or len(np.unique(floats)) < evidence.FEW else None
    if size == 4 and floats is None:
        return "cint16" if request.role == "phase" else None
    if size == 4 and floats is not None:
        return None if _may_be_complex(request, floats) and evidence.is_complex(floats) else "float32"
    if size == 8 and floats is None:
        return None if evidence.is_wild(content.view("<f8")) else "float64"
    if size == 8 and floats is not None:
        by_line = evidence.is_complex(floats) is False if request.is_phase else not (floats < 0).any()
        return "two-band" if by_line or request.role in ("unwrapped", "estimate") else "complex64"
    return None
