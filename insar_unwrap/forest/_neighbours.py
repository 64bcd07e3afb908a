"""The edges of a point set that the search considers."""

import numpy as np
import scipy
from numpy.typing import NDArray

from insar_unwrap.forest._graph import BORDER, Floats, Graph, Indices, Ints, build_graph
from insar_unwrap.forest._instance import PointInstance
from insar_unwrap.forest._trees import tree_flow

# The search offers a point its edge to the border if that is at most so many times its longest other edge.
BORDER_REACH = 2
# An optimal forest has the odd edge to a far neighbour, which a small instance has the time to look for.
FEWEST_NEIGHBOURS, MOST_NEIGHBOURS, NEIGHBOURS_IN_ALL = 6, 16, 6000


def point_graph(points: PointInstance, edges: Ints) -> Graph:
    return build_graph(edges, points.lengths(edges), points.charge)


def graph_around(points: PointInstance, forest: Ints, *others: Ints) -> tuple[Graph, Ints]:
    """The graph of the edges `forest` and `others`, and a flow in it that uses only the former."""
    edges = distinct_edges(forest, *others)
    graph = point_graph(points, edges)
    return graph, flow_along(graph, edges, forest)


def flow_along(graph: Graph, edges: Ints, forest: Ints) -> Ints:
    """A flow that uses only `forest`, in a graph made of the `distinct_edges` `edges`."""
    return tree_flow(graph, graph.edge_arc[np.searchsorted(_keys(edges), _keys(forest))])


def distinct_edges(*groups: Ints) -> Ints:
    """The edges of all `groups` but loops, once each and sorted, with the lower vertex first and the border last."""
    edges = np.concatenate(groups)
    keys = np.sort(_keys(edges[edges[:, 0] != edges[:, 1]]))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return np.column_stack([keys >> 32, (keys & 0xFFFFFFFF) - 1]).astype(np.int32)


def new_edges(edges: Ints, known: Ints) -> Ints:
    """The `distinct_edges` that are not among `known`."""
    edges = distinct_edges(edges)
    return edges[~np.isin(_keys(edges), _keys(known), assume_unique=True)]


def _keys(edges: Ints) -> NDArray[np.int64]:
    low, high = np.minimum(*edges.T).astype(np.int64), np.maximum(*edges.T).astype(np.int64)
    keys: NDArray[np.int64] = np.where(low == BORDER, high << 32, (low << 32) + high + 1)
    return keys


def border_edges(points: PointInstance) -> Ints:
    near = np.flatnonzero(np.isfinite(points.border_distance))
    return np.column_stack([near, np.full(len(near), BORDER)]).astype(np.int32)


def nearest_pairs(xy: Floats, sources: Indices, targets: Indices, count: int) -> Ints:
    """Edges from each of `sources` to its `count` nearest `targets`."""
    count = min(count, len(targets))
    if count == 0 or len(sources) == 0:
        return np.empty((0, 2), np.int32)
    nearest = scipy.spatial.KDTree(xy[targets]).query(xy[sources], count)[1]
    return np.column_stack([np.repeat(sources, count), targets[np.ravel(nearest)]]).astype(np.int32)


def neighbour_edges(points: PointInstance, count: int) -> Ints:
    """A connected graph: `count` nearest neighbours, the Delaunay edges that bridge clusters, and border edges."""
    _, sites, place = np.unique(points.xy, axis=0, return_index=True, return_inverse=True)
    # Joining coincident points is free and never unbalances a tree, so one of them can stand for all.
    coincident = np.column_stack([np.arange(len(place)), sites[place.ravel()]]).astype(np.int32)
    nearest = nearest_pairs(points.xy, sites, sites, count + 1)
    delaunay = sites[triangulation(points.xy[sites])].astype(np.int32)
    return distinct_edges(coincident, nearest, delaunay, border_edges(points))


def search_edges(points: PointInstance, count: int | None) -> Ints:
    """The `neighbour_edges` that are worth offering. Far from the border, charge gets there through other points."""
    usual = min(max(NEIGHBOURS_IN_ALL // len(points.charge), FEWEST_NEIGHBOURS), MOST_NEIGHBOURS)
    edges = neighbour_edges(points, count or usual)
    length, is_inner = points.lengths(edges), edges[:, 1] != BORDER
    longest = np.zeros(len(points.charge))
    np.maximum.at(longest, edges[is_inner].ravel(), np.repeat(length[is_inner], 2))
    reach = points.border_distance
    is_near = (reach <= BORDER_REACH * longest) | (reach == reach.min())
    return edges.compress(np.where(is_inner, length <= reach[edges].sum(axis=1), is_near[edges[:, 0]]), axis=0)


def triangulation(sites: Floats) -> Ints:
    """Delaunay edges of distinct sorted points, or the chain through them if they lie on a line."""
    if len(sites) > 3:
        centred = sites - sites.mean(axis=0)
        try:
            # Joggling makes every point a vertex, even on the regular grid of an image.
            triangles = scipy.spatial.Delaunay(centred / np.abs(centred).max(), qhull_options="QJ Qbb").simplices
        except scipy.spatial.QhullError:
            pass
        else:
            return np.column_stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()]).astype(np.int32)
    return np.column_stack([np.arange(len(sites))[:-1], np.arange(len(sites))[1:]]).astype(np.int32)
