"""SNAPHU's input files, which have no header, as layers that are read a window at a time."""

from __future__ import annotations

import stat
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._cli.snaphu.settings import Settings
from insar_unwrap._errors import InputError
from insar_unwrap._io.evidence import is_complex, is_swapped, sample
from insar_unwrap._io.formats.flat import FlatArray
from insar_unwrap._io.raster import Window, Windowed, require_size
from insar_unwrap._phase.rasters.boxes import shape_of
from insar_unwrap._snaphu_rules import clip_coherence, is_on_another_scale
from insar_unwrap._types import Array, Box

_PIXEL_BYTES = {"COMPLEX_DATA": 8, "ALT_LINE_DATA": 8, "ALT_SAMPLE_DATA": 8, "FLOAT_DATA": 4, "bytes": 1}
# Enough floats to tell a complex file from a real one.
_FLOATS_TO_JUDGE = 2**16


class Scene(NamedTuple):
    """Each layer covers the piece that is to be unwrapped."""

    phase: Windowed  # complex, or radians
    coherence: Windowed | None
    mask: Windowed | None
    magnitude: Windowed | None  # the interferogram's
    brightness: Windowed | None  # the product of the two images' amplitudes
    estimate: Windowed | None
    file_shape: tuple[int, int]
    piece: Box


@dataclass(frozen=True)
class _Derived:
    """A function of other layers, pixel by pixel."""

    function: Callable[..., Array]
    sources: tuple[Windowed, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sources[0].shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.function(*(np.ones((1, 1), source.dtype) for source in self.sources)).dtype

    def __getitem__(self, window: Window) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite is no data
            return self.function(*(source[window] for source in self.sources))


def _derived(function: Callable[..., Array], *sources: Windowed) -> Windowed:
    return _Derived(function, sources)


@dataclass(frozen=True)
class _Interior:
    """True where both the row and the column are kept."""

    rows: Array
    columns: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), len(self.columns)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool)

    def __getitem__(self, window: Window) -> Array:
        return np.outer(self.rows[window[0]], self.columns[window[1]])


def file_size(settings: Settings, keyword: str) -> int:
    name = settings[keyword]
    try:
        status = Path(name).stat()
    except OSError as error:
        raise InputError(f"{name}: {settings.named(keyword)} cannot be read ({error.strerror})") from error
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{name}: {settings.named(keyword)} is a folder or a pipe; give an ordinary file")
    return status.st_size


class _Files:
    """The length of INFILE gives the number of rows, and every other file must agree."""

    def __init__(self, settings: Settings, format_keyword: str) -> None:
        self._settings = settings
        held, columns, form = file_size(settings, "INFILE"), settings["LINELENGTH"], settings[format_keyword]
        rows, extra = divmod(held, columns * _PIXEL_BYTES[form])
        if extra or not rows:
            raise InputError(
                f"{settings['INFILE']}: holds {held:,} bytes, which are not whole lines of {columns} pixels of {form}. "
                f"The file is truncated, or LINELENGTH or {format_keyword} is wrong"
            )
        require_size(Path(settings["INFILE"]), (rows, columns))
        self.shape = rows, columns
        self.piece = _piece_side(settings, "ROW", rows), _piece_side(settings, "COL", columns)
        self._shaped_by = f"{settings['INFILE']}, read with {format_keyword} {form},"

    def bands(self, keyword: str, format_keyword: str | None, form: str = "") -> list[Windowed]:
        """The file's one or two bands, or none if it is not given. A keyword gives its format, unless `form` does."""
        if not (name := self._settings[keyword]):
            return []
        form = form or self._settings[str(format_keyword)]
        (rows, columns), pixel = self.shape, _PIXEL_BYTES[form]
        if (held := file_size(self._settings, keyword)) != rows * columns * pixel:
            raise InputError(
                f"{name}: {self._settings.named(keyword)} holds {held:,} bytes, but {self._shaped_by} has {rows} lines "
                f"of {columns}, which take {rows * columns * pixel:,} as {form}. "
                f"Check the file{f' and {format_keyword}' if format_keyword else ''}"
            )
        dtype = np.dtype({"COMPLEX_DATA": "c8", "bytes": "u1"}.get(form, "f4"))
        strides = columns * pixel, dtype.itemsize if form == "ALT_LINE_DATA" else pixel
        starts = {"ALT_LINE_DATA": (0, columns * dtype.itemsize), "ALT_SAMPLE_DATA": (0, dtype.itemsize)}.get(form, [0])
        corner = self.piece[0].start * strides[0] + self.piece[1].start * strides[1]
        path, shape = Path(name).absolute(), shape_of(self.piece)
        bands: list[Windowed] = [FlatArray(path, shape, dtype, corner + start, strides) for start in starts]
        if dtype.itemsize > 1 and is_swapped(sample(bands[-1])):
            raise InputError(
                f"{name}: the byte order is wrong: SNAPHU's files are {sys.byteorder}-endian on this machine, and "
                "these values are plausible only the other way round. Swap the bytes, or use 'insar-unwrap run'"
            )
        return bands


