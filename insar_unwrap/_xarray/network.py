"""A stack whose rasters are the pairs of a network."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._network.dates import Network, network_of
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._threads import compute
from insar_unwrap._xarray.attributes import FILES, inherited
from insar_unwrap._xarray.scene import Scene

MISCLOSED = {"long_name": "loops of pairs that miss by a cycle"}
PAIR_DIM = "pair"


@dataclass(frozen=True)
class PairScenes(Scene):
    """Single rasters on one grid as a stack. Each keeps its own layers, and `phase` has only the coordinates."""

    members: Sequence[Scene]

    @classmethod
    def of(cls, members: Sequence[Scene], coords: Mapping[Hashable, xr.Variable]) -> PairScenes:
        first = members[0].phase
        files = inherited(first, [layer for member in members for layer in member.layers]).get(FILES, "[]")
        blank = da.zeros((len(members), *first.shape), dtype=np.float32, chunks=-1)
        phase = xr.DataArray(blank, {**first.coords, **coords}, (PAIR_DIM, *first.dims), attrs={FILES: files})
        return cls(phase.rio.write_grid_mapping(first.rio.grid_mapping), {}, members[0].plane, members)

    def planes(self) -> Iterator[tuple[dict[Hashable, int], Inputs]]:
        for pair, member in enumerate(self.members):
            yield {PAIR_DIM: pair}, next(member.parts(self.plane))[1]


def network_along(phase: xr.DataArray, stack: Sequence[Hashable], pairs: Any) -> Network:
    """`pairs` are the dates themselves, or the names of two coordinates."""
    if len(stack) != 1:
        raise InputError(
            f"`pairs=` needs one dimension that runs over the pairs, but the phase has {tuple(stack) or 'none'}"
            + ("; select one value of each other dimension" if stack else "; give the whole stack")
        )
    if isinstance(pairs, Network):
        return pairs
    if isinstance(pairs, list | tuple) and len(pairs) == 2 and all(isinstance(name, str) for name in pairs):
        along = [name for name, coord in phase.coords.items() if coord.dims == tuple(stack)]
        if missing := [name for name in pairs if name not in along]:
            raise InputError(f"`pairs=` names {missing[0]!r}, but the coordinates along {stack[0]!r} are {along}")
        pairs = list(zip(*compute(*(phase.coords[name].data for name in pairs)), strict=True))
    return network_of(pairs, phase.sizes[stack[0]])
