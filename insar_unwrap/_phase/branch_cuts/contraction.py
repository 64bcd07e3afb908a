"""A smaller graph on some of the vertices, whose edges are the cheapest routes through the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from insar_unwrap._jit import kernel
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER
from insar_unwrap._phase.rasters.regions import join
from insar_unwrap._types import Array

# A cut that is settled is paid for, so more charge may follow it for nothing; this much keeps the routes direct.
PAID_COST = 1e-3


class Routes(NamedTuple):
    """The old edges that each new one stands for: a contact, and the way home from both its ends.

    An old edge is known by a tag for each of its two ends, in the order in which the route passes them.
    """

    contacts: Array  # (m, 2) tags
    ends: Array  # (m, 2) stops
    next_stop: Array  # -1 at a vertex that is kept
    tags: Array  # (stops, 2) of the edge to the next stop

    def expanded(self, flow: Array) -> tuple[Array, Array]:
        """The tags and flows of the old edges, for this `flow` on the new ones."""
        homeward = _carry_home(self.next_stop, self.ends.ravel(), np.column_stack((-flow, flow)).ravel())
        return np.concatenate((self.contacts, self.tags)), np.concatenate((flow, homeward))

    def sums(self, weight: Array) -> Array:
        """Along each route, the sum of a `weight` that is indexed by tag."""
        homeward, onward = weight[self.tags[:, 0]] * (self.next_stop >= 0), self.next_stop
        while (onward >= 0).any():  # each round doubles the stretch that is summed
            homeward, onward = homeward + homeward[onward] * (onward >= 0), np.where(onward >= 0, onward[onward], -1)
        total: Array = weight[self.contacts[:, 0]] + homeward[self.ends].sum(axis=1)
        return total


class Contracted(NamedTuple):
    edges: Array  # (m, 2) new vertices; the second may be BORDER
    cost: Array
    number: Array  # the new number of each old vertex that is kept, with the border last
    routes: Routes


def contract(edges: Array, cost: Array, tags: Array, is_kept: Array) -> Contracted:
    """Onto the border and the vertices that are kept. No two `edges` may be parallel."""
    count, is_kept = len(is_kept), np.append(is_kept, True)
    number = np.cumsum(is_kept) - 1
    number[-1] = BORDER
    edges = edges % (count + 1)
    distance, previous, home = csgraph.dijkstra(
        as_matrix(edges, cost, count + 1), False, np.flatnonzero(is_kept), return_predecessors=True, min_only=True
    )
    homes = number[home[edges].clip(min=-1)]
    contacts = np.flatnonzero(homes[:, 0] != homes[:, 1])
    length = distance[edges[contacts]].sum(axis=1) + cost[contacts]
    cheapest = cheapest_of_each_pair(homes[contacts], length)
    contacts, length = contacts[cheapest], length[cheapest]
    ends, contact_tags, homes = edges[contacts], tags[contacts], homes[contacts]
    backward = homes[:, 0] == BORDER
    for pairs in (ends, contact_tags, homes):
        pairs[backward] = pairs[backward, ::-1]
    routes = _routes(edges, tags, previous.clip(min=-1), ends.astype(np.int32), contact_tags)
    return Contracted(homes, length, number, routes)


def trees_of(edges: Array, cost: Array, flow: Array, count: int) -> tuple[Array, Array]:
    """For each of `count` vertices, the least one of its tree; and by that, each tree's cost."""
    used = edges[flow != 0]
    tree = join(count, *used[used.min(axis=1) != BORDER].T)[0]
    return tree, np.bincount(tree[used.max(axis=1)], cost[flow != 0], count)


def cheapest_of_each_pair(pairs: Array, cost: Array) -> Array:
    """The rows that remain when each set of parallel edges is cut down to its cheapest."""
    low, high = np.minimum(*pairs.T), np.maximum(*pairs.T)
    order = np.lexsort((cost, low, high))
    is_first = (np.diff(low[order], prepend=-2) != 0) | (np.diff(high[order], prepend=-2) != 0)
    cheapest: Array = order[is_first]
    return cheapest


def as_matrix(edges: Array, cost: Array, count: int) -> sparse.csr_array:
    ends = edges.astype(np.int32)
    return sparse.csr_array((cost, (ends[:, 0], ends[:, 1])), shape=(count, count))


def _routes(edges: Array, tags: Array, previous: Array, ends: Array, contacts: Array) -> Routes:
    homeward = np.zeros((len(previous), 2), np.int32)
    for order in (slice(None), slice(None, None, -1)):
        tails, heads = edges[:, order].T
        leads_home = previous[tails] == heads
        homeward[tails[leads_home]] = tags[leads_home][:, order]
    is_stop = _carry_home(previous, ends.ravel(), np.ones(ends.size, np.int32)) > 0
    is_stop[previous[is_stop]] = is_stop[ends] = True
    stop = np.append(np.cumsum(is_stop) - 1, -1).astype(np.int32)
    return Routes(contacts, stop[ends], stop[previous[is_stop]], homeward[is_stop])


@kernel
def _carry_home(next_stop: Array, starts: Array, amounts: Array) -> Array:
    """What leaves each stop for the next when each amount is carried home from its start."""
    carried = np.zeros(len(next_stop), np.int32)
    for n in range(len(starts)):
        stop = starts[n]
        while amounts[n] and next_stop[stop] >= 0:
            carried[stop] += amounts[n]
            stop = next_stop[stop]
    return carried
