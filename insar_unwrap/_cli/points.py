"""`insar-unwrap run` on tables of points."""

from __future__ import annotations

import json
import re
import time
from argparse import Namespace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap import _plots
from insar_unwrap._cli import report
from insar_unwrap._cli.batch import each_job, require_one_cycle, settings_of
from insar_unwrap._cli.computing import interruptibly
from insar_unwrap._cli.jobs import Job, plan_table_jobs
from insar_unwrap._errors import InputError
from insar_unwrap._io.dates import pair_in
from insar_unwrap._io.point_table import PointTable, column_key, read_point_table
from insar_unwrap._io.reading.scaling import UNITS
from insar_unwrap._io.versions import Versions
from insar_unwrap._io.writing.staging import staged
from insar_unwrap._network.dates import network_of
from insar_unwrap._options import Options
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import WRAP_ABOUT
from insar_unwrap._xarray.metrics import metrics_of
from insar_unwrap._xarray.points import PLACE_NAMES, Axes, unwrap_points_table
from insar_unwrap._xarray.referencing import Referencing

_PHASE_NAMES = ("phase", "wrapped_phase", "wrapped", "ph")
_USUAL_NAMES = {
    "coherence": ("coherence", "coh", "temporal_coherence"),
    "mask": ("mask",),
    "magnitude": (),
    "estimate": (),
}
# A word in a column's name by which it holds no phase, although it is named for two dates.
_OTHER = re.compile(r"(?<![a-z])(cc|coh\w*|corr?|correlation|amp(litude)?|mag(nitude)?|mask|estimate)(?![a-z])", re.I)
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


def execute(arguments: Namespace, referencing: Referencing) -> int:
    if given := [name for name in _FOR_RASTERS if getattr(arguments, name)]:
        remedy = "give `reference_at=`" if given[0] == "reference" else "leave it out"
        raise InputError(f"`{given[0]}=` is for rasters, not for a table of points; {remedy}")
    options, how = settings_of(arguments)
    arguments = Namespace(**vars(arguments) | {"phase_scale": how.phase_scale})
    return each_job(arguments, plan_table_jobs, partial(_process, arguments, options, referencing))


def _process(arguments: Namespace, options: Options, referencing: Referencing, job: Job) -> None:
    started, versions = time.perf_counter(), Versions(job.sources)
    with report.telling_warnings(job.phase, job.names):
        table = read_point_table(job.sources[0])
        columns = _phase_columns(table, arguments.variable)
        names = [table.names[column].strip() for column in columns]
        network = None
        if arguments.network:
            if unknown := [name for name in names if pair_in(name) is None]:
                raise InputError(f"the column {unknown[0]!r} is not named for two dates, as in 20240106_20240118")
            network = network_of(list(map(pair_in, names)), len(names), names)
        phase, others, axes = _load(table, columns, arguments)
        phase = phase if network or len(columns) > 1 else phase.squeeze("column")
        others = {role: layer if phase.ndim > 1 else layer[0] for role, layer in others.items()}
        unwrap = partial(unwrap_points_table, phase, others, axes, network, options, None, referencing)
        result = interruptibly(unwrap, arguments.quiet)
        metrics, outputs = metrics_of(result), job.outputs
        with staged(outputs.files, versions) as stage:
            table.write(stage.drafts[outputs.files[0]], _new_columns(result, table, names))
            if outputs.picture:
                title = report.printable(job.sources[0].name)
                _plots.save_picture(result, stage.drafts[outputs.picture], outputs.picture.suffix, title)
            stage.drafts[outputs.files[-1]].write_text(json.dumps(metrics, indent=2) + "\n", "utf-8")
    if not arguments.quiet:
        notes = [f"read {', '.join(map(str, (*axes[:2], report.counted(len(names), 'phase'), *others)))}"]
        lines = report.summary(metrics, phase.size, [*notes, *metrics.get("notes", ())], outputs.main_files, "points")
        points = report.counted(phase.sizes[axes.dim], "point")
        report.say(f"{job.phase}: unwrapped {points} in {time.perf_counter() - started:.1f} s", lines)


