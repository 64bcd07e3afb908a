"""What the names and JSON sidecars of BIDS and dcm2niix say of a scan."""

from __future__ import annotations

import glob
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._io.addresses import matching_names, place_of
from insar_unwrap._io.formats.text_header import MAX_HEADER_BYTES, beside
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._text import read_json

SUFFIXES = (".nii.gz", ".nii")
# The role of a companion, and how its name follows from that of the file given.
_SIBLINGS = (
    ("magnitude", r"part-phase(?=_|$)", "part-mag"),
    ("magnitude", r"_ph$", ""),
    ("imaginary", r"part-real(?=_|$)", "part-imag"),
    ("imaginary", r"_real$", "_imaginary"),
)
_FIELD_MAP_SIBLINGS = (("magnitude", r"_phase([12])$", r"_magnitude\1"), ("magnitude", r"_phasediff$", "_magnitude1"))
_ECHO_IN_NAME = re.compile(r"(?:(?:^|_)(?:echo-?|e)|_phase|_magnitude)(\d+)(?=_|$)", re.IGNORECASE)
# Siemens's sequence that stores the difference of its two echoes, by its short name and by its long one.
_DIFFERENCE_SEQUENCE = re.compile(r"fm[23]d|field_?mapping")
# A session's files lie this many folders below the top of their dataset.
_DEEPEST_FOLDER = 3
# A file with more volumes than this is a time series, unless its sidecar lists echoes.
_MOST_USUAL_ECHOES = 12


class Sidecar(NamedTuple):
    fields: dict[str, Any]  # by their names in lower case
    files: list[Source]

    def words(self, *names: str) -> dict[str, str]:
        return {name: str(self.fields[name]).strip().lower() for name in names if name in self.fields}

    def numbers(self, name: str) -> list[float]:
        """Empty unless the field holds positive numbers alone."""
        value = self.fields.get(name)
        try:
            numbers = [float(item) for item in (value if isinstance(value, list) else [value])]  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            return []
        return numbers if all(0 < number < math.inf for number in numbers) else []

    @property
    def echo_times(self) -> list[float]:
        return self.numbers("echotimes") or self.numbers("echotime")

    @property
    def echo_spacing(self) -> float | None:
        """The time between the first two echoes, which are those of a phase difference if the file is one."""
        first, second = self.numbers("echotime1"), self.numbers("echotime2")
        return round(abs(second[0] - first[0]), 12) if first and second else None


def stem(path: Source) -> str:
    return re.sub(r"\.nii(\.gz)?$", "", path.name, flags=re.IGNORECASE)


def is_nifti(path: Source) -> bool:
    return path.name.lower().endswith(SUFFIXES)


def read_sidecar(scan: Source, inherit: bool = False) -> Sidecar:
    """With `inherit`, the sidecars higher in a BIDS dataset fill in what the scan's own leaves out."""
    own = beside(scan.with_name(stem(scan)), ".json")
    files = list(
        dict.fromkeys([*(_shared_sidecars(scan) if inherit and isinstance(scan, Path) else []), *filter(None, [own])])
    )
    fields: dict[str, Any] = {}
    for path in files:
        content = read_json(path, MAX_HEADER_BYTES)
        if not isinstance(content, dict):
            raise InputError(f"{path}: holds a JSON {type(content).__name__}, not an object; mend it, or move it away")
        fields |= {name.strip().lower(): value for name, value in content.items()}
    return Sidecar(fields, files)


def _shared_sidecars(scan: Path) -> list[Path]:
    """Those whose names have the scan's last word and only words of the scan's, from the dataset's top down."""
    folders = list(Path(os.path.abspath(scan)).parents)[: _DEEPEST_FOLDER + 1]
    top = next((depth for depth, folder in enumerate(folders) if (folder / "dataset_description.json").exists()), -1)
    words = stem(scan).split("_")
    return [
        path
        for folder in reversed(folders[: top + 1])
        for path in sorted(folder.glob(f"*{glob.escape(words[-1])}.json"), key=lambda path: len(path.name))
        if set(path.stem.split("_")) <= set(words)
    ]


def siblings(scan: Source, field_maps: bool = False) -> dict[str, Source]:
    """The companions that lie beside a scan, by role."""
    found = {}
    for role, pattern, replacement in _SIBLINGS + _FIELD_MAP_SIBLINGS * field_maps:
        name, changes = re.subn(pattern, replacement, stem(scan))
        candidates = (beside(scan.parent / name, suffix) for suffix in SUFFIXES if changes)
        if sibling := next(filter(None, candidates), None):
            found[role] = sibling
    if "magnitude" not in found and (sibling := _magnitude_of_series_before(scan)):
        found["magnitude"] = sibling
    return found


