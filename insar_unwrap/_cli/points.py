"""`run` and `label` on tables of points: in a text, or stored in netCDF or Zarr."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._cli import report
from insar_unwrap._cli.jobs import Job
from insar_unwrap._cli.rasters import require_one_cycle
from insar_unwrap._cli.runner import Done, settings_of
from insar_unwrap._errors import InputError
from insar_unwrap._io.reading.points import (
    PHASE_DIM,
    OpenedTable,
    TableRequest,
    dates_of_phases,
    open_table,
    pairs_of_phases,
)
from insar_unwrap._io.versions import Versions
from insar_unwrap._io.writing.draft import Origin
from insar_unwrap._network.dates import network_of
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._xarray.points import Axes, Series, label_points_table, table_axes, unwrap_points_table
from insar_unwrap._xarray.referencing import Referencing

_FOR_RASTERS = (
    "exclude",
    "imaginary",
    "cuts",
    "band",
    "width",
    "dtype",
    "byte_order",
    "header",
    "bounds",
    "auto_mask",
    "reference",
)


def refuse_place_columns(arguments: Namespace) -> None:
    if arguments.place_columns:
        raise InputError("`place_columns=` is for a table of points in a text file; leave it out")


def unwrap_text(job: Job, arguments: Namespace, referencing: Referencing) -> Done:
    """Unwrap the columns of a text, as a network if the flags ask for one."""
    (dataset, layout), origin = _open(job, arguments)
    if arguments.phase_scale != "radians":
        phase, is_kept = dataset.phase.values, np.asarray(dataset.get("mask", 1)) != 0
        require_one_cycle(phase[np.isfinite(phase) & is_kept])
    pairs: Any = None
    if not arguments.network:
        dataset = dataset.squeeze(PHASE_DIM) if len(layout.phases) == 1 else dataset
    elif named_pairs := pairs_of_phases(layout.phases):
        pairs = network_of(named_pairs, len(named_pairs), layout.phases)
    elif dates := dates_of_phases(layout.phases):
        pairs = Series(dates)
    else:
        raise InputError(
            "a network needs each phase to be named for two dates, as in 20240106_20240118, or each for one; "
            f"these are named {', '.join(layout.phases[:5])}"
        )
    return unwrap_stored(job, dataset, origin, pairs, settings_of(arguments)[0], referencing)


def label_text(job: Job, arguments: Namespace) -> Done:
    """Label the columns of a text, which were unwrapped elsewhere."""
    (dataset, layout), origin = _open(job, arguments)
    dataset = dataset.squeeze(PHASE_DIM) if len(layout.phases) == 1 else dataset
    return label_stored(job, dataset, origin, settings_of(arguments)[0])


def unwrap_stored(
    job: Job, dataset: xr.Dataset, origin: Origin, pairs: Any, options: Options, referencing: Referencing
) -> Done:
    """Unwrap a table that is a Dataset already."""
    layers, axes = _layers(job, dataset)
    if options.reference is not None:
        raise InputError("`reference=` is for rasters, not for a table of points; give `reference_at=`")
    result = unwrap_points_table(dataset.phase, layers, axes, pairs, options, None, referencing)
    return _done(result, origin, "unwrapped", dataset.phase, axes)


def label_stored(job: Job, dataset: xr.Dataset, origin: Origin, options: Options) -> Done:
    """Label a table that is a Dataset already."""
    layers, axes = _layers(job, dataset)
    labels = label_points_table(dataset.phase, layers, axes, options)
    return _done(labels.to_dataset().assign_attrs(dataset.phase.attrs), origin, "labelled", dataset.phase, axes)


def _open(job: Job, arguments: Namespace) -> tuple[OpenedTable, Origin]:
    given = vars(arguments)
    if unfit := [name for name in _FOR_RASTERS if given.get(name)]:
        remedy = "give `reference_at=`" if unfit[0] == "reference" else "leave it out"
        raise InputError(f"`{unfit[0]}=` is for rasters, not for a table of points; {remedy}")
    source = job.inputs[0].sources[0]
    versions = Versions([source])
    request = TableRequest(given, arguments.place_columns, arguments.command == "run", bool(given.get("reference_at")))
    opened = open_table(source, request, settings_of(arguments)[1])
    return opened, Origin(report.printable(source.name), versions=versions, is_untouched=True, table=opened.layout)


def _layers(job: Job, dataset: xr.Dataset) -> tuple[dict[str, Any], Axes]:
    """The layers beside the phase, and the places."""
    if not job.outputs.writer.holds_points:
        raise InputError(f"it is a table of points, which {job.outputs.files[0]} cannot hold; write .nc or .zarr")
    axes = table_axes(dataset.phase)
    assert axes is not None
    return {role: dataset.get(role) for role in Inputs._fields[1:]}, axes


def _done(result: xr.Dataset, origin: Origin, verb: str, phase: xr.DataArray, axes: Axes) -> Done:
    def describe(metrics: dict[str, Any]) -> list[str]:
        rasters = len(metrics["slices"]) if "slices" in metrics else phase.size // phase.sizes[axes.dim]
        return report.summary(metrics, rasters * phase.sizes[axes.dim], "points")

    return Done(result, origin, f"{verb} {report.counted(phase.sizes[axes.dim], 'point')}", describe)