def _piece_side(settings: Settings, side: str, size: int) -> slice:
    first, count = settings[f"PIECEFIRST{side}"], settings[f"PIECEN{side}"] or size
    if first - 1 + count > size:
        raise InputError(
            f"{settings.named(f'PIECEFIRST{side}')} is {first} and PIECEN{side} is {count}, "
            f"which end beyond the {size} that {settings['INFILE']} has"
        )
    return slice(first - 1, first - 1 + count)


def open_scene(settings: Settings) -> Scene:
    format_keyword = "UNWRAPPEDINFILEFORMAT" if settings.is_unwrapped else "INFILEFORMAT"
    files = _Files(settings, format_keyword)
    *first_band, phase = files.bands("INFILE", format_keyword)
    is_interferogram = phase.dtype.kind == "c"
    _check_format(settings, format_keyword, first_band)

    # A magnitude of 0 is SNAPHU's one mark of no data. A complex phase shows that by itself.
    stated = (files.bands("MAGFILE", "MAGFILEFORMAT") or first_band)[:1]
    masks = [*stated, *files.bands("BYTEMASKFILE", None, "bytes"), *_edge_masks(settings, files)]
    magnitudes = stated or [phase] * is_interferogram
    estimates = files.bands("ESTIMATEFILE", "ESTFILEFORMAT")
    return Scene(
        phase if is_interferogram or settings["REGROWCONNCOMPS"] else _derived(_wrapped, phase),
        _coherence(settings, files),
        _derived(_all_nonzero, *masks) if masks else None,
        _derived(np.abs, *magnitudes) if magnitudes else None,
        _brightness(settings, files),
        estimates[-1] if estimates else None,
        files.shape,
        files.piece,
    )


def _check_format(settings: Settings, format_keyword: str, first_band: list[Windowed]) -> None:
    """A file in another format often has a length that fits, and would then be unwrapped as noise."""
    name, form = settings["INFILE"], settings[format_keyword]
    if first_band and (sample(first_band[0]) < 0).any():
        raise InputError(f"{name}: its magnitude is negative in places when read as {form}; check {format_keyword}")
    if format_keyword == "INFILEFORMAT" and not first_band:
        middle = Path(name).stat().st_size // 32 * 8
        looks_complex = is_complex(np.fromfile(name, np.float32, _FLOATS_TO_JUDGE, offset=middle))
        if looks_complex not in (None, form == "COMPLEX_DATA"):
            found = "complex" if looks_complex else "real"
            warnings.warn(f"its values look {found}, but INFILEFORMAT is {form}", stacklevel=1)


def _coherence(settings: Settings, files: _Files) -> Windowed | None:
    if not (bands := files.bands("CORRFILE", "CORRFILEFORMAT")):
        return None
    if is_on_another_scale(sample(bands[-1])):
        raise InputError(
            f"{settings['CORRFILE']}: most of its values are well over 1, so it is no coherence; "
            f"check {settings.named('CORRFILE')} and CORRFILEFORMAT"
        )
    return _derived(clip_coherence, bands[-1])


def _brightness(settings: Settings, files: _Files) -> Windowed | None:
    for keyword, combine in (("AMPFILE", np.multiply), ("PWRFILE", _geometric_mean)):
        if second := files.bands(f"{keyword}2", None, "FLOAT_DATA"):
            images = files.bands(keyword, None, "FLOAT_DATA") + second
        else:
            images = files.bands(keyword, "AMPFILEFORMAT")
        if images:
            return _derived(combine, images[0], images[-1])
    return None


def _edge_masks(settings: Settings, files: _Files) -> list[Windowed]:
    """The edges are those of the file, and not of the piece."""
    kept = []
    for size, side, ends in zip(files.shape, files.piece, (("TOP", "BOT"), ("LEFT", "RIGHT")), strict=True):
        before, after = (settings[f"EDGEMASK{end}"] for end in ends)
        if before + after >= size:
            raise InputError(f"EDGEMASK{ends[0]} and EDGEMASK{ends[1]} together cover all {size} pixels; give less")
        places = np.arange(side.start, side.stop)
        kept.append((places >= before) & (places < size - after))
    return [] if all(side.all() for side in kept) else [_Interior(*kept)]


def _wrapped(phase: Array) -> Array:
    """SNAPHU takes radians of any size. Those within half a cycle of 0 keep every bit."""
    wrapped: Array = (phase - 2 * np.pi * np.rint(phase / np.float64(2 * np.pi))).astype(np.float32)
    return wrapped


def _all_nonzero(*masks: Array) -> Array:
    kept: Array = np.logical_and.reduce([(mask != 0) & np.isfinite(mask) for mask in masks])
    return kept


def _geometric_mean(first: Array, second: Array) -> Array:
    mean: Array = np.sqrt(first.clip(0)) * np.sqrt(second.clip(0))
    return mean
