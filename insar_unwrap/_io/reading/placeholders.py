"""The names of a phase's other files, in which {dir}, {stem} and {name} stand for parts of the phase's own name."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from insar_unwrap._io.addresses import Source, locate
from insar_unwrap._io.formats import nifti

COMPANIONS = ("coherence", "magnitude", "imaginary", "estimate", "mask", "exclude")
_PLACEHOLDER = re.compile(r"\{(dir|stem|name)\}")


@dataclass(frozen=True)
class PhaseFiles:
    """One phase, and the files that the user named for it."""

    phase: str
    companions: dict[str, str | list[str]]  # by role
    header: str | None

    @property
    def sources(self) -> list[Source]:
        """Of every file, with the phase's first."""
        names = [self.phase]
        for files in self.companions.values():
            names += [files] if isinstance(files, str) else files
        return [locate("input", name)[0] for name in (*names, self.header) if name]


def files_of(phase: str, templates: Mapping[str, Any]) -> PhaseFiles:
    """Fill in the `templates`, which are by role or "header". Each is a name, a list of names or None."""
    companions: dict[str, str | list[str]] = {}
    for role in COMPANIONS:
        if isinstance(template := templates.get(role), list | tuple):
            companions[role] = [filled(each, phase) for each in template]
        elif template is not None:
            companions[role] = filled(template, phase)
    header = templates.get("header")
    return PhaseFiles(phase, companions, None if header is None else filled(header, phase))


def filled(template: Any, phase: str) -> str:
    """A name with its placeholders replaced. What is no name is passed on, for its reader to refuse."""
    if not isinstance(template, str | os.PathLike):
        return template  # type: ignore[no-any-return]
    path = locate("phase", phase)[0]
    ending = scan_suffix(path)
    words = {
        "dir": str(path.parent),
        "stem": path.name.removesuffix(path.name[-len(ending) :]) if ending else path.stem,
        "name": re.split(r"\.|_wrapped_phase", path.name)[0],
    }
    return _PLACEHOLDER.sub(lambda found: words[found[1]], os.fsdecode(template))


def has_placeholder(template: str) -> bool:
    return _PLACEHOLDER.search(template) is not None


def scan_suffix(path: Source) -> str:
    """The ending of a NIfTI file in lower case, or nothing for any other."""
    return next((suffix for suffix in nifti.SUFFIXES if path.name.lower().endswith(suffix)), "")
