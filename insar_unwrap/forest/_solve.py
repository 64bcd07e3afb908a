"""The entry point: choose a solver and describe what it found."""

from dataclasses import dataclass

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap.forest._cycles import Reach
from insar_unwrap.forest._descent import descend, new_search
from insar_unwrap.forest._flow import min_cost_flow
from insar_unwrap.forest._graph import Ints, build_graph, components, flow_cost, forest_of
from insar_unwrap.forest._instance import GraphInstance, Instance
from insar_unwrap.forest._moats import moat_start
from insar_unwrap.forest._neighbours import neighbour_edges, point_graph
from insar_unwrap.forest._trees import recombine, without_cycles

METHODS = ("auto", "hils", "exact", "matching", "goldstein")


@dataclass(frozen=True, eq=False)
class Solution:
    edges: Ints
    flow: Ints
    edge_index: Ints | None
    cost: float
    trees: int
    lower_bound: float | None
    optimal: bool
    method: str


def solve(
    instance: Instance, method: str = "hils", seed: int = 0, time_limit: float | None = None, settings: None = None
) -> Solution:
    if method not in METHODS:
        raise InputError(f"method is {method!r}; choose one of {', '.join(METHODS)}")
    on_graph = isinstance(instance, GraphInstance)
    graph = (
        build_graph(instance.edges, instance.cost, instance.charge)
        if on_graph
        else point_graph(instance, neighbour_edges(instance, 8))
    )
    flow = min_cost_flow(graph)[0]
    if method != "matching":
        method = "hils"
        search = new_search(graph)
        reach = Reach(40.0, 20.0 * np.count_nonzero(flow) / 2 / max(flow_cost(graph, flow), 1e-300))
        other = moat_start(graph)
        descend(graph, flow, search, flow != 0, reach)
        descend(graph, other, search, flow != other, reach)
        mixed = recombine(graph, flow, other)
        descend(graph, mixed, search, mixed != flow, reach)
        flow = without_cycles(graph, mixed)
    forest = forest_of(graph, flow)
    trees = len(np.unique(components(graph.border, *forest.edges.T)[forest.edges[:, 0]]))
    return Solution(
        forest.edges, forest.flow, forest.rows if on_graph else None, flow_cost(graph, flow), trees, None, False, method
    )
