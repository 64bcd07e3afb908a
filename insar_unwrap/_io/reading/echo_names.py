"""Which files hold which echoes of a scan, and at what times, by their names and sidecars."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io import bids
from insar_unwrap._io.storage.paths import Source

# Times that differ by less than this share are the same, but for rounding.
_ROUNDING = 0.01


class EchoFiles(NamedTuple):
    """What the user named."""

    phase: list[Source]
    magnitude: list[Source]
    imaginary: list[Source]
    masks: list[Source]
    echo_times: Sequence[float] | None
    phase_scale: float | str | None
    nodata: float | None
    slice_axis: int | None  # of the file, from 0
    echo_axis: int | None


@dataclass
class File:
    path: Source
    sidecar: bids.Sidecar

    @staticmethod
    def at(path: Source) -> File:
        if not path.is_file():
            raise InputError(f"{path}: no such file; check the name")
        if not bids.is_nifti(path):
            raise InputError(f"{path}: echoes are read from .nii or .nii.gz files; dcm2niix makes them from DICOM")
        return File(path, bids.read_sidecar(path, inherit=True))


def sort_out(named: EchoFiles) -> tuple[list[File], list[File], list[File]]:
    """The phases or real parts, and any magnitudes and imaginary parts in the same order.

    A wildcard may have caught all kinds.
    """
    files = [File.at(path) for path in named.phase]
    siblings = {file.path: bids.siblings(file.path, field_maps=True) for file in files}
    companions = {*named.imaginary, *(path for found in siblings.values() for path in found.values())}
    caught = [file for file in files if bids.is_magnitude(file.path, file.sidecar)]
    phases = [file for file in files if file not in caught and file.path not in companions]
    if not phases and (named.phase_scale is not None or named.imaginary):
        phases, caught = files, []
    if not phases:
        raise InputError(f"{files[0].path}: its name or sidecar says that it is a magnitude; give the phase")

    def in_role(role: str, given: Sequence[Source], otherwise: list[File]) -> list[File]:
        beside = [siblings[file.path][role] for file in phases if role in siblings[file.path]]
        found = [File.at(path) for path in given or (beside if len(beside) == len(phases) else [])] or otherwise
        if beside and not found:
            alone = next(file.path for file in phases if role not in siblings[file.path])
            raise InputError(f"{alone}: has no {role} file beside it, as other echoes do; name them with `{role}=`")
        return _matched(found, phases)

    parts = phases, in_role("magnitude", named.magnitude, caught), in_role("imaginary", named.imaginary, [])
    order = _echo_order(phases)
    # Times that rise are meant in the order of the echoes, whatever order a wildcard gave the files.
    if order and named.echo_times is not None and list(named.echo_times) == sorted(named.echo_times):
        for part in parts:
            part[:] = [part[index] for index in order] if len(part) == len(order) else part
    return parts


def _matched(others: list[File], phases: Sequence[File]) -> list[File]:
    """In the order of the phases' echoes."""
    own_order, their_order = _echo_order(phases), _echo_order(others)
    if len(phases) == 1 and their_order:
        return [others[index] for index in their_order]
    if own_order and their_order and len(others) == len(phases):
        return [others[their_order[own_order.index(index)]] for index in range(len(phases))]
    return others


def _echo_order(files: Sequence[File]) -> list[int] | None:
    """By the sidecars' times, or else by the numbers in the names."""
    times = [next(iter(file.sidecar.echo_times), None) for file in files]
    for keys in (times, [bids.echo_number(file.path) for file in files]):
        known = [key for key in keys if key is not None]
        if len(set(known)) == len(files):
            return [int(index) for index in np.argsort(known)]
    return None


def is_difference(phases: Sequence[File], given: Sequence[float] | None) -> bool:
    """Whether the phase is the difference of two echoes. Where the file does not tell, the time given does."""
    path, sidecar = phases[0].path, phases[0].sidecar
    if len(phases) > 1 or sidecar.echo_spacing is None or (given is not None and len(given) > 1):
        return False
    if (known := bids.is_difference(path, sidecar)) is not None:
        return known
    if given is not None:
        return bool(np.isclose(given[0], sidecar.echo_spacing, rtol=_ROUNDING))
    warnings.warn(
        "the sidecar does not tell a phase difference from one echo, and it is taken for a difference. "
        f"`echo_times={sidecar.echo_spacing:g}` confirms that; one echo takes `echo_times={sidecar.echo_times[0]:g}`",
        stacklevel=2,
    )
    return True


def listed_times(phases: Sequence[File], magnitudes: Sequence[File], echoes: int) -> list[float]:
    """What the sidecars give for that many echoes, or nothing."""
    listed = ([time for file in files for time in file.sidecar.echo_times] for files in (phases, magnitudes))
    return next((times for times in listed if len(times) == echoes), [])


def echo_times(
    phases: Sequence[File], listed: list[float], given: Sequence[float] | None, echoes: int, notes: list[str]
) -> Sequence[float]:
    if given is not None:
        if len(listed) == len(given) and not np.allclose(listed, given, rtol=_ROUNDING):
            notes.append(f"the echo times given overrule those of the sidecars, {', '.join(map(str, listed))}")
        return given
    if not listed:
        lacking = next((file.path for file in phases if not file.sidecar.echo_times), phases[0].path)
        raise InputError(
            f"{lacking}: no JSON sidecar gives an EchoTime for each of the {echoes} echoes; give `echo_times=` in "
            "seconds" + (", or one time if the volumes are a time series" if len(phases) == 1 < echoes else "")
        )
    if len(phases) == echoes > len(set(listed)):
        first, second = next((a, b) for b in range(echoes) for a in range(b) if listed[a] == listed[b])
        raise InputError(
            f"{phases[first].path} and {phases[second].path} have the same echo time, {listed[first]:g} s. Give the "
            "phase of one scan, and its magnitude with `magnitude=`"
        )
    return listed
