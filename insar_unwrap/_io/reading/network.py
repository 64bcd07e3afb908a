"""A file for each pair, opened as one network on one grid."""

from __future__ import annotations

import json
import os
from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import matching_names
from insar_unwrap._io.dates import Pair, pair_coordinates, pairs_of
from insar_unwrap._io.reading.dataset import Opened
from insar_unwrap._io.reading.options import PathLike, Reading
from insar_unwrap._io.reading.pair_dates import ListedPair, PairFile, dates_of_files, read_pair_list
from insar_unwrap._io.reading.placeholders import COMPANIONS, files_of
from insar_unwrap._network.dates import network_of
from insar_unwrap._network.survey import USUAL_COHERENCE
from insar_unwrap._text import parse_number
from insar_unwrap._xarray.attributes import BASELINE, DATES, HEADER, NOTES, inherited, source_header, source_notes
from insar_unwrap._xarray.extents import on_one_grid
from insar_unwrap._xarray.grid import plane_of
from insar_unwrap._xarray.network import PAIR_DIM

# In metres. ROI_PAC and MintPy give the perpendicular baseline at both ends of the scene.
_BASELINE_FIELDS = ("P_BASELINE_TOP_HDR", "P_BASELINE_BOTTOM_HDR")
# What stands in for a layer that other pairs have.
_STAND_INS = {"mask": True, "coherence": np.float32(USUAL_COHERENCE), "magnitude": np.float32(1)}


class Pairs(NamedTuple):
    """The files of a network, each a Dataset on the grid that holds them all."""

    members: list[xr.Dataset]
    coords: dict[Hashable, xr.Variable]  # along the pairs: their dates, and any baselines
    attrs: dict[str, str]  # of the stack: its files, its notes, and the header fields that all pairs share


def gather_pairs(names: Sequence[str], files: Sequence[Opened], listed: Sequence[Pair | None], chunks: Any) -> Pairs:
    """Find the dates of these single rasters, and put them on one grid. `listed` are any dates that the user gave."""
    for name, file in zip(names, files, strict=True):
        if len(file.sizes) > 2 and np.prod(list(file.sizes.values())) > np.prod(file.shape):
            raise InputError(f"{name}: holds a stack; give it by itself, or choose one raster with `band=`")
    described = [
        PairFile(name, file.source, file.phase, own) for name, file, own in zip(names, files, listed, strict=True)
    ]
    dates, notes = dates_of_files(described)
    network_of(dates, len(dates), names)  # which names the files of a pair that is given twice

    members = [_one_raster(file.dataset(chunks)) for file in files]
    members, grid_notes = on_one_grid(members, names)
    coords = pair_coordinates(PAIR_DIM, dates)
    headers = [source_header(member.phase) for member in members]
    if not np.isnan(baselines := np.array(list(map(_baseline, headers)))).all():
        coords[BASELINE] = xr.Variable(PAIR_DIM, baselines, {"units": "m"})
    shared = {name: value for name, value in headers[0].items() if all(own.get(name) == value for own in headers)}
    attrs = inherited(members[0].phase, [member.phase for member in members])
    attrs |= {HEADER: json.dumps(shared), NOTES: json.dumps([*_shared_notes(members), *notes, *grid_notes])}
    return Pairs(members, coords, attrs)


def _one_raster(dataset: xr.Dataset) -> xr.Dataset:
    """Without any dimension of length 1, and without dates of its own."""
    plane = plane_of(dataset.phase.dims)
    raster = dataset.squeeze([dim for dim in dataset.dims if dim not in plane], drop=True)
    return raster.drop_vars(DATES, errors="ignore")


def _baseline(header: dict[str, str]) -> float:
    values = [parse_number(header[name]) for name in _BASELINE_FIELDS if name in header]
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else np.nan


def _shared_notes(members: Sequence[xr.Dataset]) -> list[str]:
    """Each note once, under the first file that has it."""
    alike: dict[str, list[str]] = {}
    for member in members:
        for note in source_notes(member.phase):
            alike.setdefault(note.partition(": ")[2], []).append(note)
    return [f"{first} (and so in {len(others)} more)" if others else first for first, *others in alike.values()]


