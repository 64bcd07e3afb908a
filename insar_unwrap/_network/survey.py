"""All that is decided for the whole scene, on its samples, before any block of pixels is closed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._network.bias import NO_BIAS, Bias, as_phasors, measure_biases
from insar_unwrap._network.dates import Network
from insar_unwrap._network.fitting import shifts_to_keep
from insar_unwrap._network.graph import Graph, Loop, closing_loops, counted_loops
from insar_unwrap._network.pieces import Pieces
from insar_unwrap._network.placing import Placement, place_pieces
from insar_unwrap._network.samples import SampleGrid, Samples
from insar_unwrap._network.screening import Cause, local_closure, screen_pairs
from insar_unwrap._phase.rasters.arithmetic import TINY, blur
from insar_unwrap._types import Array, Box

# Each pair is measured against at most so many triangles, so that a dense network costs no more than a sparse one.
_MOST_TRIANGLES = 4
# The weight of a sample with no label in measuring a bias. Some of those hold a weak signal.
_UNLABELLED_WEIGHT = 0.3
# The share of its say that a pair keeps where it closes none of its wrapped loops.
_DISCORDANT_SAY = 0.05
# Stands in for a coherence that was not given.
USUAL_COHERENCE = 0.7


class PairSurvey(NamedTuple):
    """What the whole scene says of one pair."""

    bias: Bias
    nearest_piece: SampleGrid
    piece_labels: Array
    placement: Placement
    coherence: SampleGrid  # uint8, for 0 to 1
    is_discordant: SampleGrid  # where none of its wrapped loops closes
    mainland_piece: int | None  # its piece on the ground that most pairs hold under their largest labels

    @property
    def level(self) -> int:
        """The cycles that the pair as a whole is given."""
        return int(self.placement.applied[0])

    def pieces_at(self, window: Box, labels: Array) -> Array:
        """The piece of each pixel in a window that has these `labels`: the nearest, unless that has another label."""
        pieces = self.nearest_piece.at(window)
        strays = np.nonzero((self.piece_labels.take(pieces) != labels) & (labels > 0))
        if len(strays[0]):
            placed_labels, largest_pieces = np.unique(self.piece_labels, return_index=True)
            place = np.searchsorted(placed_labels, labels[strays]).clip(max=len(placed_labels) - 1)
            pieces[strays] = np.where(placed_labels[place] == labels[strays], largest_pieces[place], pieces[strays])
        return pieces

    def says_at(self, window: Box) -> Array:
        """For each pixel in a window, the share of a full say that the pair's coherence and wrapped loops leave it."""
        coherence = self.coherence.at(window) / np.float32(255)
        says: Array = coherence**2 * _says(self.is_discordant.at(window))
        return says

    def band(self, rows: slice) -> PairSurvey:
        """The part that serves these rows of the scene."""
        return self._replace(
            bias=self.bias.band(rows),
            nearest_piece=self.nearest_piece.band(rows),
            coherence=self.coherence.band(rows),
            is_discordant=self.is_discordant.band(rows),
        )


class Survey(NamedTuple):
    """What the whole scene says of a network. Loops hold no pair that is left out."""

    pairs: list[PairSurvey]
    left_out: dict[int, Cause]
    loops: list[Loop]  # whose misclosure is counted
    shorter_paths: dict[int, Loop]  # for each pair that has one, its loop with the shortest pairs

    def band(self, rows: slice) -> Survey:
        """The part that serves these rows of the scene, which is all that need travel to their blocks."""
        return self._replace(pairs=[pair.band(rows) for pair in self.pairs])


class Reconciled(NamedTuple):
    """What the wrapped loops say. The arrays are (pair, row, col), on the samples."""

    left_out: dict[int, Cause]
    loops: list[Loop]  # from the best pairs on, and without those that are left out
    biases: list[Bias]
    bias_values: Array
    is_discordant: Array


def survey_network(samples: Sequence[Samples], pieces: Sequence[Pieces], network: Network, stride: int) -> Survey:
    """Screen the pairs, measure their biases and place their pieces, from samples that lie `stride` pixels apart."""
    graph = network.graph
    phase = np.array([own.phase for own in samples])
    is_labelled = np.array([own.labels > 0 for own in samples])
    reconciled = reconcile(phase, is_labelled, graph, stride, dict.fromkeys(network.dropped, Cause.DROPPED))
    phase -= reconciled.bias_values
    placements = place_pieces(phase, pieces, _says(reconciled.is_discordant), reconciled.loops)

    # Closure leaves the cycle of each date free. It is chosen so that the shortest pairs stay as they were alone.
    shifts = shifts_to_keep(np.array([own.applied[0] for own in placements]), graph, reconciled.left_out)

    mainland = _mainland(pieces, list(reconciled.left_out))
    pairs = [
        PairSurvey(
            reconciled.biases[pair],
            SampleGrid(pieces[pair].nearest, stride),
            pieces[pair].labels,
            _unmoved(pieces[pair]) if pair in reconciled.left_out else placements[pair].shifted(shifts[pair]),
            SampleGrid(_smooth_coherence(samples[pair]), stride),
            SampleGrid(reconciled.is_discordant[pair], stride),
            mainland[pair],
        )
        for pair in range(len(samples))
    ]
    kept = [pair for pair in range(len(samples)) if pair not in reconciled.left_out]
    shorter_paths = {loop.pair: loop for loop in closing_loops(graph, kept, graph.spans**2, 1)}
    return Survey(pairs, reconciled.left_out, counted_loops(graph, kept), shorter_paths)


