"""The jobs that a command line asks for, each with the files that it reads and those that it writes."""

from __future__ import annotations

import hashlib
import os
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import is_remote, local_file, locate
from insar_unwrap._io.dates import Pair
from insar_unwrap._io.formats.gdal import driver_of
from insar_unwrap._io.point_table import table_suffix
from insar_unwrap._io.reading.network import listed_pairs
from insar_unwrap._io.reading.placeholders import PhaseFiles, files_of, filled, has_placeholder, scan_suffix
from insar_unwrap._io.registry import GEOTIFF
from insar_unwrap._io.writing.outputs import Outputs, plan_outputs, require_picture, writer_of
from insar_unwrap._io.writing.staging import require_free
from insar_unwrap._text import read_json
from insar_unwrap._xarray.unwrapping import VARIABLES

DIGEST = "inputs_digest"  # the key in a network's metrics files that tells which inputs they came from


@dataclass(frozen=True)
class Job:
    """What is done whole or not at all: one file, or all the files of a network or of a scan."""

    subject: str  # what messages call it
    inputs: Sequence[PhaseFiles]
    outputs: Outputs
    listed_dates: Sequence[Pair | None] = ()  # for each input of a network
    is_table: bool = False

    @property
    def names(self) -> list[object]:
        """Of every file, as a message would give them."""
        return [*(source for files in self.inputs for source in files.sources), *self.outputs.main_files]

    @property
    def local_inputs(self) -> list[Path]:
        """The inputs that are files on this machine."""
        return [path for files in self.inputs for source in files.sources if (path := local_file(source))]

    @property
    def digest(self) -> str:
        """Of the names of a network's files, and any dates that were listed for them."""
        names = [[str(source.absolute()) for source in files.sources] for files in self.inputs]
        layers = [locate("phase", files.phase)[1] for files in self.inputs]
        return hashlib.sha256(repr((names, layers, list(self.listed_dates))).encode()).hexdigest()[:16]


def is_finished(job: Job) -> bool:
    """Whether all outputs are there and newer than all inputs, and a network's came from just these pairs."""
    each = [job.outputs, *job.outputs.members]
    try:
        written = min(path.stat().st_mtime_ns for outputs in each for path in outputs.main_files)
        if any(path.stat().st_mtime_ns > written for path in job.local_inputs):
            return False
        digest = job.digest if job.listed_dates else None
        return digest is None or all(read_json(own.metrics)[DIGEST] == digest for own in each if own.metrics)
    except (OSError, InputError, KeyError, TypeError):
        return False


def plan_jobs(arguments: Namespace) -> list[Job]:
    """The jobs of `run` or `label`: one for each file, or one for a whole network of rasters."""
    listed = listed_pairs(arguments.phase, vars(arguments).get("pair_list"))
    phases, several = [pair.file for pair in listed], len(listed) > 1
    are_tables = [_is_table(phase, filled(arguments.output, phase)) for phase in phases]
    if any(are_tables) and not all(are_tables):
        other = phases[are_tables.index(False)]
        raise InputError(f"{other} is not a table, as other inputs are; unwrap rasters and tables in separate runs")
    if all(are_tables):
        # A table's layers are its own columns, and not files.
        jobs = [Job(name, [files_of(name, {})], _outputs(name, arguments, several, True), (), True) for name in phases]
    elif vars(arguments).get("network"):
        inputs = [files_of(phase, vars(arguments)) for phase in phases]
        jobs = [Job("the network", inputs, _network_outputs(phases, arguments), [pair.dates for pair in listed])]
    else:
        jobs = [Job(name, [files_of(name, vars(arguments))], _outputs(name, arguments, several)) for name in phases]
    _require_apart(jobs, vars(arguments).get("pair_list"))
    return jobs


