"""From stored numbers to radians. A known scaling is recognised, and nothing is ever stretched to fit."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from itertools import compress
from numbers import Real
from typing import NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.raster import Raster
from insar_unwrap._io.reading.scan_values import Survey, surveys
from insar_unwrap._xarray.attributes import NIFTI_HEADER

UNITS = {"radians": 1.0, "degrees": math.pi / 180, "cycles": 2 * math.pi, "milliradians": 1e-3}
_SIEMENS_STEPS = 4096
_MILLIRADIANS = 3142
# Room for rounding in a scanner's rescaling.
_SLACK = 1.01
# Phase that wraps over less than this share of a cycle is in another unit.
_LEAST_CYCLE = 0.95
# BIDS's units for a field map, and how each is spelt.
_FIELD_UNITS = {"hz": "Hz", "hertz": "Hz", "rad/s": "rad/s", "t": "tesla", "tesla": "tesla", "ppm": "ppm"}
_VENDORS = {"siemens": "Siemens", "philips": "Philips", "ge": "GE", "general": "GE", "gems": "GE", "uih": "UIH"}
_CHOICES = f"{', '.join(UNITS)}, siemens, or the radians in one unit"


class Scaling(NamedTuple):
    """radians = stored × scale + offset"""

    scale: float
    offset: float
    note: str | None = None


def checked_scale(phase_scale: object) -> float | str | None:
    if phase_scale is None:
        return None
    if isinstance(phase_scale, str) and phase_scale.lower() in (*UNITS, "siemens"):
        return phase_scale.lower()
    if isinstance(phase_scale, Real) and math.isfinite(phase_scale) and phase_scale != 0:
        return float(phase_scale)
    raise InputError(f"`phase_scale=` is {phase_scale!r}; give {_CHOICES}")


def phase_scaling(raster: Raster, asked: float | str | None, wrapped: bool, alike: Sequence[Raster] = ()) -> Scaling:
    """`alike` are other echoes that are stored in the same way. An early echo may not fill its cycle, but they may."""
    dtype, as_headed = raster.values.dtype, Scaling(raster.scale, raster.offset)
    if dtype.kind == "c" or dtype.names:
        if asked is not None:
            raise InputError(f"{raster.files[0]}: is complex, so its phase has no scale; leave out `phase_scale=`")
        return as_headed
    if asked == "siemens":
        return _siemens(raster, _Values.of(raster, *alike).low < 0)
    if asked is not None:
        factor = UNITS[asked] if isinstance(asked, str) else asked
        return _times(raster, factor, f"phase scaled as asked, by {factor:.6g} radians a unit")
    if not wrapped:
        return as_headed
    if NIFTI_HEADER in raster.attrs:
        found = [survey for echo in (raster, *alike) for survey in surveys(echo)]
        _require_no_other_part(raster, [survey for survey in found if survey.is_magnitude and survey.is_air_noisy])
        return _borne_out(raster, _recognise(raster, _Values.of(raster, *alike)), found)
    if dtype.kind == "f" or raster.scale != 1:
        return as_headed
    if dtype.itemsize == 1 and dtype.kind != "b":
        return Scaling(2 * math.pi / 256, 0, "bytes taken as phase, 256 to a cycle")
    raise InputError(f"{raster.files[0]}: holds {dtype.name}, which cannot be radians; give `phase_scale=`: {_CHOICES}")


class _Values(NamedTuple):
    """Their range after the header's scaling, and as stored."""

    low: float
    high: float
    stored_low: float
    stored_high: float
    whole: bool

    @staticmethod
    def of(*rasters: Raster) -> _Values:
        first, ends, whole = rasters[0], list[float](), rasters[0].scale.is_integer()
        for raster in rasters:
            stored = np.ma.compressed(raster.values[(slice(None),) * len(raster.values.shape)].T)
            if stored.dtype.kind == "f" or raster.nodata is not None:
                stored = stored[np.isfinite(stored) & (stored != raster.nodata)]
                whole = whole and bool((stored == np.rint(stored)).all())
            ends += [float(stored.min()), float(stored.max())] if stored.size else []
        least, most = min(ends, default=0.0), max(ends, default=0.0)
        low, high = sorted(end * first.scale + first.offset for end in (least, most))
        return _Values(low, high, least, most, whole)


