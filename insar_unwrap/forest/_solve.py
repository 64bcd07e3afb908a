"""The entry point: choose a solver, give it its share of work, and describe what it found."""

import functools
import math
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap.forest import _exact
from insar_unwrap.forest._baselines.goldstein import goldstein
from insar_unwrap.forest._baselines.matching import matching_edges
from insar_unwrap.forest._exact.dual_ascent import is_proved_by_ascent
from insar_unwrap.forest._flow import min_cost_flow
from insar_unwrap.forest._graph import BORDER, Forest, Graph, Ints, build_graph, flow_cost, forest_of
from insar_unwrap.forest._heuristic.hils import Renew, best_start, hils, same_edges
from insar_unwrap.forest._heuristic.renewal import Renewal
from insar_unwrap.forest._instance import GraphInstance, Instance, PointInstance
from insar_unwrap.forest._limits import Budget, Deadline
from insar_unwrap.forest._neighbours import (
    graph_around,
    neighbour_edges,
    point_graph,
    search_edges,
)
from insar_unwrap.forest._pairs import spatial_order
from insar_unwrap.forest._settings import Settings, require_real, require_whole
from insar_unwrap.forest._trees import count_trees, without_cycles

BASELINES = ("matching", "goldstein")
METHODS = ("auto", "hils", "exact", *BASELINES)


class _Effort(NamedTuple):
    """The work of a search, in sweeps over the edges."""

    sweeps: int  # at any size, which keeps the time linear
    offers: int  # of single edges besides, which buy a small instance more sweeps
    most_per_vertex: float = math.inf
    most: float = math.inf


HILS_EFFORT = _Effort(sweeps=300, offers=25_000_000)
# On a small instance, branch-and-cut mends what a short search misses.
EXACT_EFFORT = HILS_EFFORT._replace(most_per_vertex=8)
AUTO_POINTS_EFFORT = _Effort(sweeps=60, offers=2_000_000, most_per_vertex=8)
# On the cut costs of an image, the descent from the starts leaves annealing little to find.
AUTO_GRAPH_EFFORT = _Effort(sweeps=4, offers=40_000, most=48)

# Of all the operators, these gain most for their time.
AUTO_SETTINGS = Settings(
    starts=("matching", "moats"), operators=("cycles", "annealing", "recombination"), scaling_rounds=0
)
# On a graph with fewer edges, annealing gets enough sweeps to find what cycles would, which saves compiling them.
CYCLES_FROM_EDGES = 10_000
AUTO_SETTINGS_WITHOUT_CYCLES = replace(AUTO_SETTINGS, operators=("annealing", "recombination"))
# "auto" tries to prove an instance of at most so many vertices, with so many linear programs.
AUTO_PROOF_VERTICES = 128
AUTO_PROGRAMS = 16
# Random instances of this size are proved in seconds or minutes, and the time grows exponentially from there.
LONG_PROOF_VERTICES = 256
# "exact" gives the heuristic at most this share of a time limit.
HEURISTIC_SHARE = 0.3
# Goldstein's search boxes are square, so it needs more neighbours than a search by distance would.
GOLDSTEIN_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class Solution:
    """A forest in which every tree is balanced or reaches the border.

    Attributes
    ----------
    edges : (m, 2) int32 array
        Vertex indices. -1 in the second column is the border.
    flow : (m,) int32 array
        The charge that each edge carries from its first vertex to its second. Only "goldstein" leaves any at 0.
    edge_index : (m,) int32 array or None
        For an instance made by `from_graph`, the row of each edge in its `edges`.
    cost : float
        The total cost of the edges, each paid once.
    trees : int
        The number of trees. Those that meet only at the border count separately.
    lower_bound : float or None
        No forest costs less: on any pairs of points for `from_points`, on the given edges for `from_graph`.
        None where no bound was computed.
    optimal : bool
        Whether the bound proves that no forest is cheaper, to one part in ten million.
    method : str
        What ran. For "auto" this is "hils", or "hils+exact" if it tried to prove the forest optimal.
    """

    edges: Ints
    flow: Ints
    edge_index: Ints | None
    cost: float
    trees: int
    lower_bound: float | None
    optimal: bool
    method: str


@dataclass
class _Run:
    """What was asked for, and what has been learnt."""

    method: str
    settings: Settings
    rng: np.random.Generator
    deadline: Deadline
    gap: float | None = None  # by how much the forest may exceed the optimum
    used_exact: bool = False


