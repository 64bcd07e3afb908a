"""From stored values to what the unwrapper takes, a window at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_unwrap._io.raster import Window, Windowed
from insar_unwrap._types import Array

# Headers round fill values such as -3.4028235e38, so any value this large matches any other.
_HUGE = 1e30


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or dtype.names in (("r", "i"), ("real", "imag"))


@dataclass(frozen=True)
class Numbers:
    """Floats or complex numbers, NaN where there is no data."""

    stored: Windowed
    nodata: tuple[float, ...]
    scale: float = 1.0
    offset: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        stored = self.stored.dtype
        return np.dtype(np.complex64) if stored.names else np.result_type(stored.newbyteorder("="), np.float32)

    def __getitem__(self, window: Window) -> Array:
        read = self.stored[window]
        stored, missing = np.ma.getdata(read), np.ma.getmask(read)
        if stored.dtype.names:
            real, imaginary = stored.dtype.names
            stored = stored[real].astype(np.float32) + np.complex64(1j) * stored[imaginary].astype(np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            for fill in self.nodata:
                if abs(fill) > _HUGE:
                    missing = missing | (np.abs(stored.real) > _HUGE)
                elif stored.dtype.kind == "c":
                    missing = missing | (stored == fill) | (stored == complex(fill, fill))
                else:
                    missing = missing | (stored == fill)
            if (self.scale, self.offset) != (1, 0):
                stored = stored * np.float64(self.scale) + self.offset
            values: Array = stored.astype(self.dtype)
        if np.any(missing):
            values[missing] = np.nan
        return values


@dataclass(frozen=True)
class Validity:
    """A mask: True where there is data to keep. Its own nodata is never kept, inverted or not."""

    numbers: Numbers
    invert: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numbers.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool)

    def __getitem__(self, window: Window) -> Array:
        values = self.numbers[window]
        valid: Array = values == 0 if self.invert else np.isfinite(values) & (values != 0)
        return valid
