"""New edges for each restart of the search on points.

Near neighbours lack the long edges by which one tree reaches another past a crowd of balanced pairs. Those are too
many to hold at once, so each restart tries a few, and only the ones that a forest uses are kept.
"""

import numpy as np

from insar_unwrap.forest._graph import BORDER, Graph, Ints, forest_of
from insar_unwrap.forest._instance import PointInstance
from insar_unwrap.forest._neighbours import distinct_edges, flow_along, nearest_pairs, point_graph, triangulation

# Random samples of these shares of the points are triangulated, which gives edges of every length.
SAMPLE_SHARES = (0.5, 0.2, 0.08)
# An edge in use is long if it is so many times the mean of those.
LONG = 2
# Either end of a long edge may move to one of so many points near it, by up to this share of its length, as long as
# the edge grows by at most this factor.
NEAR_POINTS, MAX_SHIFT, MAX_STRETCH = 24, 0.7, 1.3


class Renewal:
    def __init__(self, points: PointInstance, lasting: Ints, rng: np.random.Generator) -> None:
        self._points, self._lasting, self._rng = points, lasting, rng

    def __call__(self, graph: Graph, flow: Ints, best: Ints, explore: bool) -> tuple[Graph, Ints, Ints]:
        """A graph with both flows, variants of the long edges of `flow`, and random edges if `explore` says so."""
        own, kept = forest_of(graph, flow).edges, forest_of(graph, best).edges
        sampled = [self._sampled(share) for share in SAMPLE_SHARES if explore]
        edges = distinct_edges(self._lasting, own, kept, self._variants(own), *sampled)
        renewed = point_graph(self._points, edges)
        return renewed, flow_along(renewed, edges, own), flow_along(renewed, edges, kept)

    def _sampled(self, share: float) -> Ints:
        sample = np.flatnonzero(self._rng.random(len(self._points.xy)) < share).astype(np.int32)
        sites, first = np.unique(self._points.xy[sample], axis=0, return_index=True)
        return sample[first][triangulation(sites)]

    def _variants(self, forest: Ints) -> Ints:
        points = self._points
        length = points.lengths(forest)
        long = forest[(length * len(length) > LONG * length.sum()) & (forest[:, 1] != BORDER)]
        fixed, moving = np.concatenate([long, long[:, ::-1]]).T
        shifts = nearest_pairs(points.xy, moving, np.arange(len(points.xy)), NEAR_POINTS)
        fixed = np.repeat(fixed, len(shifts) // max(len(moving), 1))
        before, after = (np.column_stack([fixed, end]) for end in shifts.T)
        length = points.lengths(before)
        return after[(points.lengths(shifts) < MAX_SHIFT * length) & (points.lengths(after) < MAX_STRETCH * length)]