def _times(raster: Raster, factor: float, note: str) -> Scaling:
    return Scaling(raster.scale * factor, raster.offset * factor, note)


def _vendor(raster: Raster) -> str | None:
    """As the sidecar names it."""
    words = re.findall(r"[a-z]+", raster.header.get("manufacturer", ""))
    return next((_VENDORS[word] for word in words if word in _VENDORS), words[0].title() if words else None)


def _siemens(raster: Raster, signed: bool) -> Scaling:
    vendor = _vendor(raster) or "Siemens"
    if signed or raster.offset == -_SIEMENS_STEPS:
        return _times(raster, math.pi / _SIEMENS_STEPS, f"{vendor} phase: -4096..4096 taken as -π..π")
    step = 2 * math.pi / _SIEMENS_STEPS
    return Scaling(raster.scale * step, raster.offset * step - math.pi, f"{vendor} phase: 0..4096 taken as -π..π")


def _kinds(raster: Raster) -> set[str]:
    return set(re.findall(r"\w+", raster.header.get("imagetype", "")))


def _require_no_other_part(raster: Raster, suspects: Sequence[Survey]) -> None:
    if suspects:
        part = "a magnitude" if suspects[0].is_magnitude else "a real or imaginary part"
        raise InputError(
            f"{raster.files[0]}: holds what looks like {part}, not phase: it is near 0 in air and never wraps. Give "
            "the phase by itself, or a real part with `imaginary=`; if it is phase after all, give `phase_scale=`: "
            + _CHOICES
        )


def _borne_out(raster: Raster, scaling: Scaling, found: Sequence[Survey]) -> Scaling:
    """A range that fits is not enough: the values must also behave as phase of that scale does."""
    path, radians = raster.files[0], abs(scaling.scale / raster.scale)
    wrapping = max((survey for survey in found if survey.wraps), key=lambda survey: survey.span, default=None)
    if wrapping and (wrapping.span + 2 * wrapping.gap) * radians < _LEAST_CYCLE * 2 * math.pi:
        raise InputError(
            f"{path}: wraps from {wrapping.high:.6g} to {wrapping.low:.6g}, which is one cycle in no known unit. "
            f"Give `phase_scale={2 * math.pi / wrapping.span:.6g}` if that is one cycle"
        )
    is_named = bool(_kinds(raster) & {"p", "phase"} or re.search(r"part-phase|_ph\.|_phase(diff|\d)\.", path.name))
    is_named |= raster.header.get("units", "").startswith(("deg", "mrad"))
    is_guessed = radians < 1 and raster.offset == 0 and not is_named  # a scanner's units, by their range alone
    if is_guessed:
        is_part = (survey.is_magnitude or (survey.is_air_noisy and not wrapping) for survey in found)
        _require_no_other_part(raster, list(compress(found, is_part)))
    if is_guessed and found and not wrapping and not any(survey.is_even for survey in found):
        text = f"{path} never wraps, so only its range says that it is phase; `phase_scale=` confirms its unit"
        warnings.warn(text, stacklevel=2)
    return scaling


