"""What the stored numbers of each layer mean: their scale, and which of them stand for no data."""

from __future__ import annotations

import math
import re

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io import evidence
from insar_unwrap._io.raster import Raster, Windowed
from insar_unwrap._io.reading import scan_values
from insar_unwrap._io.reading.decode import Numbers, Validity
from insar_unwrap._io.reading.options import Reading
from insar_unwrap._io.reading.scaling import UNITS, phase_scaling
from insar_unwrap._phase.inputs import COHERENCE_LIMITS
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER, WRAP_ABOUT

_LICSAR_NAME = re.compile(r"\.geo\.(diff(_unfiltered)?_pha|unw|cc)\.tif$", re.IGNORECASE)
_UNW_NAME = re.compile(r"\.unw(\.geo)?(\.vrt)?$", re.IGNORECASE)
# A length, or a length in a time, as the products made from phase have. A frequency is a field map's.
NOT_AN_ANGLE = re.compile(r"([cdkm]?m|(centi|milli|kilo)?met(er|re)s?|ft|feet|inch(es)?|hz|hertz|ppm)([ /*._].*)?")
_ANGLES = {"degrees": r"deg(rees?)?|°", "cycles": r"cycles?|fringes?|turns?", "milliradians": r"mrad|milliradians?"}
_ROUNDING = 0.01


def apply_units(raster: Raster, role: str, how: Reading) -> None:
    """Heed the units that a file states for phase, unless the user has given its scale."""
    asked, units = None if role == "estimate" else how.phase_scale, raster.units.strip(" {}[]").lower()
    if role not in ("phase", "unwrapped", "estimate") or raster.values.dtype.kind in "cV":
        return
    if asked is None and NOT_AN_ANGLE.fullmatch(units):
        remedy = "give phase, or `phase_scale=`, the radians in one unit: for a displacement, ±4π / wavelength"
        remedy = "give the estimate as unwrapped phase, in radians" if role == "estimate" else remedy
        raise InputError(f"{raster.files[0]}: is in {raster.units}; {remedy}")
    angle = angle_named(units)
    if angle and asked in (None, "radians"):
        raster.scale, raster.offset = raster.scale * UNITS[angle], raster.offset * UNITS[angle]
        raster.notes.append(f"its units are {angle}")


def angle_named(unit: str) -> str | None:
    """The key in UNITS of an angle other than radians, from its spelling in lower case."""
    return next((name for name, spelling in _ANGLES.items() if re.fullmatch(spelling, unit)), None)


def middle_of_cycle(phase: Array) -> float:
    """The middle of the cycle to wrap radians into. Phase that lies in one already stays in it, from -π or from 0."""
    values = phase[np.isfinite(phase)]
    low, high = values.min(initial=0), values.max(initial=0)
    return math.pi if low > -_ROUNDING and math.pi + _ROUNDING < high < 2 * math.pi + _ROUNDING else 0


def decode_companion(role: str, raster: Raster, how: Reading) -> Windowed:
    fills, name = _fills(raster.nodata), raster.files[0].name
    if role in ("mask", "exclude"):
        # A tag of 0 on a mask of 0 and 1 would leave nothing to keep once inverted.
        numbers = Numbers(raster.values, tuple(fill for fill in fills if fill != 0))
        return Validity(numbers, how.invert_mask and role == "mask")
    if role in ("coherence", "estimate") and (_LICSAR_NAME.search(name) or _UNW_NAME.search(name)):
        fills += (0,)
    is_bytes = role == "coherence" and raster.values.dtype == np.uint8 and raster.scale == 1
    return Numbers(raster.values, fills, 1 / 255 if is_bytes else raster.scale, raster.offset)


def overshoot_note(coherence: Windowed) -> list[str]:
    patches = np.abs(evidence.sample(coherence))
    most = patches[patches <= COHERENCE_LIMITS[1]].max(initial=0)
    return [f"reaches {most:.3g}, and what is over 1 counts as 1"] if most > 1 + _ROUNDING else []


def decode_phase(rasters: dict[str, Raster], coherence: Windowed | None, how: Reading, wrapped: bool) -> Windowed:
    raster = rasters["phase"]
    if how.nodata is not None:
        raster.nodata = float(how.nodata)
    if "imaginary" in rasters:
        if any(rasters[part].values.dtype.kind in "cV" for part in ("phase", "imaginary")):
            raise InputError(f"{raster.files[0]}: a part is already complex; leave out `imaginary=`")
        return Numbers(raster.values, _fills(raster.nodata), raster.scale, raster.offset)
    if raster.real_part:
        raise InputError(f"{raster.files[0]}: that is the imaginary part of a complex band; give {raster.real_part}")
    if NIFTI_HEADER in raster.attrs and how.nodata is None:
        scan_values.mask_zero_fill(raster)
    scaling = phase_scaling(raster, how.phase_scale, wrapped)
    raster.notes += [scaling.note] if scaling.note else []
    zero = (0.0,) if how.nodata is None and _zero_is_nodata(raster, coherence) else ()
    phase = Numbers(raster.values, _fills(raster.nodata) + zero, scaling.scale, scaling.offset)
    if wrapped and how.phase_scale == "radians":
        raster.attrs[WRAP_ABOUT] = str(middle_of_cycle(evidence.sample(phase)))
    return phase


def _zero_is_nodata(raster: Raster, coherence: Windowed | None) -> bool:
    """Many processors fill with 0 and do not say so, yet a model's phase can be 0 over a whole area."""
    if raster.values.dtype.kind != "f" or raster.nodata == 0 or NIFTI_HEADER in raster.attrs:
        return False
    if not _LICSAR_NAME.search(raster.files[0].name):
        patches = evidence.sample(raster.values)
        if not evidence.zero_patches(patches).any():
            return False
        has_coherence = coherence is not None and coherence.shape == raster.values.shape
        is_incoherent = coherence and has_coherence and np.mean(evidence.sample(coherence)[patches == 0] > 0) < 0.5
        if not (raster.fills_with_zero or evidence.is_noisy(patches) or is_incoherent):
            return False
    raster.notes.append("0 taken as no data; `nodata=nan` keeps it")
    return True


def _fills(nodata: float | None) -> tuple[float, ...]:
    return () if nodata is None or math.isnan(nodata) else (float(nodata),)
