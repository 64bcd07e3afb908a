"""The tasks of a network: on a tile of one pair, and on a block of the whole stack. `plan` has their order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._network import closing
from insar_unwrap._network.dates import Network
from insar_unwrap._network.fitting import shifts_to_keep
from insar_unwrap._network.graph import Graph
from insar_unwrap._network.labels import Kinds, LabelCounts, Outcome, decide
from insar_unwrap._network.metrics import Counts
from insar_unwrap._network.patches import BlockPatches, find_patches, judge_patches
from insar_unwrap._network.placing import distinct_rows
from insar_unwrap._network.samples import Samples, mosaic, neighbours, sampled
from insar_unwrap._network.support import find_support
from insar_unwrap._network.survey import Survey
from insar_unwrap._phase.rasters.arithmetic import PI
from insar_unwrap._phase.rasters.boxes import grown, shape_of, within
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.spill import Spilled
from insar_unwrap._types import Array, Box

HALO = closing.REACH + 1  # in pixels; the one more is for the steps that leave a block


class Block(NamedTuple):
    """A box of the scene, in which all pairs are worked on at once. It lies within one tile."""

    own: Box
    span: Box  # with the first row and column of the next blocks
    window: Box  # with the HALO
    column: int  # in its tile's row of blocks


def block_of(box: Tile, column: int) -> Block:
    """The block that is this `box` of the grid of blocks."""
    return Block(box.own, box.span, grown(box.own, HALO, box.scene_shape), column)


@dataclass(frozen=True)
class Row:
    """A row of blocks in one tile of one pair. Each holds the phase and the labels of its window."""

    phase: list[Spilled]
    labels: list[Packed]

    def __sizeof__(self) -> int:
        """What dask's scheduler plans with."""
        return sum(block.size for block in self.phase)


class Kept(NamedTuple):
    """A tile of one pair, as it waits for the other pairs."""

    rows: list[Row]
    samples: Samples


def keep_tile(phase: Array, labels: Array, sign: int, tile: Tile, rows: Sequence[Sequence[Block]], stride: int) -> Kept:
    """Cut a tile into these rows of blocks, and sample it. The rasters cover the tile and its HALO."""
    window = tile.window(HALO)
    phase = phase * np.float32(sign)
    kept = []
    for row in rows:
        boxes = [within(block.window, window) for block in row]
        kept.append(Row([Spilled(phase[box].tobytes()) for box in boxes], [Packed(labels[box]) for box in boxes]))
    own = within(tile.own, window)
    return Kept(kept, Samples(sampled(phase[own], tile.own, stride), sampled(labels[own], tile.own, stride), None))


def sample_coherence(coherence: Array, box: Box, stride: int) -> Array:
    """The samples, from 0 to 1, of a coherence as the user gave it, which covers this `box` of the scene."""
    full_scale = 255 if coherence.dtype == np.uint8 else 1
    values = np.abs(np.ma.filled(sampled(coherence, box, stride), 0))
    scaled: Array = np.fmin(values, full_scale).astype(np.float32) / full_scale
    return scaled


def gather_samples(tiles: Sequence[Samples], coherence: Sequence[Array], columns: int) -> Samples:
    """One pair's samples, from those of its tiles. `coherence` is empty if the pair has none."""
    return Samples(
        mosaic([tile.phase for tile in tiles], columns),
        mosaic([tile.labels for tile in tiles], columns),
        mosaic(coherence, columns) if coherence else None,
    )


def _read_phase(rows: Sequence[Row], block: Block) -> Array:
    """The (pair, row, col) phase in a block's window."""
    phase = np.empty((len(rows), *shape_of(block.window)), np.float32)
    for raster, row in zip(phase, rows, strict=True):
        raster.ravel()[:] = np.frombuffer(row.phase[block.column].read(), np.float32)
    return phase


class Tally(NamedTuple):
    """What the whole scene needs to know of one pair in one block."""

    kinds: Kinds
    patches: BlockPatches


class Proposal(NamedTuple):
    """What closure proposes for a block."""

    pixel_kinds: Packed  # (pair, row, col) over its span: the number of each pixel's kind
    tallies: list[Tally]


def propose(rows: Sequence[Row], block: Block, survey: Survey, graph: Graph) -> Proposal:
    """Close the loops in a block. `rows` are each pair's row of blocks."""
    labels = np.array([row.labels[block.column].unpack() for row in rows])
    alone = closing.Alone(_read_phase(rows, block), labels)
    closed = closing.close(alone, block.window, survey, graph)
    support = find_support(alone, closed, block.window, survey, graph)

    own, span = within(block.own, block.window), within(block.span, block.window)
    pixel_kinds = np.empty((len(rows), *shape_of(span)), np.int32)
    tallies = []
    for pair in range(len(rows)):
        moves = closed.moves[pair]
        numbers, patches = find_patches(alone, pair, moves, survey.shorter_paths.get(pair), own, span)
        fields = labels[pair][span], closed.pieces[pair][span], moves[span], numbers, support[pair][span]
        table, which = distinct_rows([field.ravel() for field in fields])
        pixel_kinds[pair] = which.reshape(numbers.shape)
        sizes = np.bincount(pixel_kinds[pair][within(block.own, block.span)].ravel(), minlength=len(table))
        tallies.append(Tally(Kinds(*np.vstack([table.T, sizes]).astype(np.int32)), patches))
    return Proposal(Packed(pixel_kinds), tallies)


class Decisions(NamedTuple):
    outcomes: list[list[Outcome]]  # by block, and then by pair
    label_counts: list[LabelCounts]  # by pair


