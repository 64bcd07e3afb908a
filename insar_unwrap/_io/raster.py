"""What every reader is asked, and what it answers."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._io.dates import Pair, pair_in
from insar_unwrap._io.storage.paths import Source, intact
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import plane_of

# A full-resolution Sentinel-1 frame is about 70,000 pixels wide and holds a billion of them.
MAX_SIDE = 1_000_000
MAX_PIXELS = 2**34
MAX_PLANES = 100_000

Window = tuple[slice, ...]
EVERY_BAND = "all"

# In order of preference, in lower case and without separators.
_WRAPPED_NAMES = (
    "phase",
    "wrappedphase",
    "wrappedinterferogram",
    "interferogram",
    "ifg",
    "igram",
    "wrapped",
    "wrapphase",
)
_UNWRAPPED_NAMES = ("unwrappedphase", "unwrapphase", "unw", "unwrapped")
_USUAL_NAMES = {
    "phase": _WRAPPED_NAMES + _UNWRAPPED_NAMES,
    "unwrapped": (*_UNWRAPPED_NAMES, "phase"),
    "coherence": ("coherence", "coherencemagnitude", "correlation", "corr", "coh", "cor"),
    "estimate": ("estimate", *_UNWRAPPED_NAMES),
    "mask": ("mask",),
    "exclude": ("mask",),
    "magnitude": ("magnitude", "amplitude"),
    "imaginary": ("imaginary", "imag"),
}
# SNAP's names go on with the swath, the polarisation and the dates.
_SNAP_PREFIXES = {"phase": ("i_ifg", "Phase_ifg"), "coherence": ("coh_",), "imaginary": ("q_ifg",)}
_SNAP_PREFIXES |= dict.fromkeys(("unwrapped", "estimate"), ("Unw_Phase_", "UnwPhase_"))
_CO_POLARISED = {"HH", "VV"}
_NAMES_SHOWN = 20


class Windowed(Protocol):
    """Values that stay in their file. A reader holds no handle, so threads and processes can share it."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, window: Window, /) -> Array: ...


@dataclass(frozen=True)
class Request:
    path: Source
    role: str  # a key of _USUAL_NAMES
    layer: int | str | None = None  # a band, from 1, or a variable
    width: int | None = None
    dtype: str | None = None
    byte_order: str | None = None
    header: Source | None = None
    shape: tuple[int, int] | None = None  # the phase's, when this is one of its companions
    depth: int = 1  # the rasters in the phase's stack, likewise
    corner_is_centre: bool = False  # in GAMMA's parameter files

    @property
    def is_phase(self) -> bool:
        return self.role in ("phase", "unwrapped")


@dataclass
class Raster:
    values: Windowed
    files: list[Source]
    dims: tuple[Hashable, ...] = ("y", "x")
    coords: dict[Hashable, xr.Variable] = field(default_factory=dict)
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    header: dict[str, str] = field(default_factory=dict)  # worth handing to the next program
    attrs: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    companions: dict[str, tuple[Source, int | str | None]] = field(default_factory=dict)  # by role
    fills_with_zero: bool = False  # the format has no way to mark missing data but 0
    whole_rows: bool = False  # part of a row costs as much to read as all of it
    corner_is_disputed: bool = False  # placed by GAMMA, whose corner some programs take for the first pixel's centre
    units: str = ""
    dates: Pair | None = None  # of a single pair; a stack has them as coordinates
    band_dates: Pair | None = None  # the same, if the band itself is named for them, which outranks its file's name
    real_part: str | None = None  # the band to give instead, if this is only an imaginary part


def require_size(path: Source, shape: Sequence[int], dims: Sequence[Hashable] = ()) -> None:
    """Until `dims` say which two sides are a raster's, the longest two are given the benefit of the doubt."""
    size = " x ".join(f"{side:,}" for side in shape)
    if len(shape) < 2 or min(shape) < 1:
        raise InputError(f"{path}: has shape ({size}); give a raster or a stack of them, with at least one pixel")
    stack = (
        [side for side, dim in zip(shape, dims, strict=True) if dim not in plane_of(dims)]
        if dims
        else sorted(shape)[:-2]
    )
    if max(shape) > MAX_SIDE or math.prod(shape) > MAX_PIXELS or math.prod(stack) > MAX_PLANES:
        raise InputError(
            f"{path}: claims {size} pixels, beyond the limits of {MAX_SIDE:,} a side, {MAX_PLANES:,} rasters and "
            f"{MAX_PIXELS:,} pixels in all; check its header, or crop it"
        )


