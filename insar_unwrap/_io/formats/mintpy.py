"""MintPy's HDF5 files, whose attributes are the fields of an .rsc."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from insar_unwrap._io.dates import pair_coordinates, pair_in
from insar_unwrap._io.formats import roipac
from insar_unwrap._io.formats.text_header import Header
from insar_unwrap._io.raster import Raster
from insar_unwrap._xarray.grid import coordinates


def describe(raster: Raster, attributes: Mapping[str, str], dates: Any) -> None:
    """Add what MintPy says of the raster, if the file is one of its own. `dates` is the dataset of that name."""
    header, shape = Header(raster.files[0], attributes.items()), raster.values.shape
    if not header.has("file_type", "length", "width"):
        return
    raster.fills_with_zero = True
    if (header.count("length"), header.count("width")) == shape[-2:]:
        raster.coords |= coordinates(roipac.grid_of_header(header), shape)
    if header.word("file_type") != "ifgramStack":
        raster.units = raster.units or header.fields.get("unit", "")
    elif len(shape) == 3 and getattr(dates, "shape", None) == (shape[0], 2):
        raster.coords |= pair_coordinates(raster.dims[0], [pair_in(*map(str, pair)) for pair in dates[()]])
