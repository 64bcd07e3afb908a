"""The constraints of the directed cut formulation, and the bound that prices on them prove.

Direct each edge of a forest the way its charge flows. Then some arc leaves every set of vertices with positive
charge, and some arc enters every set with negative charge. No set holds the border.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap.forest._graph import Floats, Graph, Indices, Ints, flow_cost

if TYPE_CHECKING:
    from scipy import sparse

# A forest is optimal when no other can be cheaper by this share of its cost.
TOLERANCE = 1e-7


class Cuts(NamedTuple):
    first: Ints  # the vertices of cut k are member[first[k]:first[k + 1]]
    member: Ints
    sign: Ints  # +1 if an arc must leave the set, -1 if one must enter it

    @staticmethod
    def from_sizes(sizes: Ints | Indices, member: Ints | Indices, sign: Ints | Floats) -> Cuts:
        return Cuts(np.append(0, np.cumsum(sizes)).astype(np.int32), member.astype(np.int32), sign.astype(np.int32))

    @staticmethod
    def singletons(charge: Ints) -> Cuts:
        charged = np.flatnonzero(charge).astype(np.int32)
        return Cuts.from_sizes(np.ones_like(charged), charged, np.sign(charge[charged]))

    @staticmethod
    def joined(*groups: Cuts) -> Cuts:
        return Cuts.from_sizes(
            np.concatenate([group.sizes for group in groups]),
            np.concatenate([group.member for group in groups]),
            np.concatenate([group.sign for group in groups]),
        )

    @staticmethod
    def blank(cuts: int, members: int) -> Cuts:
        """Room for a kernel to write in."""
        return Cuts(np.zeros(cuts + 1, np.int32), np.empty(members, np.int32), np.empty(cuts, np.int32))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.first)

    def take(self, chosen: np.ndarray) -> Cuts:
        """The cuts picked by an array of indices or of flags."""
        sizes, starts = self.sizes[chosen], self.first[:-1][chosen]
        places = np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
        return Cuts.from_sizes(sizes, self.member[places], self.sign[chosen])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """For each cut, the sum of `values` over its vertices."""
        return np.add.reduceat(values[self.member], self.first[:-1])


class Duals(NamedTuple):
    """A price, not negative, on each of some cuts."""

    cuts: Cuts
    price: Floats

    def positive(self) -> Duals:
        return Duals(self.cuts.take(self.price > 0), self.price[self.price > 0])

    def around(self, vertices: int, sign: int) -> Floats:
        """For each vertex, the total price of the cuts of `sign` that hold it."""
        weights = np.repeat(self.price * (self.cuts.sign == sign), self.cuts.sizes)
        return np.bincount(self.cuts.member, weights, vertices).astype(np.float64)


def reduced_costs(graph: Graph, duals: Duals) -> Floats:
    """The cost of each arc, less the prices of the cuts that it would satisfy."""
    reduced = graph.cost.copy()
    _subtract_prices(graph, duals.cuts, duals.price, np.full(len(graph.charge), -1, np.int32), reduced)
    return reduced


def proved_bound(duals: Duals, reduced: Floats) -> float:
    """A lower bound on any forest made of the arcs in `reduced`.

    It holds for any prices whatever, so no proof rests on the accuracy of the linear program that suggested them.
    """
    return float(duals.price.sum() + reduced[reduced < 0].sum())


def has_whole_costs(graph: Graph) -> bool:
    return bool((graph.cost == np.rint(graph.cost)).all())


def cutoff_for(graph: Graph, flow: Ints, is_whole: bool) -> float:
    """A bound that leaves no room for a forest cheaper than `flow`. `is_whole` says that every cost is an integer."""
    cost = flow_cost(graph, flow)
    return cost - max(TOLERANCE * cost, is_whole * (1 - TOLERANCE * max(cost, 1)))


def crossing_matrix(graph: Graph, cuts: Cuts, arcs: Ints) -> sparse.csr_array:
    """A row for each cut and a column for each of `arcs`, with 1 where the arc satisfies the cut."""
    from scipy import sparse

    column = np.full(len(graph.head), -1, np.int32)
    column[arcs] = np.arange(len(arcs))
    degree = np.bincount(np.append(graph.head[arcs], graph.head[graph.twin[arcs]]), minlength=len(graph.charge))
    first, columns = np.zeros_like(cuts.first), np.empty(degree[cuts.member].sum(), np.int32)
    _list_crossings(graph, cuts, column, np.full(len(graph.charge), -1, np.int32), first, columns)
    return sparse.csr_array((np.ones(first[-1]), columns[: first[-1]], first), shape=(len(cuts.sign), len(arcs)))


@kernel
def _subtract_prices(graph: Graph, cuts: Cuts, price: Floats, latest_cut: Ints, reduced: Floats) -> None:
    for cut in range(len(price)):
        if price[cut] == 0:
            continue
        members = cuts.member[cuts.first[cut] : cuts.first[cut + 1]]
        for vertex in members:
            latest_cut[vertex] = cut
        for vertex in members:
            for arc in range(graph.first[vertex], graph.first[vertex + 1]):
                if latest_cut[graph.head[arc]] != cut:
                    reduced[arc if cuts.sign[cut] > 0 else graph.twin[arc]] -= price[cut]


@kernel
def _list_crossings(graph: Graph, cuts: Cuts, column: Ints, latest_cut: Ints, first: Ints, columns: Ints) -> None:
    count = 0
    for cut in range(len(cuts.sign)):
        members = cuts.member[cuts.first[cut] : cuts.first[cut + 1]]
        for vertex in members:
            latest_cut[vertex] = cut
        for vertex in members:
            for arc in range(graph.first[vertex], graph.first[vertex + 1]):
                place = column[arc if cuts.sign[cut] > 0 else graph.twin[arc]]
                if place >= 0 and latest_cut[graph.head[arc]] != cut:
                    columns[count] = place
                    count += 1
        first[cut + 1] = count
