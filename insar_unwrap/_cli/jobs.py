"""The files that belong to each phase on the command line."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import Source, is_remote, local_file, locate, matching_names
from insar_unwrap._io.formats import nifti
from insar_unwrap._io.point_table import SUFFIXES as TABLE_SUFFIXES
from insar_unwrap._io.point_table import table_suffix
from insar_unwrap._io.writing.outputs import Outputs, format_of, plan_outputs, require_picture
from insar_unwrap._io.writing.staging import require_free
from insar_unwrap._xarray.unwrapping import VARIABLES

_COMPANIONS = ("coherence", "magnitude", "imaginary", "estimate")
_MASKS = ("mask", "exclude")
_PLACEHOLDER = re.compile(r"\{(dir|stem|name)\}")


@dataclass(frozen=True)
class Job:
    phase: str
    companions: dict[str, str | list[str]]
    header: str | None
    outputs: Outputs

    @property
    def sources(self) -> list[Source]:
        lists = ([files] if isinstance(files, str) else files for files in self.companions.values())
        names = (self.phase, *(name for files in lists for name in files), self.header)
        return [locate("input", name)[0] for name in names if name]

    @property
    def names(self) -> list[object]:
        """Of every file, as a message would give them."""
        return [*self.sources, *self.outputs.main_files]

    @property
    def inputs(self) -> list[Path]:
        """The files on this machine."""
        return [path for source in self.sources if (path := local_file(source))]


def is_finished(jobs: Sequence[Job], *more: Outputs) -> bool:
    """Whether all outputs are there, and newer than all inputs."""
    try:
        written = [
            path.stat().st_mtime_ns for each in (*(job.outputs for job in jobs), *more) for path in each.main_files
        ]
        return max((path.stat().st_mtime_ns for job in jobs for path in job.inputs), default=0) <= min(written)
    except OSError:
        return False


def plan_jobs(arguments: Namespace) -> list[Job]:
    phases = matching_names(arguments.phase)
    return _require_apart([_job(phase, arguments, several=len(phases) > 1) for phase in phases])


def plan_network(arguments: Namespace) -> tuple[list[Job], Outputs]:
    """The jobs, and the outputs of the network as a whole. Where it goes into one file, those are every job's too."""
    phases = matching_names(arguments.phase)
    several, plot = len(phases) > 1, arguments.plot
    if not several or not (_PLACEHOLDER.search(arguments.output) or _is_folder(arguments.output, several)):
        jobs = [_job(phase, arguments, several, ["misclosed"]) for phase in phases]
        require_free(jobs[0].outputs.files, {path for job in jobs for path in job.inputs})
        return [replace(job, outputs=jobs[0].outputs) for job in jobs], jobs[0].outputs
    picture = Path(plot) if plot and not _PLACEHOLDER.search(plot) else None
    if picture is not None:
        require_picture(picture)
        arguments = Namespace(**vars(arguments) | {"plot": None})
    jobs = [_job(phase, arguments, several) for phase in phases]
    folders = [os.path.abspath(job.outputs.files[0].parent) for job in jobs]
    folder = Path(os.path.commonpath(folders))
    folder = folder if jobs[0].outputs.files[0].is_absolute() else Path(os.path.relpath(folder))
    whole = Outputs(
        "geotiff", {"misclosed": folder / "network.misclosed.tif"}, folder / "network.metrics.json", picture
    )
    _require_apart([*jobs, Job(jobs[0].phase, {}, None, whole)])
    return jobs, whole


def plan_table_jobs(arguments: Namespace) -> list[Job]:
    phases, jobs = matching_names(arguments.phase), []
    for phase in phases:
        if not (suffix := table_suffix(locate("phase", phase)[0])):
            raise InputError(f"{phase} is not a table, as other inputs are; unwrap rasters and tables in separate runs")
        words = _words(phase)
        output = Path(_filled(arguments.output, words))
        if _is_folder(_filled(arguments.output, words), len(phases) > 1):
            output /= f"{words['stem'].removesuffix(suffix)}.unw{suffix}"
        if output.suffix.lower() not in TABLE_SUFFIXES or is_remote(arguments.output):
            raise InputError(f"{output}: a table of points is written as a table; give a file here that ends in .csv")
        if picture := arguments.plot and Path(_filled(arguments.plot, words)):
            require_picture(picture)
        outputs = Outputs("table", {"unwrapped_phase": output}, output.with_suffix(".metrics.json"), picture or None)
        jobs.append(Job(phase, {}, None, outputs))
    return _require_apart(jobs)


def _require_apart(jobs: list[Job]) -> list[Job]:
    """Refuses the whole run if one output would land on another, or on any job's input."""
    owners: dict[Path, Job] = {}
    for job in jobs:
        for path in job.outputs.files:
            if (owner := owners.setdefault(path.parent.resolve() / path.name, job)) != job:
                raise InputError(
                    f"{owner.phase} and {job.phase} would both write {path}; "
                    "put {dir}, {stem} or {name} in the name"
                )
    require_free((path for job in jobs for path in job.outputs.files), {path for job in jobs for path in job.inputs})
    return jobs


def _words(phase: str) -> dict[str, str]:
    """What the placeholders stand for, and any ending of a scan."""
    path = locate("phase", phase)[0]
    scan_suffix = next((suffix for suffix in nifti.SUFFIXES if path.name.lower().endswith(suffix)), "")
    stem = path.name[: -len(scan_suffix)] if scan_suffix else path.stem
    name = re.split(r"\.|_wrapped_phase", path.name)[0]
    return {"dir": str(path.parent), "stem": stem, "name": name, "scan_suffix": scan_suffix}


def _filled(template: str, words: dict[str, str]) -> str:
    return _PLACEHOLDER.sub(lambda found: words[found[1]], template)


def _is_folder(output: str, several: bool) -> bool:
    path = Path(output)
    return output.endswith(("/", os.sep)) or (
        format_of(path) is None and (path.is_dir() or (several and not path.suffix))
    )


def _job(phase: str, arguments: Namespace, several: bool, more_variables: Sequence[str] = ()) -> Job:
    words, labels_only = _words(phase), arguments.command == "label"
    given = {name: _filled(value, words) for name, value in vars(arguments).items() if isinstance(value, str)}
    output = Path(given["output"])
    if _is_folder(given["output"], several):
        output /= f"{words['stem']}.{'conncomp' if labels_only else 'unw'}{words['scan_suffix'] or '.tif'}"
    outputs = plan_outputs(
        output,
        ["conncomp"]
        if labels_only
        else [*VARIABLES, *["displacement"] * (arguments.wavelength is not None), *more_variables],
        cuts=not labels_only and arguments.cuts,
        metrics=not labels_only,
        picture=Path(given["plot"]) if "plot" in given else None,
    )
    companions: dict[str, str | list[str]] = {name: given[name] for name in _COMPANIONS if name in given}
    companions |= {name: [_filled(file, words) for file in vars(arguments)[name] or []] for name in _MASKS}
    return Job(phase, companions, given.get("header"), outputs)
