"""The final cycles and labels of one pair.

Pixels that shared a label and were given the same cycles are as consistent as they were alone, so they go on sharing
one. Closure can therefore only split labels, with one exception: ground for which other pairs vouch joins the label of
the mainland.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._network.patches import Verdicts
from insar_unwrap._network.placing import distinct_rows
from insar_unwrap._network.support import ONE_CHAIN, TWO_CHAINS
from insar_unwrap._network.survey import PairSurvey
from insar_unwrap._phase.components import MOST_LABELS, SMALLEST_AMONG_DOUBT
from insar_unwrap._types import Array

# A label joins the mainland as a whole if other pairs vouch for this share of it. Its own pair vouches for the rest.
_VOUCHED_SHARE = 2 / 3


class Kinds(NamedTuple):
    """The kinds of pixel that one pair has in a block. Pixels of one kind agree in every field, and so fare alike."""

    label: Array  # as the pair had it alone
    piece: Array
    move: Array  # proposed by closure
    patch: Array
    support: Array
    size: Array  # the number of the block's own pixels of this kind


class Outcome(NamedTuple):
    """For each kind of pixel in a block."""

    cycles: Array  # to add to the pair as it was alone
    label: Array


class LabelCounts(NamedTuple):
    components: int
    labelled_pixels: int


def decide(
    blocks: Sequence[Kinds], verdicts: Sequence[Verdicts], survey: PairSurvey
) -> tuple[list[Outcome], LabelCounts]:
    """The outcome in each block of one pair, from its kinds of pixel and the verdicts on its patches."""
    kinds = Kinds(*map(np.concatenate, zip(*blocks, strict=True)))
    by_block = list(zip(blocks, verdicts, strict=True))
    is_moved = np.concatenate([verdict.is_moved[block.patch] for block, verdict in by_block])
    is_aliased = np.concatenate([verdict.is_aliased[block.patch] for block, verdict in by_block])
    moves = np.where(is_moved, kinds.move, 0)
    cycles = survey.placement.applied[kinds.piece] + moves

    # One chain is enough where it also shows why the pair failed.
    is_vouched = is_moved & (kinds.support >= np.where(is_aliased, ONE_CHAIN, TWO_CHAINS))
    names = _name_components(kinds, cycles, moves != 0, is_vouched, survey)
    sizes = np.bincount(names, kinds.size)
    numbers = numbered_by_size(sizes)
    ends = np.cumsum([len(block.size) for block in blocks])[:-1]
    outcomes = list(map(Outcome, np.split(cycles.astype(np.int32), ends), np.split(numbers[names], ends)))
    return outcomes, LabelCounts(int(numbers.max()), int(sizes[numbers > 0].sum()))


def _name_components(kinds: Kinds, cycles: Array, is_torn: Array, is_vouched: Array, survey: PairSurvey) -> Array:
    """For each kind of pixel: 0 for no label, 1 for the mainland, and higher numbers for the other components."""
    # A part is the pixels of one label that were given the same cycles.
    parts, part = distinct_rows([kinds.label, cycles])
    label, part_cycles = parts.T
    size = np.bincount(part, kinds.size)

    is_mainland = np.bincount(part, kinds.size * is_vouched) > _VOUCHED_SHARE * size
    if (piece := survey.mainland_piece) is not None:
        is_mainland |= (label == survey.piece_labels[piece]) & (part_cycles == survey.placement.applied[piece])

    # A part that closure tore out of its piece, or a crumb that it split off, is too doubtful for a label of its own.
    whole_size = np.bincount(label, size)[label]
    is_large = size >= np.minimum(SMALLEST_AMONG_DOUBT, whole_size / 2)
    is_whole = np.bincount(part, kinds.size * is_torn) < size / 2
    keeps_label = (is_large & is_whole) | (size == whole_size)

    names = np.where(is_mainland, 1, np.where(keeps_label, 2 + np.arange(len(parts)), 0))
    return np.where(kinds.label > 0, names[part], is_vouched)


def numbered_by_size(sizes: Array) -> Array:
    """New numbers for labels 0, 1, 2, ... of these sizes: from 1 for the largest, and 0 for an empty one."""
    kept = np.argsort(-sizes[1:], kind="stable")[: min(np.count_nonzero(sizes[1:]), MOST_LABELS)] + 1
    numbers = np.zeros(len(sizes), np.uint16)
    numbers[kept] = np.arange(1, len(kept) + 1)
    return numbers