def reconcile(phase: Array, is_labelled: Array, graph: Graph, stride: int, excluded: Mapping[int, Cause]) -> Reconciled:
    """Find the pairs to leave out and the biases of the rest, from (pair, row, col) samples in radians.

    The `excluded` pairs are left out in any case.
    """
    phasors = as_phasors(phase)
    labelled_share = is_labelled.mean(axis=(1, 2))

    def loops_among(pairs: Sequence[int], quality: Array) -> list[Loop]:
        # Shortness breaks ties, and keeps the loops short.
        costs = graph.spans**0.2 / (quality + TINY)
        return closing_loops(graph, pairs, costs, _MOST_TRIANGLES)

    kept = [pair for pair in range(len(phase)) if pair not in excluded]
    left_out, coherence = screen_pairs(phasors * is_labelled, loops_among(kept, labelled_share))
    kept = [pair for pair in kept if pair not in left_out]
    left_out |= excluded
    quality = labelled_share * (1 + coherence)
    loops = loops_among(kept, quality)

    phasors[~is_labelled] *= _UNLABELLED_WEIGHT
    biases, bias_values = measure_biases(phasors, loops, stride)
    phasors[~is_labelled] = 0
    local = local_closure(phasors, loops)

    # What no smooth bias can reconcile is left out too. In a lone loop that is every pair, since any may be at fault.
    is_mostly_discordant = local.is_discordant.sum(axis=(1, 2)) > is_labelled.sum(axis=(1, 2)) / 2
    for pair in np.flatnonzero(is_mostly_discordant).tolist():
        left_out[pair] = Cause.UNRELATED
        biases[pair] = NO_BIAS
    if is_mostly_discordant.any():
        loops = loops_among([pair for pair in kept if pair not in left_out], quality)
    return Reconciled(left_out, loops, biases, bias_values, local.is_discordant)


def _says(is_discordant: Array) -> Array:
    return np.where(is_discordant, np.float32(_DISCORDANT_SAY), np.float32(1))


def _unmoved(pieces: Pieces) -> Placement:
    zeros = np.zeros(len(pieces.labels), np.int32)
    return Placement(zeros, zeros, zeros != 0)


def _smooth_coherence(samples: Samples) -> Array:
    """As uint8. One pixel's estimate of coherence is too noisy to speak for all those round it."""
    if samples.coherence is None:
        return np.full(samples.phase.shape, round(255 * USUAL_COHERENCE), np.uint8)
    is_valid = ~np.isnan(samples.phase)
    total = blur(np.where(is_valid, samples.coherence, 0), 1)
    # A pixel may have data although no sample near it has any.
    mean = (total + TINY * USUAL_COHERENCE) / (blur(is_valid, 1) + TINY)
    smooth: Array = np.rint(255 * mean).astype(np.uint8)
    return smooth


def _mainland(pieces: Sequence[Pieces], left_out: list[int]) -> list[int | None]:
    """Each pair's piece on the mainland, or None. That is the ground round the sample whose labels are the largest."""
    labels = np.array([np.where(own.distance == 0, own.labels[own.nearest], 0).ravel() for own in pieces])
    labels[left_out] = 0
    total_size = np.zeros(labels.shape[1])
    for own in labels:
        total_size += np.bincount(own, own > 0)[own]
    centre = int(total_size.argmax())

    # A pair with no label at the centre takes the piece that it has most where the other pairs have their labels.
    at_centre = labels[:, centre, None]
    agreeing = np.count_nonzero((labels == at_centre) & (labels > 0), axis=0)
    agreeing[((labels != at_centre) & (labels > 0) & (at_centre > 0)).any(axis=0)] = 0
    mainland: list[int | None] = []
    for own, own_labels in zip(pieces, labels, strict=True):
        nearest = own.nearest.ravel()
        overlap = np.bincount(nearest, agreeing * (own_labels > 0))
        if own_labels[centre]:
            mainland.append(int(nearest[centre]))
        else:
            mainland.append(int(overlap.argmax()) if overlap.any() else None)
    return mainland
