"""SNAPHU's output files, written a strip at a time."""

from __future__ import annotations

import itertools
import math
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from insar_unwrap._cli.snaphu.settings import Settings
from insar_unwrap._errors import InputError
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.versions import Versions
from insar_unwrap._io.writing.spool import strips
from insar_unwrap._io.writing.staging import require_free, staged
from insar_unwrap._snaphu_rules import count_kept_components

_LABEL_TYPES = {"UCHAR": "u1", "UINT": "u4"}
_STANDARD_OUTPUT = 1


class Drafts(NamedTuple):
    files: dict[str, Path]  # by keyword
    scratch: Path


def named_outputs(settings: Settings) -> dict[str, Path]:
    """By keyword. The main one is last, and so arrives last."""
    wanted = ["LOGFILE", "CONNCOMPFILE", *([] if settings["REGROWCONNCOMPS"] else ["OUTFILE"])]
    return {keyword: Path(settings[keyword]) for keyword in wanted if settings[keyword]}


def is_standard_output(path: Path) -> bool:
    with suppress(OSError):
        return os.path.samestat(path.stat(), os.fstat(_STANDARD_OUTPUT))
    return False


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/null, must be written to and not replaced."""
    mode = path.stat().st_mode if path.exists() else stat.S_IFREG
    return is_standard_output(path) or not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextmanager
def drafting(settings: Settings, inputs: Versions) -> Iterator[Drafts]:
    """The drafts become the outputs on a normal exit, and on no other."""
    named = named_outputs(settings)
    streams = {keyword: path for keyword, path in named.items() if _is_stream(path)}
    # SNAPHU writes through a link.
    files = {keyword: Path(os.path.realpath(path)) for keyword, path in named.items() if keyword not in streams}
    for first, second in itertools.combinations(files, 2):
        if files[first] == files[second]:
            raise InputError(f"{named[first]}: it is both {first} and {second}; give each a name of its own")
    require_free(files.values(), [path for path in settings.input_files if path.is_file()])
    with ExitStack() as cleanup:
        if files:
            stage = cleanup.enter_context(staged(list(files.values())))
            scratch, drafts = stage.scratch, {keyword: stage.drafts[path] for keyword, path in files.items()}
        else:
            scratch, drafts = Path(cleanup.enter_context(tempfile.TemporaryDirectory())), {}
        drafts |= {keyword: scratch / f"{keyword}.partial" for keyword in streams}
        with inputs.unchanged():
            yield Drafts(drafts, scratch)
        for keyword, path in streams.items():
            with open(drafts[keyword], "rb") as draft, open(path, "ab") as stream:
                shutil.copyfileobj(draft, stream)


def write_phase(path: Path, form: str, phase: Windowed, magnitude: Windowed | None) -> None:
    """Both bands are 0 where there is no data, since SNAPHU's callers do not expect NaN."""
    with open(path, "wb") as file:
        for _, top, strip in strips(phase):
            valid = np.isfinite(strip)
            values = np.where(valid, strip, np.float32(0))
            if form != "FLOAT_DATA":
                first = np.float32(1) if magnitude is None else magnitude[slice(top, top + len(strip)), slice(None)]
                values = np.stack([np.where(valid, first, np.float32(0)), values], 1 if form == "ALT_LINE_DATA" else 2)
            file.write(np.ascontiguousarray(values).data)


def write_components(path: Path, settings: Settings, labels: Windowed) -> tuple[int, int]:
    """Returns how many components were large enough to keep, and their pixels."""
    dtype, possible = _LABEL_TYPES[settings["CONNCOMPOUTTYPE"]], np.iinfo(labels.dtype).max + 1
    sizes = np.sum([np.bincount(strip.ravel(), minlength=possible) for _, _, strip in strips(labels)], axis=0)
    # SNAPHU grows its components in each tile, unless a last pass joins the tiles.
    is_one_tile = settings["SINGLETILEREOPTIMIZE"] or settings["REGROWCONNCOMPS"]
    area = math.prod(labels.shape) / (1 if is_one_tile else settings["NTILEROW"] * settings["NTILECOL"])
    most = min(settings["MAXNCOMPS"], np.iinfo(dtype).max)
    kept = count_kept_components(sizes, settings["MINCONNCOMPFRAC"] * area, most)
    with open(path, "wb") as file:
        for _, _, strip in strips(labels):
            file.write(np.where(strip <= kept, strip, 0).astype(dtype, order="C").data)
    return kept, int(sizes[1 : kept + 1].sum())
