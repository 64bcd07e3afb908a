"""Minimum-cost matching of points: each unit of charge goes straight to an opposite one or to the border.

It is solved on near neighbours, and the pairs that the potentials show to be missing are added until there are none.
"""

from collections.abc import Iterator

import numpy as np

from insar_unwrap.forest._flow import complete_flow
from insar_unwrap.forest._graph import BORDER, Floats, Indices, Ints, edge_ends, flow_on, used_rows
from insar_unwrap.forest._instance import PointInstance
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._neighbours import border_edges, distinct_edges, nearest_pairs, point_graph
from insar_unwrap.forest._pairs import close_pairs

# With fewer, the rounds of adding pairs take longer than the larger graph would.
OPPOSITE_NEIGHBOURS = 16
THINNING = 4
# A pair that would gain less than this share of the largest potential is rounding error.
TOLERANCE = 1e-12


def matching_edges(points: PointInstance, deadline: Deadline) -> Ints:
    """The edges of the best matching, or of a good one if the deadline passes.

    A point with no way of its own to the border goes through the nearest point that has one.
    """
    is_open = np.isfinite(points.border_distance)
    detours = nearest_pairs(points.xy, np.flatnonzero(~is_open), np.flatnonzero(is_open), 1)
    gate, reach = np.arange(len(is_open), dtype=np.int32), points.border_distance.copy()
    gate[detours[:, 0]] = detours[:, 1]
    reach[detours[:, 0]] = points.lengths(detours) + reach[detours[:, 1]]
    edges = _match(PointInstance(points.charge, points.xy, reach), deadline)
    leaving = edges[edges[:, 1] == BORDER, 0]
    ways_out = np.column_stack([leaving, gate[leaving], gate[leaving], np.full_like(leaving, BORDER)])
    return distinct_edges(edges[edges[:, 1] != BORDER], ways_out.reshape(-1, 2))


def _match(points: PointInstance, deadline: Deadline) -> Ints:
    plus, minus = np.flatnonzero(points.charge > 0), np.flatnonzero(points.charge < 0)
    exits = border_edges(points)
    edges = distinct_edges(
        *_likely_pairs(points.xy, plus, minus),
        exits if len(exits) else _pairs_in_order(points.charge, plus, minus),
    )
    rows = amounts = np.zeros(0, np.int32)
    potential = np.zeros(len(points.charge) + 1)
    while True:
        graph = point_graph(points, edges)
        flow = flow_on(graph, rows, amounts)
        complete_flow(graph, flow, potential, one_way=True)
        rows = used_rows(graph, flow)
        missing = _missing_pairs(points, potential[:-1])
        if len(missing) == 0 or deadline.passed:
            return edge_ends(graph, rows)
        # Raising the potential of a positive point makes its new edge tight, and undoes only its own match.
        potential[missing[:, 0]] = potential[missing[:, 1]] - points.lengths(missing)
        rows = rows[~np.isin(edges[rows], missing[:, 0]).any(axis=1)]
        amounts = flow[graph.edge_arc[rows]]
        edges = np.concatenate([edges, missing])


def _likely_pairs(xy: Floats, plus: Indices, minus: Indices) -> Iterator[Ints]:
    """Near opposite neighbours, and those among ever thinner samples, since some charge has to travel far."""
    while len(plus) > 1 or len(minus) > 1:
        yield nearest_pairs(xy, plus, minus, OPPOSITE_NEIGHBOURS)
        yield nearest_pairs(xy, minus, plus, OPPOSITE_NEIGHBOURS)
        plus, minus = plus[::THINNING], minus[::THINNING]


def _pairs_in_order(charge: Ints, plus: Indices, minus: Indices) -> Ints:
    """Enough edges for some matching when there is no border: the k-th positive unit with the k-th negative."""
    supplied, demanded = np.cumsum(charge[plus]), np.cumsum(-charge[minus])
    units = np.union1d(supplied, demanded)
    return np.column_stack([plus[np.searchsorted(supplied, units)], minus[np.searchsorted(demanded, units)]])


def _missing_pairs(points: PointInstance, potential: Floats) -> Ints:
    """For each positive point, the negative one that it would gain most by, if any."""
    outward = np.where(points.charge > 0, -potential - TOLERANCE * np.abs(potential).max(), -np.inf)
    inward = np.where(points.charge < 0, potential, -np.inf)
    pairs = close_pairs(points.xy, outward, inward, len(potential), closest_only=True)
    assert pairs is not None
    # The search squares distances, and takes those too small to square for 0.
    return pairs[points.lengths(pairs) < outward[pairs[:, 0]] + inward[pairs[:, 1]]]