def stack_layer(members: Sequence[xr.Dataset], role: str) -> xr.Variable | None:
    """One layer of all pairs, along them. None if no pair has it."""
    if not any(role in member for member in members):
        return None
    layers = []
    for member in members:
        if role in member:
            layers.append(member[role].variable.transpose(*member.phase.dims))
        else:
            layers.append(xr.full_like(member.phase.variable, _STAND_INS[role], np.asarray(_STAND_INS[role]).dtype))
    if len({layer.dtype.kind for layer in layers}) > 1 and role == "phase":
        layers = [layer if layer.dtype.kind == "c" else layer.copy(data=np.exp(1j * layer.data)) for layer in layers]
    stack: xr.Variable = xr.Variable.concat(layers, PAIR_DIM)
    return stack


def require_dated_stack(name: str, phase: xr.DataArray) -> None:
    """Refuse a file that holds a stack but not the dates of its rasters."""
    if not set(DATES) <= set(phase.coords):
        raise InputError(
            f"{name}: does not give the dates of its rasters; store them as the coordinates {' and '.join(DATES)} or "
            "in each band's description, or list each band as FILE:NUMBER with its dates in `pair_list=`"
        )


def open_network(
    paths: PathLike | Sequence[PathLike] | None = None,
    coherence: PathLike | None = None,
    mask: PathLike | Sequence[PathLike] | None = None,
    magnitude: PathLike | None = None,
    chunks: Any = None,
    *,
    pair_list: PathLike | None = None,
    **options: Any,
) -> xr.Dataset:
    """Open the pairs of a network as one Dataset, with their dates.

    Parameters
    ----------
    paths : path or list of paths
        A file for each pair, or a pattern with wildcards, or one file that holds the whole stack. A pair's dates come
        from its bands, its name, its header or a folder above it. Pairs may differ in extent if their pixels line up.
    coherence, mask, magnitude : path, optional
        As for `open_dataset`. In a name, {dir} stands for the folder of each pair, {stem} for the pair's name without
        its extension, and {name} for its name up to the first dot.
    chunks : "auto", int, (rows, cols) or dict, optional
        Return dask arrays, which are read when needed. By default the values are read into memory now.
    pair_list : path, optional
        A text file in place of `paths`, with a line for each pair: its file or URL, and optionally its two dates.
    **options
        The other keywords of `open_dataset`. Those that name files may hold the same placeholders.

    Returns
    -------
    xarray.Dataset
        The variables of `open_dataset` along the dimension `pair`, with the coordinates `reference_date` and
        `secondary_date`. Unwrap it with `stack.unwrap(pairs=("reference_date", "secondary_date"))`.
    """
    settings = {field.name for field in fields(Reading)}
    if unknown := [name for name in options if name not in (*settings, *COMPANIONS)]:
        raise TypeError(f"open_network() got an unexpected keyword argument {unknown[0]!r}")
    how = Reading(**{name: value for name, value in options.items() if name in settings})
    templates = options | {"coherence": coherence, "mask": mask, "magnitude": magnitude}
    listed = listed_pairs([paths] if isinstance(paths, str | os.PathLike) else paths, pair_list)
    names, files = [pair.file for pair in listed], []
    for name in names:
        own = files_of(name, templates)
        files.append(Opened(name, own.companions, replace(how, header=own.header), "phase"))

    if len(files) == 1 and len(files[0].sizes) == 3:
        stack = files[0].dataset(chunks)
        require_dated_stack(names[0], stack.phase)
        (along,) = stack[DATES[0]].dims
        return stack if along == PAIR_DIM or pairs_of(stack.phase) is None else stack.rename({along: PAIR_DIM})
    pairs = gather_pairs(names, files, [pair.dates for pair in listed], chunks)
    roles = dict.fromkeys(str(role) for member in pairs.members for role in member.data_vars)
    stack = xr.Dataset({role: stack_layer(pairs.members, role) for role in roles}, pairs.members[0].coords)
    stack["phase"].attrs = {name: value for name, value in stack.phase.attrs.items() if name not in DATES} | pairs.attrs
    return stack.assign_coords(pairs.coords)


def listed_pairs(patterns: Sequence[PathLike] | None, pair_list: PathLike | None) -> list[ListedPair]:
    """The files that these names or patterns stand for, followed by those of a list."""
    given = [] if patterns is None else [os.fsdecode(pattern) for pattern in patterns]
    listed = [ListedPair(name, None) for name in matching_names(given)]
    if pair_list is not None:
        listed += read_pair_list(os.fsdecode(pair_list))
    if not listed:
        raise InputError("no file is given; name the files of the pairs, or a `pair_list=`")
    return listed