def solve(
    instance: Instance,
    method: str = "hils",
    seed: int = 0,
    time_limit: float | None = None,
    *,
    settings: Settings | None = None,
) -> Solution:
    """Find a cheap balanced forest.

    Parameters
    ----------
    instance : Instance
    method : str
        "hils" is iterated local search, and "exact" follows it with branch-and-cut. "auto" is a short search, with
        a proof where the instance is small. "matching" and "goldstein" are baselines.
    seed : int
        Without a time limit, the same instance, method and seed give the same solution.
    time_limit : float, optional
        Seconds after which to return the best forest and bound so far. Compiling, on first use, does not count. The
        starting forests are always completed, as are the baselines. Without a limit, "exact" can take hours
        beyond a few hundred vertices, and warns of that before it starts; `math.inf` is no limit and no warning.
    settings : Settings, optional
        Parameters for experiments.

    Examples
    --------
    >>> line = Instance.from_points([[0, 0], [1, 0], [9, 0], [10, 0]], [1, 1, -1, -1])
    >>> solution = solve(line, "exact")
    >>> solution.cost, solution.optimal, solution.flow.tolist()
    (10.0, True, [1, 2, 1])
    """
    if not isinstance(instance, PointInstance | GraphInstance):
        raise InputError(f"instance is a {type(instance).__name__}; make one with Instance.from_points or from_graph")
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method is {method!r}; choose one of {', '.join(METHODS)}")
    require_whole("seed", seed, 0)
    if time_limit is not None:
        require_real("time_limit", time_limit, math.inf)
    if settings is None:
        settings = _default_settings(instance, method)
    elif not isinstance(settings, Settings):
        raise InputError(f"settings is a {type(settings).__name__}; give a forest.Settings or None")

    if method == "exact" and time_limit is None and len(instance.charge) > LONG_PROOF_VERTICES:
        warnings.warn(
            f"the exact method can take hours on more than {LONG_PROOF_VERTICES} residues or points, and has no time "
            "limit. With `time_limit=600` it stops after ten minutes, with the best forest and a lower bound",
            stacklevel=2,
        )
    if time_limit is not None and method not in BASELINES:
        _compile_kernels(method, isinstance(instance, PointInstance))
    run = _Run(method, settings, np.random.default_rng(seed), Deadline(time_limit))
    if not instance.charge.any():
        forest, cost = Forest(np.zeros((0, 2), np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32)), 0.0
    elif isinstance(instance, GraphInstance):
        forest = _solve_graph(build_graph(instance.edges, instance.cost, instance.charge), run)
        cost = float(instance.cost[forest.rows].sum())
    else:
        forest = _goldstein_on_points(instance) if method == "goldstein" else _solve_points(instance, run)
        cost = float(instance.lengths(forest.edges).sum())
    gap = 0.0 if cost == 0 else run.gap
    return Solution(
        edges=forest.edges,
        flow=forest.flow,
        edge_index=forest.rows if isinstance(instance, GraphInstance) else None,
        cost=cost,
        trees=count_trees(len(instance.charge), forest.edges),
        lower_bound=None if gap is None else max(cost - gap, 0.0),
        optimal=gap == 0,
        method=method if method != "auto" else "hils+exact" if run.used_exact else "hils",
    )


def _default_settings(instance: Instance, method: str) -> Settings:
    if method != "auto":
        return Settings()
    is_small_graph = isinstance(instance, GraphInstance) and len(instance.edges) < CYCLES_FROM_EDGES
    return AUTO_SETTINGS_WITHOUT_CYCLES if is_small_graph else AUTO_SETTINGS


@functools.cache
def _compile_kernels(method: str, on_points: bool) -> None:
    """Solve a small instance, so that compiling does not use up a time limit. Its weak ascent leads to cutting."""
    points = PointInstance(np.array([1, -1] * 12, "i4"), np.random.default_rng(0).random((24, 2)), np.ones(24))
    edges = search_edges(points, None)
    instance = points if on_points else GraphInstance(points.charge, edges, points.lengths(edges))
    settings = replace(AUTO_SETTINGS if method == "auto" else Settings(), sweeps=1, ascent_rule="min_reduced_cost")
    solve(instance, "hils" if method == "hils" else "exact", settings=settings)


