"""What a format's writer is given."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._io.point_table import TableLayout
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.versions import Versions
from insar_unwrap._xarray.attributes import NIFTI_HEADER, source_header
from insar_unwrap._xarray.grid import Grid, grid_of, plane_of

_UNEVEN = "the coordinates are uneven, so only netCDF or Zarr would keep them"


@dataclass(frozen=True)
class Origin:
    """What the outputs take from the inputs, besides the result itself."""

    title: str = ""  # of the picture
    # Layers that some formats hold beside the result: "amplitude" and "coherence".
    layers: Mapping[str, xr.DataArray] = field(default_factory=dict)
    layer_files: Mapping[str, str] = field(default_factory=dict)  # the file of each layer, by role
    versions: Versions | None = None  # of the input files, as they were opened
    is_untouched: bool = False  # nothing has masked or cropped the result, so its metrics need no check
    more_metrics: Mapping[str, Any] = field(default_factory=dict)
    table: TableLayout | None = None  # the text that a result of points came from
    attrs: Mapping[str, str] = field(default_factory=dict)  # of the phase as it was opened: its header and its notes
    members: Sequence[Origin] = ()  # of each pair, where each has files of its own

    @contextmanager
    def naming_files(self) -> Iterator[None]:
        """Add its file to an error about a layer. The unwrapper knows a layer only by its role."""
        try:
            yield
        except InputError as error:
            # The role starts the message, after any place in the stack.
            found = re.match(r"(?:[\w ,]+: )?(coherence|mask|magnitude|estimate) ", str(error))
            if found is None or found[1] not in self.layer_files:
                raise
            raise InputError(f"{self.layer_files[found[1]]}: {error}") from error


@dataclass
class Draft:
    """A result that has been computed, and the hidden files to write it to."""

    result: xr.Dataset  # its variables are read from the scratch folder, if they were lazy
    source_stack: str | None  # the name of MintPy's stack that the phase came from
    values: Mapping[str, Windowed]  # the same variables, and the layers that the format asked for
    metrics: dict[str, Any]
    origin: Origin
    rasters: Mapping[str, Path]  # the name that each variable's file will have
    files: Mapping[Path, Path]  # the hidden file that stands for each name, headers included
    reference: Mapping[Hashable, int] | None  # the place of the reference pixel, by dimension
    notes: list[str] = field(default_factory=list)  # for the writer to say what it had to assume
    warnings: list[str] = field(default_factory=list)  # to be given once the files are in place

    @property
    def name(self) -> Path:
        """The name of the first variable's file."""
        return next(iter(self.rasters.values()))

    def grid(self, variable: str) -> Grid:
        """Where a variable lies, as far as a format that has no coordinates can say."""
        array = self.result[variable]
        grid = grid_of(array, plane_of(array.dims))
        if array.rio.crs and not grid.crs and _UNEVEN not in self.warnings:
            self.warnings.append(_UNEVEN)
        return grid

    @property
    def header(self) -> dict[str, str]:
        """The fields of the input's header that the next program may want."""
        return {} if NIFTI_HEADER in self.result.attrs else source_header(self.result)


def require_few_rasters(path: Path, phase: xr.DataArray, most: int) -> None:
    """Refuse a stack of more rasters than the format at this path holds."""
    count = math.prod(size for dim, size in phase.sizes.items() if dim not in plane_of(phase.dims))
    if count > most:
        raise InputError(f"{path}: cannot hold a stack of {count}; write netCDF or Zarr, or select one")