def _recognise(raster: Raster, values: _Values) -> Scaling:
    path, units, kinds = raster.files[0], raster.header.get("units", ""), _kinds(raster)
    reach = max(-values.low, values.high)
    if field_unit := _FIELD_UNITS.get(units) or ("Hz" if "fieldmaphz" in kinds or "fieldmaphz" in path.name else None):
        raise InputError(
            f"{path}: is a field map in {field_unit}, not phase. If it wraps at ±F {field_unit}, the scale is π / F"
            + (f": `phase_scale={math.pi / reach:.6g}` for the ±{reach:.6g} that it reaches" if reach else "")
            + f". The result is then in radians, and dividing it by the scale gives {field_unit} again"
        )
    if not kinds & {"p", "phase"} and (kinds & {"m", "magnitude", "real", "imaginary"} or _is_other_part(path.name)):
        raise InputError(
            f"{path}: its name or sidecar says that it is not phase. Give the phase, or a real part with "
            "`imaginary=`; if it is phase after all, give `phase_scale=`"
        )
    if (raster.scale, raster.offset) == (2, -_SIEMENS_STEPS) and reach <= _SIEMENS_STEPS:
        return _siemens(raster, signed=True)
    is_float = raster.values.dtype.kind == "f"
    stored_cycles = (values.stored_high - values.stored_low) / (2 * math.pi)
    # Floats need no slope, so one that stands beside stored radians may be left over from an earlier file.
    slope_is_doubtful = is_float and abs(abs(raster.scale) - 1) > _SLACK - 1 and 0 < stored_cycles < _SLACK
    if slope_is_doubtful and stored_cycles > 1 / _SLACK:
        return Scaling(1, 0, f"stored values span one cycle in radians, so the slope of {raster.scale:.6g} is ignored")
    if slope_is_doubtful and abs(raster.scale) < _SLACK - 1:
        raise InputError(
            f"{path}: stores {values.stored_low:.6g} to {values.stored_high:.6g}, which its slope shrinks to within "
            f"±{reach:.3g}. Give `phase_scale={1 / raster.scale:.9g}` if the stored values are radians, or "
            "`phase_scale=radians` if the slope is right"
        )
    # A few small integers are more likely another unit than radians.
    if reach <= 2 * math.pi * _SLACK and (units.startswith("rad") or is_float or not values.whole):
        return _times(
            raster, 1, "phase taken as radians" + (", as its sidecar says" if units.startswith("rad") else "")
        )
    if reach == 0:
        return _times(raster, 1, "the phase is 0 throughout")
    if units.startswith("deg"):
        return _times(raster, UNITS["degrees"], "phase taken as degrees, as its sidecar says")
    if scaling := _scanner_units(raster, values, units):
        return scaling
    raise InputError(
        f"{path}: phase runs from {values.low:.6g} to {values.high:.6g}, which fits no one known scaling. "
        f"Give `phase_scale=`: {_CHOICES}. For a field map in Hz that wraps at ±F, that is π / F. "
        "Radians that are already unwrapped are wrapped again by `phase_scale=radians`, or labelled by `label`"
    )


def _is_other_part(name: str) -> bool:
    return re.search(r"part-(mag|real|imag)[_.]", name) is not None


def _scanner_units(raster: Raster, values: _Values, units: str) -> Scaling | None:
    reach, vendor = max(-values.low, values.high), _vendor(raster)
    is_siemens = vendor == "Siemens"
    in_milliradians = 2 * math.pi * _SLACK < reach <= _MILLIRADIANS * _SLACK
    fills_the_cycle = min(-values.low, values.high) >= _MILLIRADIANS / _SLACK
    # Philips's header maps the stored 0..4095 to ±3142, whatever part of that the image uses.
    by_header = abs(raster.offset / _MILLIRADIANS + 1) < _SLACK - 1
    # A range that ends alike on both sides, short of ±3142, wraps there: it is a field map, in Hz or tenths of one.
    wraps_early = abs(values.low + values.high) < 2 * (_SLACK - 1) * reach
    by_maker = vendor in ("Philips", "GE") and values.low < 0 and reach > 360 and not wraps_early
    if in_milliradians and (units == "mrad" or by_header or by_maker or (fills_the_cycle and not is_siemens)):
        return _times(raster, UNITS["milliradians"], f"{vendor or 'Philips or GE'} phase: ±3142 taken as milliradians")
    if not values.whole or reach > _SIEMENS_STEPS:
        return None
    if values.low < 0:
        return _siemens(raster, signed=True) if is_siemens or reach > _MILLIRADIANS * _SLACK else None
    return _siemens(raster, signed=False) if is_siemens or values.high >= _SIEMENS_STEPS / 2 else None
