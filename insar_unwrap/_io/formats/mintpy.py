"""MintPy's HDF5 files, whose attributes are the fields of an .rsc."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from insar_unwrap._io.dates import pair_coordinates, pair_in
from insar_unwrap._io.formats import roipac
from insar_unwrap._io.formats.text_header import Header
from insar_unwrap._io.raster import Raster
from insar_unwrap._xarray.attributes import BASELINE, IN_USE, MINTPY_STACK
from insar_unwrap._xarray.grid import coordinates


def describe(raster: Raster, attributes: Mapping[str, str], file: Any) -> None:
    """Add what MintPy says of the raster, if this open HDF5 `file` is one of its own."""
    header, shape = Header(raster.files[0], attributes.items()), raster.values.shape
    if not header.has("file_type", "length", "width"):
        return
    raster.fills_with_zero = True
    if (header.count("length"), header.count("width")) == shape[-2:]:
        raster.coords |= coordinates(roipac.grid_of_header(header), shape)
    if header.word("file_type") != "ifgramStack":
        raster.units = raster.units or header.fields.get("unit", "")
    elif len(shape) == 3 and getattr(file.get("date"), "shape", None) == (shape[0], 2):
        along = raster.dims[0]
        raster.coords |= pair_coordinates(along, [pair_in(*map(str, pair)) for pair in file["date"][()]])
        raster.attrs[MINTPY_STACK] = str(raster.files[0].absolute())
        if getattr(file.get("bperp"), "shape", None) == shape[:1]:
            raster.coords[BASELINE] = xr.Variable(along, file["bperp"][()], {"units": "m"})
        # In spite of its name, dropIfgram is true for a pair that is kept.
        if getattr(file.get("dropIfgram"), "shape", None) == shape[:1] and not all(in_use := file["dropIfgram"][()]):
            raster.coords[IN_USE] = xr.Variable(along, in_use != 0)