def _magnitude_of_series_before(scan: Source) -> Source | None:
    """Siemens stores the magnitude as a series of its own, and dcm2niix puts the number of the series in the name."""
    if not stem(scan).endswith("_ph"):
        return None
    sidecar, name = read_sidecar(scan), stem(scan).removesuffix("_ph")
    series = sidecar.numbers("seriesnumber")
    numbers = [digits for digits in re.finditer(r"\d+", name) if [float(digits[0])] == series]
    before = [
        name[: digits.start()] + str(int(digits[0]) - 1).zfill(width) + name[digits.end() :]
        for digits in numbers
        for width in (len(digits[0]), 0)
    ]
    if is_difference(scan, sidecar) is not False:  # it is named after its second echo, and either magnitude serves
        before = [re.sub(r"_e2$", echo, other) for echo in ("_e1", "", "_e2") for other in before]
    protocol = ("protocolname", "imageorientationpatientdicom")
    for path in filter(None, (beside(scan.parent / other, suffix) for other in before for suffix in SUFFIXES)):
        theirs = read_sidecar(path)
        is_next = [number + 1 for number in theirs.numbers("seriesnumber")] == series
        if is_next and is_magnitude(path, theirs) and theirs.words(*protocol) == sidecar.words(*protocol):
            return path
    return None


def is_difference(scan: Source, sidecar: Sidecar) -> bool | None:
    """Whether the file is the phase difference of two echoes, or None if nothing tells.

    dcm2niix gives EchoTime1 and EchoTime2 to every phase image of a Siemens scan that has several echoes.
    """
    name, sequence = stem(scan), " ".join(sidecar.words("sequencename", "pulsesequencedetails").values())
    if sidecar.echo_spacing is None or len(sidecar.echo_times) > 1:
        return False
    if "phasediff" in name.lower() or not sidecar.echo_times:
        return True
    first_echo = re.sub(r"_e2_ph$", "_e1_ph", name)
    has_first_echo = first_echo != name and any(beside(scan.parent / first_echo, suffix) for suffix in SUFFIXES)
    if has_first_echo or re.search(r"_echo-\d|_phase[12]$", name):
        return False
    if sequence:
        return _DIFFERENCE_SEQUENCE.search(sequence) is not None
    return (
        None
        if np.isclose(sidecar.echo_times[0], [*sidecar.numbers("echotime2"), sidecar.echo_spacing]).any()
        else False
    )


def echo_number(scan: Source) -> int | None:
    numbers = _ECHO_IN_NAME.findall(stem(scan))
    return int(numbers[-1]) if numbers else None


def is_magnitude(scan: Source, sidecar: Sidecar) -> bool:
    kinds = set(re.findall(r"\w+", sidecar.words("imagetype").get("imagetype", "")))
    if kinds & {"p", "phase", "real", "imaginary"} or re.search(r"part-(phase|real|imag)|_ph$", stem(scan)):
        return False
    return bool(kinds & {"m", "magnitude"} or re.search(r"part-mag(_|$)|_magnitude\d?$", stem(scan)))


def expanded(patterns: Sequence[str]) -> list[Source]:
    """Each file once."""
    return list(dict.fromkeys(map(place_of, matching_names(patterns))))


def echo_hint(patterns: Sequence[str]) -> str | None:
    """What to tell someone who unwraps these files apart, if they look like the echoes of one scan."""
    scans = [path for path in map(Path, matching_names(patterns)) if is_nifti(path)]
    remedy = "unwrapped apart, echoes land on different cycles. 'insar-unwrap echoes' unwraps them into a field map"
    # Whatever is wrong with a file is reported when it is opened.
    with suppress(Exception):
        times = [read_sidecar(path).echo_times for path in scans]
        numbers = {echo_number(path) for path in scans} - {None}
        if len(numbers) > 1 or len({time for each in times for time in each}) > 1:
            return f"these look like the echoes of one scan; {remedy}"
        for path, own_times in zip(scans, times, strict=True):
            volumes = math.prod(require("nibabel", "NIfTI").load(path).shape[3:])
            if 1 < volumes <= _MOST_USUAL_ECHOES and not own_times and echo_number(path) is None:
                return f"its {volumes} volumes are taken as a time series; {remedy}"
    return None
