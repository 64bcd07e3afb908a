"""Which bands or pages of a file to read: one, or several as a stack."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.dates import pair_coordinates, pair_in, undated
from insar_unwrap._io.evidence import sample
from insar_unwrap._io.raster import EVERY_BAND, Raster, Request, choose_layer, require_size, suitable_name
from insar_unwrap._io.windows import Stacked

_STACK_DIM = "band"
# A file of amplitude, phase and coherence has no more layers than this.
_MOST_QUANTITIES = 3
_SLACK = 0.1  # the share of a cycle that wrapped phase may leave unused


def read_bands(
    request: Request, names: Sequence[str], read: Callable[[int], Raster], usual: int | None = None
) -> Raster:
    """`usual` is the band that the format's custom gives to the role, if it has one."""
    numbers = _stack_of(request, list(map(undated, names)), read, usual)
    if len(numbers) > 1:
        raster = stacked(request, [read(number) for number in numbers], "band")
        raster.coords |= pair_coordinates(_STACK_DIM, [pair_in(names[number]) for number in numbers])
        return raster
    number = numbers[0] if numbers else choose_layer(request, names, "band", usual, can_stack=True)
    raster = read(number)
    raster.band_dates = pair_in(names[number]) if len(names) > 1 else raster.band_dates
    raster.dates = raster.dates or pair_in(names[number])
    return raster


def read_pages(request: Request, pages: Sequence[Raster]) -> Raster:
    """Pages are frames, unless their values show them to be different quantities."""
    first = pages[0]
    frames = [
        page for page in pages if (page.values.shape, page.values.dtype) == (first.values.shape, first.values.dtype)
    ]
    is_stack = len(frames) > 1 and len(first.dims) == 2
    if is_stack and request.layer != EVERY_BAND:
        is_stack = _are_alike(request, len(frames), frames.__getitem__) is not False
    raster = stacked(request, frames, "page") if is_stack else first
    if not is_stack or len(frames) < len(pages):
        raster.notes.append(f"only {len(frames) if is_stack else 1} of its {len(pages)} pages read, as the rest differ")
    return raster


def stacked(request: Request, rasters: Sequence[Raster], kind: str) -> Raster:
    first = rasters[0]
    require_size(request.path, (len(rasters), *first.values.shape))
    if len({repr((each.values.dtype, each.nodata, each.scale, each.offset)) for each in rasters}) > 1:
        raise InputError(f"{request.path}: its {kind}s differ in type, scale or nodata; choose one with `band=`")
    values, notes = Stacked(tuple(each.values for each in rasters)), [f"its {len(rasters)} {kind}s taken as a stack"]
    dims = _STACK_DIM, *first.dims
    return replace(first, values=values, dims=dims, notes=first.notes + notes, dates=None, band_dates=None)


def _stack_of(request: Request, names: Sequence[str], read: Callable[[int], Raster], usual: int | None) -> list[int]:
    """Empty if one band is to be chosen."""
    every = list(range(len(names)))
    if request.layer is not None or len(names) == 1:
        return every if request.layer == EVERY_BAND and EVERY_BAND not in names else []
    if (named := suitable_name(names, request.role)) is not None:
        namesakes = [number for number in every if names[number] == names[named]]
        return namesakes if request.is_phase or len(namesakes) == request.depth else []
    return every if usual is None and _are_alike(request, len(names), read) else []


def _are_alike(request: Request, count: int, read: Callable[[int], Raster]) -> bool | None:
    """Whether the layers hold one quantity, and not amplitude and phase, say. None where the values do not tell."""
    if not request.is_phase:
        return count == request.depth
    if count > _MOST_QUANTITIES or all(read(number).values.dtype.kind in "cV" for number in range(count)):
        return True
    lows, highs = np.transpose([_range(read(number)) for number in range(count)])
    if request.role == "unwrapped":
        return True if (lows < 0).all() else None
    cycles = (highs - lows) / (2 * math.pi)
    if (lows < 0).all():
        # Two may be a real and an imaginary part, which do not stop at the ends of a cycle.
        return True if count > 2 or 1 - _SLACK < cycles.max() < 1 + _SLACK / 10 else None
    if (lows >= 0).all() and highs.min() > (1 - _SLACK) * highs.max() > math.pi:
        return True
    return False if cycles.max() > 1 + _SLACK > cycles.min() else None


def _range(raster: Raster) -> tuple[float, float]:
    stored = sample(raster.values).real
    values = stored[np.isfinite(stored) & (stored != raster.nodata)] * raster.scale + raster.offset
    return float(values.min(initial=0)), float(values.max(initial=0))
