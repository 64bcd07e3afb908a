"""The work on a tile of one pair, and on a block of the whole stack."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from insar_unwrap._network import closing
from insar_unwrap._network.dates import Network
from insar_unwrap._network.labels import Numbering, Tally, judge, tally
from insar_unwrap._network.metrics import Counts
from insar_unwrap._network.pieces import find_pieces
from insar_unwrap._network.regions import Regions, Samples, shifts_to_keep
from insar_unwrap._network.weights import smoothness
from insar_unwrap._phase.rasters.boxes import shape_of, within
from insar_unwrap._tiling.fragments import fragments_of
from insar_unwrap._tiling.grid import Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.spill import Spilled
from insar_unwrap._types import Array, Box

HALO = closing.REACH + 1  # in pixels; the one more is for the steps that leave a block


class Block(NamedTuple):
    own: Box
    window: Box
    tile: int
    column: int  # in its tile's row of blocks


@dataclass(frozen=True)
class Row:
    """A row of one pair's blocks."""

    blocks: list[Spilled]

    def __sizeof__(self) -> int:
        """What dask's scheduler plans with."""
        return sum(block.size for block in self.blocks)


class Kept(NamedTuple):
    """A tile of one pair, as it waits for the other pairs."""

    rows: list[Row]
    samples: Samples


def keep_tile(phase: Array, labels: Array, sign: int, tile: Tile, rows: Sequence[Sequence[Block]], stride: int) -> Kept:
    """The rasters cover the tile and its HALO. The scene is sampled at every `stride`th row and column."""
    window, phase, (pieces, count) = tile.window(HALO), phase * np.float32(sign), find_pieces(labels)

    def keep(block: Block) -> Spilled:
        box, packer = within(block.window, window), zlib.compressobj(1, strategy=zlib.Z_RLE)
        runs = np.array([part for whole in (labels[box], pieces[box]) for part in (whole >> 8, whole & 255)], np.uint8)
        return Spilled(phase[box].tobytes() + packer.compress(runs.data) + packer.flush())

    lattice = tuple(
        slice(inside.start + -side.start % stride, inside.stop, stride)
        for side, inside in zip(tile.own, within(tile.own, window), strict=True)
    )
    sampled = [raster[lattice].flatten() for raster in (phase, labels, pieces, smoothness(phase))]
    samples = Samples._make([*sampled, fragments_of(pieces[within(tile.span, window)], count)])
    return Kept([Row(list(map(keep, row))) for row in rows], samples)


def _fetch(rows: Sequence[Row], block: Block, regions: Regions) -> closing.Alone:
    shape = shape_of(block.window)
    alone = closing.Alone(*(np.empty((len(rows), *shape), dtype) for dtype in (np.float32, np.uint16, np.int32)))
    for row, parted, phase, labels, own_regions in zip(rows, regions.parted, *alone, strict=True):
        data = row.blocks[block.column].read()
        phase[:] = np.frombuffer(data, np.float32, phase.size).reshape(shape)
        runs = np.frombuffer(zlib.decompress(data[phase.nbytes :]), np.uint8).reshape(2, 2, *shape)
        labels[:], pieces = runs[:, 0].astype(np.uint16) << 8 | runs[:, 1]
        own_regions[:] = parted.regions(block.tile, pieces, labels)
    return alone


def referenced(
    rows: Sequence[Row], block: Block, regions: Regions, network: Network, pixel: tuple[int, int]
) -> Regions:
    """Move whole dates, so that the shortest pairs keep their wrapped values at this pixel of the `block`."""
    alone = _fetch(rows, block, regions)
    closed = closing.close(alone, regions, network)
    at = np.s_[:, pixel[0] - block.window[0].start, pixel[1] - block.window[1].start]
    added = closed.offsets[at] + closed.moves[at]
    shifts = shifts_to_keep(added, network)
    there = network.sign * (alone.phase[at] + math.tau * (added + shifts))
    return regions._replace(shifts=shifts, at_reference=there)


class ClosedBlock(NamedTuple):
    phase: Array
    branch_cuts: Array
    misclosed: Array
    judged: tuple[Packed, Packed]  # the labels that the pairs had alone, and the verdicts on them
    tallies: list[Tally]
    counts: Counts
    at_reference: Array

    @property
    def relative_phase(self) -> Array:
        relative: Array = self.phase - self.at_reference[:, None, None].astype(np.float32)
        return relative


def close_block(rows: Sequence[Row], block: Block, regions: Regions, network: Network) -> ClosedBlock:
    """`rows` are each pair's row of blocks."""
    alone, own, graph = _fetch(rows, block, regions), within(block.own, block.window), network.graph
    closed, (phase, labels, _) = closing.close(alone, regions, network), alone
    verdicts = judge(labels, closed, regions.homes, graph)
    tallies = tally(phase, labels, verdicts, closed, own)

    levels = regions.offsets[:, 0, None, None]
    _, before, _ = closing.count_misclosed(phase[:, *own] + (math.tau * levels).astype(np.float32), graph.triangles)
    cuts, (moved, jumps) = np.zeros(phase.shape, bool), np.zeros((2, len(phase)), np.int64)
    for pair, raster in enumerate(phase):
        cycles = closed.offsets[pair] + closed.moves[pair]
        moved[pair] = np.count_nonzero(((cycles != levels[pair]) & (raster == raster))[own])
        raster[:] = raster + math.tau * (cycles + regions.shifts[pair])
        for axis, behind in enumerate((np.s_[:-1], np.s_[:, :-1])):
            cuts[pair][behind] |= (is_jump := np.abs(np.diff(raster, axis=axis)) > np.pi)
            jumps[pair] += np.count_nonzero(is_jump[own])
    misclosed, after, tested = closing.count_misclosed(phase[:, *own], graph.triangles)
    return ClosedBlock(
        phase[:, *own] * network.sign[:, None, None].astype(np.float32),
        cuts[:, *own].copy(),
        misclosed,
        (Packed(labels[:, *own]), Packed(verdicts[:, *own])),
        tallies,
        Counts(moved, jumps, tested, before, after),
        regions.at_reference,
    )


def label_block(judged: tuple[Packed, Packed], numberings: Sequence[Numbering]) -> Array:
    labels, verdicts = (packed.unpack() for packed in judged)
    for pair, numbering in enumerate(numberings):
        labels[pair] = numbering.table[labels[pair], verdicts[pair]]
    return labels
