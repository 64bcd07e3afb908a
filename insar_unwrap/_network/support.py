"""How well other pairs vouch for a pixel's cycle.

A guide is a pair that holds the pixel under its label of the mainland, and was not moved there. A chain of guides from
a pair's one date to its other predicts the pair's phase. Closure by itself vouches for nothing, since an error of one
date closes every loop.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._network.closing import LEAST_LACK, RADIUS, Alone, Closed
from insar_unwrap._network.graph import Graph
from insar_unwrap._network.survey import Survey
from insar_unwrap._phase.rasters.arithmetic import CYCLE, blur
from insar_unwrap._types import Array, Box
from insar_unwrap.forest._graph import find_root

# The support of a pixel. With two chains, no single guide that is wrong can have misled it.
NO_CHAIN, ONE_CHAIN, TWO_CHAINS = range(3)
# In cycles: a pixel further than this from its guides' value might as well be on the next cycle.
_NEAR = 0.35
# A pixel with no label holds a signal where the mean cosine of the misfit round it beats the first of these by the
# second. That is nearly four standard deviations above pure noise, and takes at least a fifth of the window.
_LEAST_AGREEMENT, _MARGIN = np.float32(0.5), np.float32(0.1)


def find_support(alone: Alone, closed: Closed, window: Box, survey: Survey, graph: Graph) -> Array:
    """The (pair, row, col) support of each pixel in this window of the scene. A guide needs none, and has none."""
    is_guide = np.zeros(alone.phase.shape, bool)
    is_asking = np.zeros(alone.phase.shape, bool)
    for pair, own in enumerate(survey.pairs):
        labels, pieces, distance = alone.labels[pair], closed.pieces[pair], np.abs(closed.misfit[pair])
        is_sound = ~own.placement.is_undecided.take(pieces) & ~own.is_discordant.at(window)
        if (mainland := own.mainland_piece) is not None:
            is_level = own.placement.applied == own.placement.applied[mainland]
            is_unmoved = is_level.take(pieces) & (closed.moves[pair] == 0) & (distance < LEAST_LACK)
            is_mainland = labels == own.piece_labels[mainland]
            is_guide[pair] = is_mainland & is_unmoved & is_sound
        holds_signal = _holds_signal(labels > 0, distance)
        is_asking[pair] = (distance < _NEAR) & holds_signal & is_sound & ~is_guide[pair]

    support = np.zeros(is_guide.shape, np.uint8)
    by_pixel = len(support), -1
    scratch = np.zeros(len(support), bool), *np.zeros((5, graph.date_count), np.int64)
    _count_chains(is_guide.reshape(by_pixel), is_asking.reshape(by_pixel), support.reshape(by_pixel), graph, *scratch)
    return support


def _holds_signal(is_labelled: Array, misfit: Array) -> Array:
    """Where one pair has a label, or where its pixels without one agree with the other pairs too well for noise."""
    # Labelled pixels do not count, or they would speak for any speck of noise among them.
    is_counted = ~is_labelled & ~np.isnan(misfit)
    agreement = np.where(is_counted, np.cos(CYCLE * misfit) - _LEAST_AGREEMENT, 0)
    holds_signal: Array = is_labelled | (blur(agreement, RADIUS) > _MARGIN)
    return holds_signal


@kernel
def _count_chains(
    is_guide: Array,
    is_asking: Array,
    support: Array,
    graph: Graph,
    guides: Array,
    tree: Array,
    group: Array,
    parent_pair: Array,
    depth: Array,
    queue: Array,
) -> None:
    """The first three are (pair, pixel), and the arrays after the graph are scratch space."""
    is_stale = True
    for pixel in range(is_guide.shape[1]):
        is_needed = False
        for pair in range(len(guides)):
            is_needed |= is_asking[pair, pixel]
            is_stale |= guides[pair] != is_guide[pair, pixel]
            guides[pair] = is_guide[pair, pixel]
        if not is_needed:
            continue
        if is_stale:
            _grow_forest(guides, graph, tree, parent_pair, depth, queue)
            _merge_loops(guides, graph, parent_pair, depth, group)
            is_stale = False
        for pair in range(len(guides)):
            earlier, later = graph.earlier[pair], graph.later[pair]
            if is_asking[pair, pixel] and tree[earlier] == tree[later]:
                support[pair, pixel] = TWO_CHAINS if group[earlier] == group[later] else ONE_CHAIN


@subkernel
def _grow_forest(guides: Array, graph: Graph, tree: Array, parent_pair: Array, depth: Array, queue: Array) -> None:
    """Search the dates breadth first along the guides. Each gets a root, a pair to its parent, and a depth."""
    tree[:] = -1
    for root in range(len(tree)):
        if tree[root] >= 0:
            continue
        tree[root], parent_pair[root], depth[root] = root, -1, 0
        queue[0], taken, reached = root, 0, 1
        while taken < reached:
            date = queue[taken]
            taken += 1
            for at in range(graph.start[date], graph.start[date + 1]):
                pair = graph.incident[at]
                other = graph.earlier[pair] + graph.later[pair] - date
                if guides[pair] and tree[other] < 0:
                    tree[other], parent_pair[other], depth[other] = root, pair, depth[date] + 1
                    queue[reached] = other
                    reached += 1


@subkernel
def _merge_loops(guides: Array, graph: Graph, parent_pair: Array, depth: Array, group: Array) -> None:
    """Give one group to the dates that two chains with no pair in common join. A group is named by its topmost date."""
    for date in range(len(group)):
        group[date] = date
    for pair in range(len(guides)):
        earlier, later = graph.earlier[pair], graph.later[pair]
        if not guides[pair] or pair == parent_pair[earlier] or pair == parent_pair[later]:
            continue
        # A guide outside the forest closes a loop, whose dates are met by climbing from both its ends.
        deeper, other = find_root(group, earlier), find_root(group, later)
        while deeper != other:
            if depth[deeper] < depth[other]:
                deeper, other = other, deeper
            upward = parent_pair[deeper]
            group[deeper] = graph.earlier[upward] + graph.later[upward] - deeper
            deeper = find_root(group, deeper)
    for date in range(len(group)):
        group[date] = find_root(group, date)
