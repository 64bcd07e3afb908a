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
from insar_unwrap._xarray.attributes import IN_USE
from insar_unwrap._xarray.scene import Scene

MISCLOSED = {"long_name": "loops of pairs that miss by a cycle"}
PAIR_DIM = "pair"


@dataclass(frozen=True)
class PairScenes(Scene):
    """Single rasters on one grid as a stack. Each keeps its own layers, and `phase` has only the coordinates.

    This keeps the dask graph of each pair apart from the others', which is much quicker for hundreds of them.
    """

    members: Sequence[Scene]

    @classmethod
    def of(
        cls,
        members: Sequence[Scene],
        coords: Mapping[Hashable, xr.Variable],
        attrs: Mapping[str, str],
        coherence: xr.Variable | None,
    ) -> PairScenes:
        """`coords` run along the pairs, and `attrs` and `coherence` are those of the whole stack."""
        first = members[0].phase
        blank = da.zeros((len(members), *first.shape), dtype=np.float32, chunks=-1)
        phase = xr.DataArray(blank, {**first.coords, **coords}, (PAIR_DIM, *first.dims), attrs=attrs)
        others = {} if coherence is None else {"coherence": xr.DataArray(coherence)}
        return cls(phase.rio.write_grid_mapping(first.rio.grid_mapping), others, members[0].plane, members)

    def rasters(self) -> list[Scene]:
        return list(self.members)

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
    return network_of(pairs, phase.sizes[stack[0]], dropped=dropped_along(phase, stack[0]))


def dropped_along(phase: xr.DataArray, dim: Hashable) -> list[int]:
    """The places along a stack of the pairs that MintPy has dropped."""
    if IN_USE not in phase.coords or phase[IN_USE].dims != (dim,):
        return []
    dropped: list[int] = np.flatnonzero(phase[IN_USE].values == 0).tolist()
    return dropped
