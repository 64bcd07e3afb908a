"""The files that belong to each phase on the command line."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import Source, local_file, locate, matching_names
from insar_unwrap._io.formats import nifti
from insar_unwrap._io.writing.outputs import Outputs, format_of, plan_outputs
from insar_unwrap._io.writing.staging import require_free
from insar_unwrap._xarray.unwrapping import VARIABLES

_COMPANIONS = ("coherence", "magnitude", "imaginary", "estimate")
_MASKS = ("mask", "exclude")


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

    @property
    def is_finished(self) -> bool:
        try:
            written = [path.stat().st_mtime_ns for path in self.outputs.main_files]
            return max((path.stat().st_mtime_ns for path in self.inputs), default=0) <= min(written)
        except OSError:
            return False


def plan_jobs(arguments: Namespace) -> list[Job]:
    """Refuses the whole run if one output would land on another, or on any job's input."""
    phases = matching_names(arguments.phase)
    jobs = [_job(phase, arguments, several=len(phases) > 1) for phase in phases]
    owners: dict[Path, str] = {}
    for job in jobs:
        for path in job.outputs.files:
            if (owner := owners.setdefault(path.parent.resolve() / path.name, job.phase)) != job.phase:
                raise InputError(
                    f"{owner} and {job.phase} would both write {path}; put {{dir}}, {{stem}} or {{name}} in the name"
                )
    require_free((path for job in jobs for path in job.outputs.files), {path for job in jobs for path in job.inputs})
    return jobs


def _job(phase: str, arguments: Namespace, several: bool) -> Job:
    path = locate("phase", phase)[0]
    scan_suffix = next((suffix for suffix in nifti.SUFFIXES if path.name.lower().endswith(suffix)), "")
    stem = path.name[: -len(scan_suffix)] if scan_suffix else path.stem
    words = {"dir": str(path.parent), "stem": stem, "name": re.split(r"\.|_wrapped_phase", path.name)[0]}

    def filled(template: str) -> str:
        return re.sub(r"\{(dir|stem|name)\}", lambda found: words[found[1]], template)

    labels_only = arguments.command == "label"
    output = Path(filled(arguments.output))
    is_folder = format_of(output) is None and (output.is_dir() or (several and not output.suffix))
    if is_folder or arguments.output.endswith(("/", os.sep)):
        output /= f"{stem}.{'conncomp' if labels_only else 'unw'}{scan_suffix or '.tif'}"
    given = {name: filled(value) for name, value in vars(arguments).items() if isinstance(value, str)}
    outputs = plan_outputs(
        output,
        ["conncomp"] if labels_only else [*VARIABLES, *([] if arguments.wavelength is None else ["displacement"])],
        cuts=not labels_only and arguments.cuts,
        metrics=not labels_only,
        picture=Path(given["plot"]) if "plot" in given else None,
    )
    companions: dict[str, str | list[str]] = {name: given[name] for name in _COMPANIONS if name in given}
    companions |= {name: list(map(filled, vars(arguments)[name] or [])) for name in _MASKS}
    return Job(phase, companions, given.get("header"), outputs)
