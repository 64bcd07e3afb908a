"""The constraints of the directed cut formulation, and the bound that prices on them prove.

Direct each edge of a forest the way its charge flows. Then some arc leaves every set of vertices with positive
charge, and some arc enters every set with negative charge. No set holds the border.

The formulation is stronger when it tells how much an arc carries. So each arc has two *columns*: number `2 * arc` is
for exactly one unit, and `2 * arc + 1` for more. A forest uses at most one of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap.forest._graph import Floats, Graph, Indices, Ints, flow_cost

# A forest is optimal when no other can be cheaper by this share of its cost.
TOLERANCE = 1e-7

# The kinds of cut, as they read for a positive set. Kind k >= 1 is for a charge of at least k: either k arcs of one
# unit leave the set, or one arc of more. UNIT is for a charge of exactly 1: an arc of one unit leaves, or any enters.
UNIT, ANY, SEVERAL, MOST_UNITS = 0, 1, 2, 4
# For each kind, what counts towards the required total of 1: [with the charge, against it] x [one unit, more].
WEIGHTS = np.array([[[1, 0], [1, 1]], *([[1 / units, 1], [0, 0]] for units in range(1, MOST_UNITS + 1))])


class Cuts(NamedTuple):
    first: Ints  # the vertices of cut k are member[first[k]:first[k + 1]]
    member: Ints
    sign: Ints  # of the set's charge
    kind: Ints

    @staticmethod
    def from_sizes(sizes: Ints | Indices, member: Ints | Indices, sign: Ints | Floats, kind: Ints | int = ANY) -> Cuts:
        first, kinds = np.append(0, np.cumsum(sizes)), np.broadcast_to(kind, len(sizes))
        return Cuts(*(array.astype(np.int32) for array in (first, member, sign, kinds)))

    @staticmethod
    def singletons(charge: Ints) -> Cuts:
        charged = np.flatnonzero(charge).astype(np.int32)
        return Cuts.from_sizes(np.ones_like(charged), charged, np.sign(charge[charged]))

    @staticmethod
    def joined(*groups: Cuts) -> Cuts:
        fields = zip(*((group.sizes, group.member, group.sign, group.kind) for group in groups), strict=True)
        return Cuts.from_sizes(*map(np.concatenate, fields))

    @staticmethod
    def blank(cuts: int, members: int) -> Cuts:
        """Room for a kernel to write in."""
        first, sign, kinds = np.zeros(cuts + 1, np.int32), np.zeros(cuts, np.int32), np.full(cuts, ANY, np.int32)
        return Cuts(first, np.empty(members, np.int32), sign, kinds)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.first)

    def take(self, chosen: np.ndarray) -> Cuts:
        """The cuts picked by an array of indices or of flags."""
        sizes, starts = self.sizes[chosen], self.first[:-1][chosen]
        places = np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
        return Cuts.from_sizes(sizes, self.member[places], self.sign[chosen], self.kind[chosen])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """For each cut, the sum of `values` over its vertices."""
        return np.add.reduceat(values[self.member], self.first[:-1])

    def fitted_to(self, charge: Ints) -> Cuts:
        """The unbalanced sets, each with the sign and the strongest kind that its charge allows.

        Every cut passes through here on its way into a program, so no proof rests on how it was found.
        """
        net = self.sums(charge)
        kind = np.where((self.kind == UNIT) & (np.abs(net) == 1), UNIT, np.abs(net).clip(max=MOST_UNITS))
        return self._replace(sign=np.sign(net), kind=kind).take(net != 0)


class Duals(NamedTuple):
    """A price, not negative, on each of some cuts."""

    cuts: Cuts
    price: Floats

    def positive(self) -> Duals:
        return Duals(self.cuts.take(self.price > 0), self.price[self.price > 0])

    def within(self, vertices: Ints, charge: Ints) -> Duals:
        """These prices on what their sets have in common with `vertices`, for the graph of those vertices alone."""
        place = np.full(len(charge), -1)
        place[vertices] = np.arange(len(vertices))
        sizes, member = self.cuts.sums((place >= 0).astype(np.int32)), place[self.cuts.member]
        is_kept = self.cuts.sign * self.cuts.sums(charge * (place >= 0)) > 0
        cuts = Cuts.from_sizes(sizes, member[member >= 0], self.cuts.sign, self.cuts.kind).take(is_kept)
        return Duals(cuts.fitted_to(charge[vertices]), self.price[is_kept])

    def around(self, vertices: int, sign: int) -> Floats:
        """For each vertex, the most that the cuts round it pay for an arc that leaves it (+1) or enters it (-1)."""
        pays = (self.cuts.sign == sign) | (self.cuts.kind == UNIT)
        return np.bincount(self.cuts.member, np.repeat(self.price * pays, self.cuts.sizes), vertices).astype(np.float64)


class Entries(NamedTuple):
    """A sparse matrix."""

    row: Ints
    column: Ints
    weight: Floats


def column_costs(graph: Graph, duals: Duals) -> Floats:
    """The cost of each column, less the prices of the cuts that it would count towards."""
    reduced = np.repeat(graph.cost, 2)
    _subtract_prices(graph, duals.cuts, duals.price, WEIGHTS, np.full(len(graph.charge), -1, np.int32), reduced)
    return reduced


def cheaper_column(reduced: Floats) -> Floats:
    return np.minimum(reduced[::2], reduced[1::2])


def reduced_costs(graph: Graph, duals: Duals) -> Floats:
    """For each arc, the lesser of its `column_costs`."""
    return cheaper_column(column_costs(graph, duals))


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


def columns_of(flow: Ints) -> Indices:
    arcs = np.flatnonzero(flow > 0)
    return 2 * arcs + (flow[arcs] > 1)


def crossings(graph: Graph, cuts: Cuts, columns: Ints) -> Entries:
    """A matrix of what each of `columns` counts towards each cut, in the order of the cuts."""
    arcs = columns // 2
    ends = np.concatenate([graph.head[graph.twin[arcs]], graph.head[arcs]])
    order = np.argsort(ends, kind="stable").astype(np.int32)
    first = np.searchsorted(ends[order], np.arange(len(graph.charge) + 1)).astype(np.int32)
    room = int(np.diff(first)[cuts.member].sum())
    found = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    latest_cut = np.full(len(graph.charge), -1, np.int32)
    count = _list_crossings(cuts, columns.astype(np.int32), ends, order, first, WEIGHTS, latest_cut, found)
    return Entries(found.row[:count], found.column[:count], found.weight[:count])


@kernel
def _subtract_prices(
    graph: Graph, cuts: Cuts, price: Floats, weights: Floats, latest_cut: Ints, reduced: Floats
) -> None:
    for cut in range(len(price)):
        if price[cut] == 0:
            continue
        kind, leaving = cuts.kind[cut], 0 if cuts.sign[cut] > 0 else 1
        for place in range(cuts.first[cut], cuts.first[cut + 1]):
            latest_cut[cuts.member[place]] = cut
        for place in range(cuts.first[cut], cuts.first[cut + 1]):
            for arc in range(graph.first[cuts.member[place]], graph.first[cuts.member[place] + 1]):
                if latest_cut[graph.head[arc]] != cut:
                    for more in range(2):
                        reduced[2 * arc + more] -= price[cut] * weights[kind, leaving, more]
                        reduced[2 * graph.twin[arc] + more] -= price[cut] * weights[kind, 1 - leaving, more]


@kernel
def _list_crossings(
    cuts: Cuts, columns: Ints, ends: Ints, order: Ints, first: Ints, weights: Floats, latest_cut: Ints, found: Entries
) -> int:
    """`ends` holds the tails of `columns` and then their heads. `order` groups them by vertex, as `first` says."""
    count = 0
    for cut in range(len(cuts.sign)):
        for place in range(cuts.first[cut], cuts.first[cut + 1]):
            latest_cut[cuts.member[place]] = cut
        for place in range(cuts.first[cut], cuts.first[cut + 1]):
            for index in range(first[cuts.member[place]], first[cuts.member[place] + 1]):
                is_leaving = order[index] < len(columns)
                column = order[index] if is_leaving else order[index] - len(columns)
                if latest_cut[ends[column + len(columns) if is_leaving else column]] != cut:
                    against = 0 if is_leaving == (cuts.sign[cut] > 0) else 1
                    weight = weights[cuts.kind[cut], against, columns[column] & 1]
                    if weight > 0:
                        found.row[count], found.column[count], found.weight[count] = cut, column, weight
                        count += 1
    return count
