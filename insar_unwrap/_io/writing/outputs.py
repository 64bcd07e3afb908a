"""The plan of outputs: the files that one output name stands for, whatever the kind of data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._io.addresses import is_remote
from insar_unwrap._io.registry import WRITERS, Writer

# Where each variable has a file of its own, these are always written, and these only on request.
_ALWAYS = ("field_map", "mask", "conncomp", "displacement", "misclosed")
_WITH_CUTS = ("residues", "branch_cuts")
# A file with this ending is part of an earlier result only if that had a field map. It may well be the user's own.
_OF_FIELD_MAPS = ("field_map", "mask")


def writer_of(path: Path) -> tuple[Writer, str] | None:
    """The writer that a name asks for, and the suffix as it is written in the name."""
    for writer in WRITERS:
        for suffix in writer.suffixes:
            if path.name.lower().endswith(suffix):
                return writer, path.name[-len(suffix) :]
    return None


@dataclass(frozen=True)
class Outputs:
    """The files of one result."""

    writer: Writer
    rasters: dict[str, Path]  # by variable. A format that is one file gives them all one path
    metrics: Path | None
    picture: Path | None
    unused: tuple[Path, ...] = ()  # what an earlier result of the same name may have had besides
    members: tuple[Outputs, ...] = ()  # of each pair, where those of a network have files of their own

    @property
    def main_files(self) -> list[Path]:
        """Its own files but for the sidecars, with the metrics last."""
        return [path for path in (*dict.fromkeys(self.rasters.values()), self.picture, self.metrics) if path]

    @property
    def files(self) -> list[Path]:
        """All files in the order in which they appear. The metrics come last, and so mark a finished run."""
        first, *others = self.main_files
        sidecars = [file for name, path in self.rasters.items() for file in self.writer.sidecars(name, path)]
        return [*(file for member in self.members for file in member.files), first, *sidecars, *others]


def plan_outputs(
    path: Path,
    variables: Sequence[str],
    *,
    cuts: bool = False,
    metrics: bool = True,
    picture: Path | None = None,
    of_points: bool = False,
) -> Outputs:
    """The files for these variables, of which the first takes the name itself.

    Whatever in the names would stop the writing is found now, before the work.
    """
    fitting = [writer for writer in WRITERS if (writer.holds_points if of_points else writer.holds_rasters)]
    writer, suffix = writer_of(path) or (None, "")
    if writer not in fitting or writer is None:
        known = ", ".join(suffix for each in fitting for suffix in each.suffixes if suffix != ".conncomp")
        cause = "the name does not say which format to write"
        if writer is not None:
            cause = (
                "this format cannot hold a table of points" if of_points else "only a text of points is written as one"
            )
        raise InputError(f"{path}: {cause}; end it with one of {known}")
    if is_remote(str(path)):
        raise InputError(f"{path}: an output must be an ordinary file; write it here, and then copy it there")
    if "field_map" in variables and not writer.holds_field_map:
        raise InputError(f"{path}: cannot hold a field map with its echoes; write NIfTI, netCDF or Zarr")
    writer.check_name(path, variables[0])
    if writer.library is not None:
        require(writer.library, f"{path}: writing {suffix}")
    if picture is not None:
        require_picture(picture)

    stem, suffix = (path.name, "") if writer.keeps_suffix else (path.name[: -len(suffix)], suffix)
    record = path.with_name(f"{stem}.metrics.json")
    unused = [] if metrics else [record]
    if writer.is_one_file:
        rasters = {name: path for name in variables if name != "mask"}
    else:
        apart = {
            name: path.with_name(f"{stem}.{writer.endings.get(name, name)}{suffix}") for name in (*_ALWAYS, *_WITH_CUTS)
        }
        written = [name for name in apart if name in variables[1:] and (cuts or name not in _WITH_CUTS)]
        rasters = {variables[0]: path} | {name: apart[name] for name in written}
        could_be_stale = writer.holds_field_map and apart["field_map"].exists()
        for name, file in apart.items():
            if name not in written and (could_be_stale or name not in _OF_FIELD_MAPS):
                unused += [file, *writer.sidecars(name, file)]
    return Outputs(writer, rasters, record if metrics else None, picture, tuple(unused))


def require_picture(path: Path) -> None:
    """Refuse a name under which no picture can be written."""
    require("matplotlib", f"{path}: plotting")
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".pdf", ".svg"):
        raise InputError(f"{path}: the name does not say which picture to write; end it with .png, .jpg, .pdf or .svg")
