"""The user's arrays, checked and brought to one form."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._phase.rasters.boxes import overlap, within
from insar_unwrap._types import Array, Box

# Room for the rounding of float16, milliradians and resampled products.
_WIDEST_PHASE = 2 * np.pi + 0.1
# Interpolation overshoots, and ISCE2's ALOS stack writes up to 1.2. Beyond these it is no coherence.
COHERENCE_LIMITS = (-0.01, 1.5)
LARGEST_UNWRAPPED = 1e7


class Inputs(NamedTuple):
    """Arrays of one shape, as given: numpy, masked or dask."""

    phase: Any
    coherence: Any
    mask: Any
    magnitude: Any
    estimate: Any = None


class Layers(NamedTuple):
    """Every layer is 0 where there is no data, whatever the input held there."""

    phase: Array  # float32
    valid: Array
    coherence: Array | None  # uint8 for 0..1, so that the form in which it was stored makes no difference
    magnitude: Array | None  # float32; None wherever there is a coherence

    def crop(self, box: Box) -> Layers:
        coherence, magnitude = (None if layer is None else layer[box] for layer in (self.coherence, self.magnitude))
        return Layers(self.phase[box], self.valid[box], coherence, magnitude)


def require_rasters(inputs: Inputs, name: str = "phase") -> None:
    """Check shapes and types, which reads no values. `name` is what the caller calls the phase."""
    shape = inputs.phase.shape
    if np.isnan(shape).any():
        raise InputError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    if len(shape) != 2 or 0 in shape:
        raise InputError(
            f"{name} has shape {shape}; give one 2D raster with at least one pixel "
            "(for a stack, use xarray: `data.unwrap()`)"
        )
    kinds = ("iufc" if name == "phase" else "iuf", "iufc", "biuf", "iufc", "iuf")
    for title, layer, allowed in zip((name, *inputs._fields[1:]), inputs, kinds, strict=True):
        if layer is None:
            continue
        if layer.dtype.kind not in allowed:
            raise InputError(f"{title} has dtype {layer.dtype}; give {'' if 'c' in allowed else 'real '}numbers")
        if layer.shape != shape:
            raise InputError(f"{title} has shape {layer.shape} but {name} has {shape}; put them on one grid")


def clean(inputs: Inputs) -> Layers:
    valid = np.ones(inputs.phase.shape, bool)
    for layer in inputs:
        if layer is not None and layer.dtype.kind in "fc":
            valid &= np.isfinite(np.ma.getdata(layer))
        if np.ma.is_masked(layer):
            valid &= ~layer.mask
    phase, coherence, mask, magnitude = (None if layer is None else np.asarray(layer) for layer in inputs[:4])
    assert phase is not None
    if mask is not None:
        valid &= mask != 0
    if phase.dtype.kind == "c":
        valid &= phase != 0
        magnitude = phase if magnitude is None else magnitude
        phase = np.angle(phase)
    if coherence is not None:
        valid &= (phase != 0) | (coherence != 0)  # how GMTSAR and others mark no data
        return Layers(_float32(phase, valid), valid, _coherence(coherence, valid), None)
    return Layers(_float32(phase, valid), valid, None, None if magnitude is None else _magnitude(magnitude, valid))


def radians(phase: Any, valid: Array) -> Array:
    """The phase as `clean` gave it, except that it may hold anything where it is not valid."""
    phase = np.asarray(phase)
    if phase.dtype == np.float32 and phase.flags.carray and np.isfinite(phase).all():
        return phase  # type: ignore[no-any-return]
    return _float32(np.angle(phase) if phase.dtype.kind == "c" else phase, valid)


def phase_range(layers: Layers) -> tuple[float, float]:
    """The least and greatest valid phase; (inf, -inf) where there is none."""
    phase = layers.phase if layers.valid.all() else layers.phase[layers.valid]
    return float(phase.min(initial=np.inf)), float(phase.max(initial=-np.inf))


def require_wrapped(low: float, high: float) -> None:
    if max(high - low, high, -low) <= _WIDEST_PHASE:
        return
    could_be_degrees = max(high - low, high, -low) <= 361
    raise InputError(
        f"phase runs from {low:.6g} to {high:.6g}, which is not one cycle in radians. "
        + ("If it is in degrees, multiply it by π/180. " if could_be_degrees else "")
        + "If it is already unwrapped, wrap it with np.angle(np.exp(1j * phase)), or use `label` for its labels. "
        "If it is in other units, scale it; if one value stands for no data, mask it"
    )


def require_radians(layers: Layers) -> None:
    """For unwrapped phase, which may have any range in which float32 can still tell the fringes."""
    low, high = phase_range(layers)
    if max(high, -low) > LARGEST_UNWRAPPED:
        raise InputError(
            f"unwrapped runs from {low:.6g} to {high:.6g}, too far to be a phase in radians; "
            "if one value stands for no data, mask it"
        )


def _float32(layer: Array, valid: Array) -> Array:
    out = np.zeros(layer.shape, np.float32)
    with np.errstate(over="ignore"):  # values beyond float32 become infinite, and the range checks report them
        np.copyto(out, np.abs(layer) if layer.dtype.kind == "c" else layer, "unsafe", where=valid)
    return out


def _coherence(coherence: Array, valid: Array) -> Array:
    if coherence.dtype == np.uint8:
        return np.multiply(coherence, valid, order="C")
    values = _float32(coherence, valid)
    if values.min() < COHERENCE_LIMITS[0] or values.max() > COHERENCE_LIMITS[1]:
        found = values[valid]
        raise InputError(
            f"coherence runs from {found.min():.6g} to {found.max():.6g}, not within 0 to 1. "
            "If it is on a scale of 0 to 255, divide it by 255 or give it as uint8; "
            "if one value stands for no data, mask it"
        )
    values *= 255
    return np.rint(values.clip(0, 255, out=values), out=values).astype(np.uint8)


def _magnitude(magnitude: Array, valid: Array) -> Array:
    # Interpolation leaves small negative magnitudes in dark areas; they mean "dark".
    values = _float32(magnitude, valid)
    return values.clip(0, np.finfo(np.float32).max, out=values)


def require_valid_reference(layers: Layers, window: Box, reference: tuple[int, int] | None) -> None:
    """`layers` cover this `window` of the scene, and the reference may lie outside it."""
    if reference is None:
        return
    row, col = reference
    pixel = overlap((slice(row, row + 1), slice(col, col + 1)), window)
    if pixel and not layers.valid[within(pixel, window)].all():
        raise InputError(f"reference is {reference}, a pixel that is masked or has no data; choose a valid pixel")


def require_reference_inside(reference: tuple[int, int] | None, shape: tuple[int, int]) -> None:
    if reference is not None and not all(0 <= at < size for at, size in zip(reference, shape, strict=True)):
        raise InputError(
            f"reference is {reference}, outside the image of {shape[0]} rows and {shape[1]} columns; "
            "give (row, col), counted from 0"
        )