def require_memory(path: Source, values: Windowed, remedy: str) -> None:
    needed = math.prod(values.shape) * values.dtype.itemsize
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2:
        raise InputError(f"{path}: would take {needed / 1e9:,.0f} GB, over half of this machine's memory; {remedy}")


def usual_name(names: Sequence[str], role: str) -> int | None:
    plain = ["".join(filter(str.isalnum, name.rpartition("/")[2].lower())) for name in names]
    return next((plain.index(name) for name in _USUAL_NAMES[role] if name in plain), None)


def choose_layer(
    request: Request, names: Sequence[str], kind: str, default: int | None = None, can_stack: bool = False
) -> int:
    """The index of the band or variable that was asked for, or else of the one that suits the role.

    `can_stack` says that the format can also give all its layers as a stack.
    """
    if request.layer is None:
        found = 0 if len(names) == 1 else suitable_name(names, request.role)
        found = default if found is None else found
    elif request.layer in names:
        found = names.index(request.layer)
    else:
        numbers = [str(number + 1) for number in range(len(names))] if kind == "band" else []
        found = numbers.index(str(request.layer)) if str(request.layer) in numbers else None
    if found is not None:
        return found
    if not names:
        raise InputError(f"{request.path}: holds no raster; check the name")
    shown = [f"{number + 1} {name}".strip() if kind == "band" else name for number, name in enumerate(names)]
    listing = ", ".join(shown[:_NAMES_SHOWN]) + (", ..." if len(shown) > _NAMES_SHOWN else "")
    problem = f"several {kind}s could be the {request.role}" if request.layer is None else f"no {kind} {request.layer}"
    remedy = f"`{kind}=`" if request.is_phase else f"{request.path.name}:{kind.upper()}"
    remedy += f", or a stack of all with {request.path.name}:{EVERY_BAND}" if can_stack and len(names) > 1 else ""
    raise InputError(f"{request.path}: {problem}; it has {listing}. Choose one with {remedy}")


def suitable_name(names: Sequence[str], role: str) -> int | None:
    """A usual name, or else the only one of SNAP's for the role."""
    if (usual := usual_name(names, role)) is not None:
        return usual
    for prefix in _SNAP_PREFIXES.get(role, ()):
        if found := [number for number, name in enumerate(names) if name.startswith(prefix)]:
            return found[0] if len(found) == 1 else None
    return None


def choose_variable(request: Request, paths: Sequence[str]) -> str:
    """Among variables in groups. A part of the path will do, such as a polarisation."""
    paths = sorted(paths, key=lambda name: not _CO_POLARISED & set(name.split("/")))
    part = str(request.layer or "").strip("/")
    if part in paths:
        return part
    matching = [name for name in paths if request.layer is None or f"/{part}/" in f"/{name}/"]
    names = matching or paths
    return names[choose_layer(replace(request, layer=None) if matching else request, names, "variable")]


def take_partners(raster: Raster, request: Request, name: str, names: Sequence[str]) -> None:
    """The bands that go with one of SNAP's, in whichever format it saved them."""
    if not (found := re.fullmatch(r"(i_|q_|Phase_|Unw_?Phase_)(?:ifg_?)?(.*)", name)):
        return
    raster.band_dates = pair_in(name)
    raster.dates = raster.dates or raster.band_dates
    if request.role == "phase" and found[1] == "i_" and f"q{name[1:]}" in names:
        raster.companions["imaginary"] = request.path, f"q{name[1:]}"
    if request.role == "phase" and found[1] == "q_" and f"i{name[1:]}" in names:
        raster.real_part = f"i{name[1:]}"
    # The coherence's name may also hold the swath and polarisation where the interferogram's does not, or lack them.
    words = set(found[2].split("_"))
    coherences = {other: set(other.split("_")[1:]) for other in names if other.startswith("coh_")}
    fitting = [other for other, theirs in coherences.items() if theirs <= words or words <= theirs]
    if "ifg" in name and len(fitting) == 1:
        raster.companions["coherence"] = request.path, fitting[0]


@contextmanager
def reading(
    path: Source, kind: str, remedy: str = "It may be truncated or damaged; copy or make it again"
) -> Iterator[None]:
    """Libraries raise all sorts for a damaged file. Whatever it is, the user needs the file's name."""
    try:
        with intact(path):
            yield
    except (InputError, MemoryError):
        raise
    except UnicodeEncodeError as error:
        raise InputError(f"{path}: the path is not UTF-8, which this format's library needs; rename it") from error
    except Exception as error:
        cause = error.__cause__ or error
        raise InputError(
            f"{path}: cannot be read as {kind} ({str(cause) or type(cause).__name__}). {remedy}"
        ) from error
