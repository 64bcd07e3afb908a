"""The Dataset that `unwrap` returns, which keeps its metrics off its variables.

xarray hands a coordinate to every variable that has its dimensions. The variables of two results could then not be
merged, since their metrics differ, and subtracting lazy ones would compute both. In memory a subclass prevents that.
A file reopens as a plain Dataset, so there the metrics have a dimension of their own, which no variable shares.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import wraps
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import LABEL_ATTRS, METRICS

_RECORD_DIM = "metrics_record"  # of length 1. The files of version 0.2 lack it
_BYTE_DIM = "metrics_byte"  # in the files of version 0.1, whose records are bytes padded with spaces
# Older versions of xarray cannot write numpy's own strings, and with pandas 3 must be told that objects are strings.
_HAS_NUMPY_STRINGS = tuple(map(int, xr.__version__.split(".")[:2])) >= (2026, 4)
TEXT_ENCODING = {} if _HAS_NUMPY_STRINGS else {"dtype": str}


def _giving_result(method: Callable[..., xr.Dataset]) -> Any:
    """For the methods in which xarray makes a plain Dataset, whatever it was given."""
    return wraps(method)(lambda self, *arguments, **options: as_result(method(self, *arguments, **options)))


class ResultDataset(xr.Dataset):
    """The result of `unwrap`. It is used like any other Dataset."""

    __slots__ = ()

    astype = _giving_result(xr.Dataset.astype)
    clip = _giving_result(xr.Dataset.clip)
    fillna = _giving_result(xr.Dataset.fillna)
    where = _giving_result(xr.Dataset.where)

    def __getitem__(self, key: Any) -> Any:
        picked = super().__getitem__(key)
        if isinstance(picked, xr.DataArray):
            picked = self._with_common_nodata(picked)
        asked = [key] if isinstance(picked, xr.DataArray) else key
        if METRICS in picked.coords and not isinstance(key, Mapping) and METRICS not in asked:
            del picked.coords[METRICS]  # in place, so that a variable still shares its attributes with the Dataset
        return picked

    def _with_common_nodata(self, band: xr.DataArray) -> xr.DataArray:
        """rioxarray writes variables together only if their nodata agrees, or if one has NaN in its encoding."""
        labels = self.variables.get("conncomp")
        if labels is None or labels.attrs.get("nodata") != LABEL_ATTRS["nodata"]:
            return band
        if band.name == "conncomp" and band.dtype.kind == "f":  # after `where` or `astype`
            band = band.copy(deep=False)
            del band.attrs["nodata"]
        elif band.name in ("residues", "branch_cuts") and all(v.dtype.kind != "f" for v in self._bands(labels)):
            band = band.assign_attrs({"nodata": LABEL_ATTRS["nodata"]} | band.attrs)
        return band

    def _bands(self, like: xr.Variable) -> list[xr.Variable]:
        return [self.variables[name] for name in self.data_vars if self.variables[name].ndim == like.ndim]

    @wraps(xr.Dataset.drop_vars)
    def drop_vars(self, *arguments: Any, **options: Any) -> Any:
        """Without its metrics a result is a plain Dataset, which `xarray.testing` can compare with a stored one."""
        left = super().drop_vars(*arguments, **options)
        return _as(xr.Dataset, left) if METRICS in self.variables and METRICS not in left.variables else left

    @wraps(xr.Dataset.to_netcdf)
    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        return for_file(self).to_netcdf(*arguments, **options)

    @wraps(xr.Dataset.to_zarr)
    def to_zarr(self, store: Any = None, *arguments: Any, **options: Any) -> Any:
        earlier = None
        if options.get("append_dim") or options.get("region") or options.get("mode") in ("a", "a-", "r+"):
            place = {name: options[name] for name in ("group", "storage_options") if name in options}
            with suppress(FileNotFoundError, KeyError):
                earlier = xr.open_zarr(store, chunks=None, consolidated=False, **place)[METRICS].sizes
        return for_file(self, earlier).to_zarr(store, *arguments, **options)


def as_result(dataset: xr.Dataset) -> xr.Dataset:
    return _as(ResultDataset, dataset)


def _as(kind: type[xr.Dataset], dataset: xr.Dataset) -> xr.Dataset:
    """The same variables, in the same order."""
    variables = {name: dataset.variables[name] for name in dataset.data_vars}
    remade = kind(variables, dataset.coords, dataset.attrs)[list(dataset.variables)]
    remade.encoding = dataset.encoding
    return remade


def for_file(result: xr.Dataset, earlier: Mapping[Any, int] | None = None) -> xr.Dataset:
    """`earlier` are the sizes of the metrics in a store that is being added to, whose form then stays."""
    plain = _as(xr.Dataset, result)
    if METRICS not in plain.coords or (texts := plain.variables[METRICS]).dtype == np.uint8:
        return plain
    if _BYTE_DIM in texts.dims or _RECORD_DIM in texts.dims:
        texts = as_texts(texts)
    if earlier is not None and _BYTE_DIM in earlier:
        return plain.assign_coords({METRICS: _as_bytes(texts, earlier[_BYTE_DIM])})
    if texts.chunks is not None and _HAS_NUMPY_STRINGS:  # or xarray would compute the objects to see what they are
        texts = texts.astype(np.dtypes.StringDType())
    if earlier is None or _RECORD_DIM in earlier:
        texts = texts.set_dims((*texts.dims, _RECORD_DIM))
    return plain.assign_coords({METRICS: xr.Variable(texts.dims, texts.data, encoding=TEXT_ENCODING)})


def as_texts(stored: xr.Variable) -> xr.Variable:
    """One string for each raster, from the form of any version. `xr.concat` may have mixed those forms."""
    stored = stored.isel({_RECORD_DIM: 0}, missing_dims="ignore")
    dims = tuple(dim for dim in stored.dims if dim != _BYTE_DIM)
    rows = stored.transpose(*dims, ...).values
    texts = np.empty(rows.shape[: len(dims)], object)
    for at in np.ndindex(texts.shape):
        texts[at] = _text(np.ravel(rows[at]))
    return xr.Variable(dims, texts)


def _text(row: Array) -> str:
    """A string, which a concat repeats along the bytes of other rows; or those bytes; or the NaN of a reindex."""
    if isinstance(row[0], str):
        return str(row[0]) or "{}"
    return "{}" if np.isnan(row[0]) else row.astype(np.uint8).tobytes().decode().rstrip()


def _as_bytes(texts: xr.Variable, room: int) -> xr.Variable:
    def padded(text: str) -> Array:
        if len(text) > room:
            raise InputError("the metrics do not fit in this store of version 0.1; write the joined stack anew")
        return np.frombuffer(text.encode().ljust(room), np.uint8)

    lazily: dict[str, Any] = {"dask": "parallelized", "dask_gufunc_kwargs": {"output_sizes": {_BYTE_DIM: room}}}
    rows: xr.Variable = xr.apply_ufunc(
        padded, texts.astype(object), output_core_dims=[[_BYTE_DIM]], output_dtypes=[np.uint8], vectorize=True, **lazily
    )
    return rows
