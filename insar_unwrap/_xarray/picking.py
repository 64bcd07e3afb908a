"""Keeping the metrics' coordinate off the variables that are picked from a result.

xarray hands a coordinate to every variable that has its dimensions. The variables of two results could then not be
merged, since their metrics differ, and subtracting lazy ones would compute both. xarray's own ways round that all
change the result: another dimension or data variable reaches `to_dataframe` and rioxarray, a custom index spoils
`concat` and `reindex`, and a subclass is lost in a file. So `Dataset.__getitem__` is wrapped. It behaves as before
on any Dataset that is not one of our results.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import wraps
from typing import Any

import xarray as xr

from insar_unwrap._xarray.attributes import LABEL_ATTRS, METRICS


def keep_metrics_on_datasets() -> None:
    getitem = xr.Dataset.__getitem__

    @wraps(getitem)
    def pick(dataset: xr.Dataset, key: Any) -> Any:
        picked = getitem(dataset, key)
        if isinstance(picked, xr.Dataset):
            return picked if isinstance(key, Mapping) or METRICS in key else _without_metrics(picked)
        if key == "conncomp":
            picked = _without_stale_nodata(picked)
        return picked if key == METRICS else _without_metrics(picked)

    xr.Dataset.__getitem__ = pick  # type: ignore[method-assign]


def _without_metrics(picked: Any) -> Any:
    if METRICS in picked.coords:
        del picked.coords[METRICS]  # in place, so that a variable still shares its attributes with the Dataset
    return picked


def _without_stale_nodata(labels: xr.DataArray) -> xr.DataArray:
    """`where` and `astype` make floats of all variables, which rioxarray writes only if their nodata is the same."""
    if labels.dtype.kind == "f" and labels.attrs.get("long_name") == LABEL_ATTRS["long_name"]:
        labels = labels.copy(deep=False)
        labels.attrs.pop("nodata", None)
    return labels
