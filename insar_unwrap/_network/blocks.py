"""The work on a tile of one pair, and on a block of the whole stack."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._network import closing
from insar_unwrap._network.dates import Network
from insar_unwrap._network.labels import Numbering, Tally, judge, tally
from insar_unwrap._network.metrics import Counts
from insar_unwrap._network.regions import Regions, Samples, place_regions, shifts_to_keep
from insar_unwrap._network.weights import smoothness
from insar_unwrap._phase.rasters.boxes import grown, shape_of, within
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.spill import Spilled
from insar_unwrap._types import Array, Box

HALO = closing.REACH + 1  # in pixels; the one more is for the steps that leave a block
_CYCLE = 2 * np.pi


class Block(NamedTuple):
    own: Box
    window: Box

    @classmethod
    def around(cls, own: Box, shape: tuple[int, int]) -> Block:
        return cls(own, grown(own, HALO, shape))


class Kept(NamedTuple):
    """A tile of one pair, as it waits for the other pairs."""

    rows: list[list[Spilled]]  # of blocks
    samples: Samples


def keep_tile(
    phase: Array, labels: Array, sign: int, tile: Block, rows: Sequence[Sequence[Block]], stride: int
) -> Kept:
    """The rasters cover the `tile`'s window. The scene is sampled at every `stride`th row and column."""
    phase = phase * np.float32(sign)

    def keep(block: Block) -> Spilled:
        box, packer = within(block.window, tile.window), zlib.compressobj(1, strategy=zlib.Z_RLE)
        runs = np.array([labels[box] >> 8, labels[box] & 255], np.uint8)
        return Spilled(phase[box].tobytes() + packer.compress(runs.data) + packer.flush())

    lattice = tuple(
        slice(inside.start + -side.start % stride, inside.stop, stride)
        for side, inside in zip(tile.own, within(*tile), strict=True)
    )
    samples = Samples(*(raster[lattice].flatten() for raster in (phase, labels, smoothness(phase))))
    return Kept([list(map(keep, row)) for row in rows], samples)


def _fetch(rows: Sequence[Sequence[Spilled]], column: int, block: Block) -> tuple[Array, Array]:
    shape = shape_of(block.window)
    phase, labels = (np.empty((len(rows), *shape), dtype) for dtype in (np.float32, np.uint16))
    for pair, row in enumerate(rows):
        data = row[column].read()
        phase[pair] = np.frombuffer(data, np.float32, phase[pair].size).reshape(shape)
        high, low = np.frombuffer(zlib.decompress(data[phase[pair].nbytes :]), np.uint8).reshape(2, *shape)
        labels[pair] = high.astype(np.uint16) << 8 | low
    return phase, labels


def place_scene(pairs: Sequence[Sequence[Samples]], doubts: Sequence[Array], network: Network) -> Regions:
    """From each pair's samples, tile by tile, and the doubts of its labels."""
    joined = ([np.concatenate(parts) for parts in zip(*tiles, strict=True)] for tiles in pairs)
    columns = max(map(len, doubts))
    table = np.array([np.pad(own, (0, columns - len(own))) for own in doubts])
    return place_regions(Samples(*map(np.array, zip(*joined, strict=True))), table, network)


def referenced(
    rows: Sequence[Sequence[Spilled]],
    column: int,
    block: Block,
    regions: Regions,
    network: Network,
    pixel: tuple[int, int],
) -> tuple[Regions, Array]:
    """Move whole dates, so that the shortest pairs keep their wrapped values at this pixel of the `block`.

    Also returns each pair's final phase there.
    """
    phase, labels = _fetch(rows, column, block)
    closed = closing.close(phase, labels, regions, network)
    at = np.s_[:, pixel[0] - block.window[0].start, pixel[1] - block.window[1].start]
    added = closed.offsets[at] + closed.moves[at]
    shifts = shifts_to_keep(added, network)
    return regions._replace(shifts=shifts), (network.sign * (phase[at] + _CYCLE * (added + shifts))).astype(np.float32)


class ClosedBlock(NamedTuple):
    phase: Array
    branch_cuts: Array
    misclosed: Array
    judged: tuple[Packed, Packed]  # the labels that the pairs had alone, and the verdicts on them
    tallies: list[Tally]
    counts: Counts


def close_block(
    rows: Sequence[Sequence[Spilled]], column: int, block: Block, regions: Regions, network: Network
) -> ClosedBlock:
    """`rows` are each pair's row of blocks, of which this is the `column`th."""
    phase, labels = _fetch(rows, column, block)
    own, graph = within(*block), network.graph
    closed = closing.close(phase, labels, regions, network)
    verdicts = judge(labels, closed, regions.homes, graph)
    tallies = tally(phase, labels, verdicts, closed, own)

    levels = regions.offsets[:, 0, None, None]
    _, before, _ = closing.count_misclosed(phase[:, *own] + (_CYCLE * levels).astype(np.float32), graph.triangles)
    cuts, (moved, jumps) = np.zeros(phase.shape, bool), np.zeros((2, len(phase)), np.int64)
    for pair, raster in enumerate(phase):
        cycles = closed.offsets[pair] + closed.moves[pair]
        moved[pair] = np.count_nonzero(((cycles != levels[pair]) & (raster == raster))[own])
        raster[:] = raster + _CYCLE * (cycles + regions.shifts[pair])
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
    )


def label_block(judged: tuple[Packed, Packed], numberings: Sequence[Numbering]) -> Array:
    labels, verdicts = (packed.unpack() for packed in judged)
    for pair, numbering in enumerate(numberings):
        labels[pair] = numbering.table[labels[pair], verdicts[pair]]
    return labels