def _solve_graph(graph: Graph, run: _Run) -> Forest:
    if run.method == "goldstein":
        return goldstein(graph, graph.cost)
    if run.method == "matching":
        return forest_of(graph, without_cycles(graph, min_cost_flow(graph)))
    matching = min_cost_flow(graph) if "matching" in run.settings.starts else None
    if run.method == "auto" and graph.border <= AUTO_PROOF_VERTICES:
        return forest_of(graph, _solve_small_graph(graph, matching, run))
    _, flow = _search(graph, matching, run, AUTO_GRAPH_EFFORT)
    return forest_of(graph, _proved(graph, flow, run) if run.method == "exact" else flow)


def _solve_small_graph(graph: Graph, matching: Ints | None, run: _Run) -> Ints:
    """Take the steps in the order of their cost. On an image the starts are nearly always optimal, and provably so."""
    flow = best_start(graph, matching, run.settings, run.rng, run.deadline)
    if not is_proved_by_ascent(graph, flow, run.rng):
        _, flow = _search(graph, flow, run, AUTO_GRAPH_EFFORT)
        if not is_proved_by_ascent(graph, flow, run.rng):
            return _proved(graph, flow, run)
    run.gap, run.used_exact = 0.0, True
    return without_cycles(graph, flow)


def _proved(graph: Graph, flow: Ints, run: _Run) -> Ints:
    flow, bound = _exact.prove_graph(graph, flow, run.settings, _budget(run), run.rng)
    run.gap, run.used_exact = flow_cost(graph, flow) - bound, True
    return without_cycles(graph, flow)


def _solve_points(given: PointInstance, run: _Run) -> Forest:
    # Neighbours in the plane become neighbours in memory.
    order = spatial_order(given.xy)
    points = PointInstance(given.charge[order], given.xy[order], given.border_distance[order])
    if run.method == "matching":
        graph, flow = graph_around(points, matching_edges(points, Deadline()))
    else:
        graph, flow = _search_points(points, run)
    if run.method == "exact" or (run.method == "auto" and len(order) <= AUTO_PROOF_VERTICES):
        start = forest_of(graph, flow).edges
        graph, (flow, bound) = _exact.prove_points(points, start, run.settings, _budget(run), run.rng)
        run.gap, run.used_exact = flow_cost(graph, flow) - bound, True
        flow = without_cycles(graph, flow)
    forest = forest_of(graph, flow)
    return forest._replace(edges=np.append(order, np.int32(BORDER))[forest.edges])


def _search_points(points: PointInstance, run: _Run) -> tuple[Graph, Ints]:
    edges = search_edges(points, run.settings.neighbours)
    matching: Ints | None = None
    if "matching" in run.settings.starts:
        graph, matching = graph_around(points, matching_edges(points, run.deadline.share(HEURISTIC_SHARE)), edges)
    else:
        graph = point_graph(points, edges)
    return _search(graph, matching, run, AUTO_POINTS_EFFORT, Renewal(points, edges, run.rng))


def _goldstein_on_points(points: PointInstance) -> Forest:
    edges = neighbour_edges(points, GOLDSTEIN_NEIGHBOURS)
    graph = point_graph(points, edges)
    box = np.where(edges[:, 1] == BORDER, graph.cost[graph.edge_arc], np.ptp(points.xy[edges], axis=1).max(axis=1))
    return goldstein(graph, build_graph(edges, box, points.charge).cost)


def _search(
    graph: Graph, matching: Ints | None, run: _Run, auto_effort: _Effort, renew: Renew = same_edges
) -> tuple[Graph, Ints]:
    settings = run.settings
    if settings.sweeps is None and not (run.method == "hils" and run.deadline.is_set):
        effort = {"auto": auto_effort, "hils": HILS_EFFORT, "exact": EXACT_EFFORT}[run.method]
        sweeps = min(effort.sweeps + effort.offers // len(graph.edge_arc), effort.most_per_vertex * graph.border)
        settings = replace(settings, sweeps=int(min(sweeps, effort.most)))
    deadline = run.deadline.share(HEURISTIC_SHARE) if run.method == "exact" else run.deadline
    return hils(graph, matching, settings, run.rng, deadline, renew)


def _budget(run: _Run) -> Budget:
    return Budget(run.deadline, AUTO_PROGRAMS if run.method == "auto" else math.inf)