def decide_blocks(blocks: Sequence[Sequence[Tally]], survey: Survey, grid: Grid) -> Decisions:
    """Judge the patches and number the labels of every pair, from the tallies of a `grid` of blocks."""
    by_pair, label_counts = [], []
    for tallies, own in zip(zip(*blocks, strict=True), survey.pairs, strict=True):
        verdicts = judge_patches([tally.patches for tally in tallies], grid)
        outcomes, counts = decide([tally.kinds for tally in tallies], verdicts, own)
        by_pair.append(outcomes)
        label_counts.append(counts)
    return Decisions([list(outcomes) for outcomes in zip(*by_pair, strict=True)], label_counts)


class Reference(NamedTuple):
    """For each pair, what the reference pixel asks for."""

    shifts: Array  # the cycles that bring the pair onto the reference
    phase: Array  # its final radians there, with the sign in which it was given


def no_reference(pairs: int) -> Reference:
    return Reference(np.zeros(pairs, np.int32), np.zeros(pairs, np.float32))


class Decided(NamedTuple):
    """All that is known of a block once the whole scene has been decided."""

    block: Block
    rows: Sequence[Row]
    pixel_kinds: Packed
    outcomes: Sequence[Outcome]
    survey: Survey


def cycles_at_reference(
    given: Array, alone: Array, metrics: dict[str, Any], pair: int, network: Network, pixel: tuple[int, int]
) -> float:
    """The cycles that one pair was given at the reference `pixel` when it was unwrapped alone.

    `given` and `alone` are its wrapped and unwrapped phase there. The answer is NaN for an empty or dropped pair
    that has no data there.
    """
    wrapped = np.ma.getdata(given).item()
    if not np.isnan(unwrapped := alone.item()):
        return float(np.rint((unwrapped - (np.angle(wrapped) if isinstance(wrapped, complex) else wrapped)) / math.tau))
    if metrics["valid_pixels"] and pair not in network.dropped:
        raise InputError(
            f"reference is {pixel}, a pixel that is masked or has no data in the pair {network.name_of(pair)}; "
            "choose a valid pixel"
        )
    return math.nan


def find_reference(decided: Decided, own_cycles: Sequence[float], network: Network, box: Box) -> Reference:
    """Move whole dates, so that the shortest pairs keep their wrapped values at the one pixel in this `box`.

    `own_cycles` are each pair's `cycles_at_reference`.
    """
    block = decided.block
    kinds = decided.pixel_kinds.unpack(within(box, block.span)).ravel()
    closing_cycles = np.array([outcome.cycles[kind] for outcome, kind in zip(decided.outcomes, kinds, strict=True)])
    added = closing_cycles + network.sign * np.array(own_cycles)
    shifts = shifts_to_keep(added, network.graph, decided.survey.left_out)
    alone = _read_phase(decided.rows, block)[:, *within(box, block.window)].ravel()
    return Reference(shifts, (network.sign * (alone + math.tau * (closing_cycles + shifts))).astype(np.float32))


class Finished(NamedTuple):
    """The rasters of a block, as (pair, row, col) but for `misclosed`, and its counts."""

    phase: Array
    conncomp: Array
    branch_cuts: Array
    misclosed: Array
    counts: Counts
    at_reference: Array

    @property
    def relative_phase(self) -> Array:
        relative: Array = self.phase - self.at_reference[:, None, None]
        return relative


def finish(decided: Decided, reference: Reference, network: Network) -> Finished:
    """Give each pixel of a block the cycles and the label of its kind, and count what was changed and what is left."""
    block, survey = decided.block, decided.survey
    alone = _read_phase(decided.rows, block)[:, *within(block.span, block.window)]
    pixel_kinds = decided.pixel_kinds.unpack()
    own = within(block.own, block.span)
    shape = len(alone), *shape_of(own)
    phase, labels, cuts = np.empty(shape, np.float32), np.empty(shape, np.uint16), np.empty(shape, bool)
    unbiased_before, unbiased_after = np.empty((2, *shape), np.float32)
    moved, jumps = np.zeros((2, len(alone)), np.int64)
    for pair, (kinds, outcome, surveyed) in enumerate(zip(pixel_kinds, decided.outcomes, survey.pairs, strict=True)):
        cycles = outcome.cycles.take(kinds)
        final = (alone[pair] + math.tau * (cycles + reference.shifts[pair])).astype(np.float32)
        phase[pair] = final[own] * network.sign[pair]
        labels[pair] = outcome.label.take(kinds[own])
        cuts[pair], jumps[pair] = _cuts(final, own)
        moved[pair] = np.count_nonzero(((cycles != surveyed.level) & ~np.isnan(final))[own])
        bias = surveyed.bias.at(block.own)
        unbiased_before[pair] = alone[pair][own] - bias + np.float32(math.tau * surveyed.level)
        unbiased_after[pair] = final[own] - bias
    before = closing.count_misclosed(unbiased_before, survey.loops)
    after = closing.count_misclosed(unbiased_after, survey.loops)
    counts = Counts(moved, jumps, after.tested, before.missing, after.missing)
    return Finished(phase, labels, cuts, after.at_pixels, counts, reference.phase)


def _cuts(phase: Array, own: Box) -> tuple[Array, int]:
    """The `own` pixels from which the phase jumps to the next one, and the number of those jumps."""
    cuts, count = np.zeros(phase.shape, bool), 0
    for behind, ahead in neighbours(1):
        is_jump = np.abs(phase[ahead] - phase[behind]) > PI
        cuts[behind] |= is_jump
        count += int(np.count_nonzero(is_jump[own]))
    return cuts[own], count
