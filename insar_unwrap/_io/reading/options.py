"""The options of reading, checked once."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats.headerless import PIXELS
from insar_unwrap._io.reading.scaling import checked_scale

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Reading:
    """How to understand the files. See `open_dataset`."""

    band: int | None = None
    variable: str | None = None
    width: int | None = None
    dtype: Any = None
    byte_order: str | None = None
    header: PathLike | None = None
    nodata: float | None = None
    phase_scale: float | str | None = None
    invert_mask: bool = False
    min_coherence: float | None = None
    auto_mask: bool = False
    bounds: Sequence[float] | None = None
    lonlat: bool = False
    gamma_corner: str = "outer"

    def __post_init__(self) -> None:
        object.__setattr__(self, "phase_scale", checked_scale(self.phase_scale))
        if isinstance(self.dtype, type | np.dtype):
            dtype = np.dtype(self.dtype)
            object.__setattr__(self, "dtype", dtype.name)
            object.__setattr__(self, "byte_order", self.byte_order or {">": "big"}.get(dtype.byteorder))
        threshold = self.min_coherence
        rules = {
            "band": (isinstance(self.band, Integral) and self.variable is None, "a number from 1, and no variable"),
            "width": (isinstance(self.width, Integral) and int(self.width) > 0, "the number of pixels in a row"),
            "dtype": (self.dtype in list(PIXELS), f"one of {', '.join(PIXELS)}"),
            "byte_order": (self.byte_order in ("little", "big"), "little or big"),
            "gamma_corner": (self.gamma_corner in ("outer", "centre", "center"), "outer or centre"),
            "nodata": (isinstance(self.nodata, Real), "a number"),
            "min_coherence": (isinstance(threshold, Real) and 0 <= float(threshold) <= 1, "a number from 0 to 1"),
        }
        for name, (obeyed, wanted) in rules.items():
            if getattr(self, name) is not None and not obeyed:
                raise InputError(f"`{name}=` is {getattr(self, name)!r}; give {wanted}")