def _is_table(phase: str, output: str) -> bool:
    """A text that holds a regular grid is a raster too, if that is what the output asks for."""
    source = locate("phase", phase)[0]
    if not (suffix := table_suffix(source).lower()):
        return False
    writer = None if output.endswith(("/", os.sep)) else writer_of(Path(output))
    wants_raster = suffix == ".txt" if writer is None else writer[0].holds_rasters
    return not (wants_raster and source.is_file() and driver_of(source))


def _outputs(phase: str, arguments: Namespace, several: bool, is_table: bool = False) -> Outputs:
    """The files for the result of one phase."""
    is_labelling, source = arguments.command == "label", locate("phase", phase)[0]
    output = filled(arguments.output, phase)
    path = Path(output)
    if _is_folder(output, several):
        suffix = table_suffix(source) if is_table else scan_suffix(source) or ".tif"
        stem = filled("{stem}", phase).removesuffix(suffix)
        path /= f"{stem}.{'conncomp' if is_labelling else 'unw'}{suffix}"
    if is_labelling:
        return plan_outputs(path, ["conncomp"], metrics=False, of_points=is_table)
    variables = ["unwrapped_phase", "conncomp"] if is_table else list(VARIABLES)
    variables += ["misclosed"] if arguments.network and (is_table or not _has_own_files(arguments, several)) else []
    variables += [] if arguments.wavelength is None else ["displacement"]
    plot = arguments.plot
    if plot and arguments.network and not is_table and _has_own_files(arguments, several) and not has_placeholder(plot):
        plot = None  # the picture is that of the whole network
    picture = Path(filled(plot, phase)) if plot else None
    return plan_outputs(path, variables, cuts=arguments.cuts, picture=picture, of_points=is_table)


def _has_own_files(arguments: Namespace, several: bool) -> bool:
    """Whether each pair of a network has files of its own."""
    return several and (has_placeholder(arguments.output) or _is_folder(arguments.output, several))


def _network_outputs(phases: Sequence[str], arguments: Namespace) -> Outputs:
    """One stack; or files for each pair, with those of the whole network in their common folder."""
    if not _has_own_files(arguments, len(phases) > 1):
        return _outputs(phases[0], arguments, len(phases) > 1)
    members = tuple(_outputs(phase, arguments, several=True) for phase in phases)
    _require_distinct(list(zip(phases, members, strict=True)))
    picture = Path(arguments.plot) if arguments.plot and not has_placeholder(arguments.plot) else None
    if picture is not None:
        require_picture(picture)
    folder = Path(os.path.commonpath([os.path.abspath(member.files[0].parent) for member in members]))
    if not members[0].files[0].is_absolute():
        folder = Path(os.path.relpath(folder))
    rasters = {"misclosed": folder / "network.misclosed.tif"}
    return Outputs(GEOTIFF, rasters, folder / "network.metrics.json", picture, members=members)


def _is_folder(output: str, several: bool) -> bool:
    path = Path(output)
    if output.endswith(("/", os.sep)):
        return True
    return writer_of(path) is None and (path.is_dir() or (several and not path.suffix))


def _require_apart(jobs: Sequence[Job], pair_list: str | None) -> None:
    """Refuse the whole run if one output would land on another, or on any job's input."""
    _require_distinct([(job.subject, job.outputs) for job in jobs])
    inputs: set[str | Path] = {path for job in jobs for path in job.local_inputs}
    if pair_list is not None and not is_remote(pair_list):
        inputs.add(pair_list)
    require_free((path for job in jobs for path in job.outputs.files), inputs)


def _require_distinct(outputs: Sequence[tuple[str, Outputs]]) -> None:
    owners: dict[Path, str] = {}
    for subject, own in outputs:
        for path in own.files:
            place = path.parent.resolve() / path.name
            if place in owners:
                both = subject if owners[place] == subject else f"{owners[place]} and {subject}"
                raise InputError(f"{both} would both write {path}; put {{dir}}, {{stem}} or {{name}} in the name")
            owners[place] = subject
