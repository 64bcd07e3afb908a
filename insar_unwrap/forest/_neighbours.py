"""The edges of a point set that the search considers."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from insar_unwrap.forest._graph import BORDER, Floats, Graph, Ints, build_graph
from insar_unwrap.forest._instance import PointInstance


def point_graph(points: PointInstance, edges: Ints) -> Graph:
    return build_graph(edges, points.lengths(edges), points.charge)


def distinct_edges(*groups: Ints) -> Ints:
    """The edges of all `groups`, once each, with the lower vertex first and the border last."""
    edges = np.concatenate(groups).astype(np.int64)
    low, high = edges.min(axis=1), edges.max(axis=1)
    keys = np.unique(np.where(low == BORDER, high << 32, (low << 32) + high + 1)[low != high])
    return np.column_stack([keys >> 32, (keys & 0xFFFFFFFF) - 1]).astype(np.int32)


def border_edges(points: PointInstance) -> Ints:
    near = np.flatnonzero(np.isfinite(points.border_distance))
    return np.column_stack([near, np.full(len(near), BORDER)]).astype(np.int32)


def nearest_pairs(xy: Floats, sources: Ints, targets: Ints, count: int) -> Ints:
    """Edges from each of `sources` to its `count` nearest `targets`."""
    count = min(count, len(targets))
    if count == 0:
        return np.empty((0, 2), np.int32)
    nearest = KDTree(xy[targets]).query(xy[sources], count)[1]
    return np.column_stack([np.repeat(sources, count), targets[np.ravel(nearest)]]).astype(np.int32)


def neighbour_edges(points: PointInstance, count: int) -> Ints:
    """A connected graph: `count` nearest neighbours, the Delaunay edges that bridge clusters, and border edges."""
    _, first, place = np.unique(points.xy, axis=0, return_index=True, return_inverse=True)
    sites = first.astype(np.int32)
    # Joining coincident points is free and never unbalances a tree, so one of them can stand for all.
    coincident = np.column_stack([np.arange(len(place)), sites[place.ravel()]]).astype(np.int32)
    nearest = nearest_pairs(points.xy, sites, sites, count + 1)
    return distinct_edges(coincident, nearest, sites[_triangulation(points.xy[sites])], border_edges(points))


def _triangulation(sites: Floats) -> Ints:
    """Delaunay edges of distinct sorted points, or the chain through them if they lie on a line."""
    if len(sites) > 3:
        centred = sites - sites.mean(axis=0)
        try:
            # Joggling makes every point a vertex, even on the regular grid of an image.
            triangles = Delaunay(centred / np.abs(centred).max(), qhull_options="QJ Qbb").simplices
        except QhullError:
            pass
        else:
            return np.column_stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()]).astype(np.int32)
    return np.column_stack([np.arange(len(sites))[:-1], np.arange(len(sites))[1:]]).astype(np.int32)