def _phase_columns(table: PointTable, asked: str | None) -> list[int]:
    """The one that is named or has a usual name; or those that match a pattern, or whose names hold two dates."""
    for name in _PHASE_NAMES if asked is None else [asked]:
        if (column := table.column(name)) is not None:
            return [column]
    if asked is None:
        found = [column for column, name in enumerate(table.names) if pair_in(name) and not _OTHER.search(name)]
    else:
        found = [column for column, name in enumerate(table.names) if fnmatchcase(name.strip(), asked)]
    if not found:
        raise InputError(
            f"no column is {asked or _PHASE_NAMES[0]!r}; give `variable=` a pattern, or one of {_shown(table)}"
        )
    return found


def _layer_columns(table: PointTable, role: str, asked: Any, phases: list[int]) -> list[int]:
    """A column for each phase, or none. `{name}` stands for the name of the phase's column."""
    if isinstance(asked, list):
        if len(asked) > 1:
            raise InputError(f"`{role}=` is given {len(asked)} times; a table takes one column")
        (asked,) = asked
    if asked is None:
        usual = (column for name in _USUAL_NAMES[role] if (column := table.column(name)) is not None)
        return [*usual][:1] * len(phases)
    columns = []
    for name in (asked.replace("{name}", table.names[phase].strip()) for phase in phases):
        if (column := table.column(name)) is None:
            raise InputError(f"`{role}=` names a column of a table, and {name!r} is not among {_shown(table)}")
        columns.append(column)
    return columns


def _load(table: PointTable, phases: list[int], arguments: Namespace) -> tuple[xr.DataArray, dict[str, Array], Axes]:
    """The phase and its other layers as (column, point)."""
    x, y = next(pair for pair in PLACE_NAMES if set(map(column_key, table.names)) >= set(pair))
    wanted = {role: _layer_columns(table, role, getattr(arguments, role), phases) for role in _USUAL_NAMES}
    wanted |= {"phase": phases} | {
        name: [place for place in [table.column(name)] if place is not None] for name in (x, y)
    }
    read = sorted({column for columns in wanted.values() for column in columns})
    numbers = table.numbers(read)
    layers = {role: numbers[np.searchsorted(read, columns)] for role, columns in wanted.items() if columns}
    for option, role in (("invert_mask", "mask"), ("min_coherence", "coherence")):
        if getattr(arguments, option) and role not in layers:
            raise InputError(f"`{option}=` needs the {role}, and there is none; give `{role}=`")
    phase, scale = layers.pop("phase"), arguments.phase_scale
    phase[phase == arguments.nodata] = np.nan
    if arguments.min_coherence:
        phase[layers["coherence"] < arguments.min_coherence] = np.nan
    if arguments.invert_mask:
        layers["mask"] = layers["mask"] == 0
    if scale == "siemens":
        raise InputError("`phase_scale=siemens` is for scans; give the radians in one unit")
    places = {name: ("point", layers.pop(name)[0]) for name in (x, y)}
    radians = xr.DataArray(phase * UNITS.get(scale, scale or 1), places, ("column", "point"))
    if scale != "radians":
        require_one_cycle(radians.values[np.isfinite(phase) & (layers.get("mask", 1) != 0)])
    return radians.assign_attrs({WRAP_ABOUT: 0.0}), layers, Axes(x, y, "point")


def _new_columns(result: xr.Dataset, table: PointTable, phases: list[str]) -> dict[str, Array]:
    added = {}
    for variable, array in result.data_vars.items():
        if array.ndim == 1:
            added[str(variable)] = array.values
        else:
            added |= {f"{phase}_{variable}": values for phase, values in zip(phases, array.values, strict=True)}
    if taken := [name for name in added if table.column(name) is not None]:
        raise InputError(f"it has a column {taken[0]!r} already; rename that, or give the table without it")
    return added


def _shown(table: PointTable) -> str:
    return ", ".join(name.strip() for name in table.names[:20]) + ", ..." * (len(table.names) > 20)
