"""Instances to test on, and answers worked out without the solvers."""

import itertools
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from insar_unwrap import forest
from insar_unwrap.forest._graph import build_graph

SHORT = forest.Settings(idle_iterations=4, partition_every=2)
# Leaves branch-and-cut to find the optimum by itself.
NO_SEARCH = forest.Settings(starts=("spanning_tree",), operators=(), sweeps=0)


class Problem(NamedTuple):
    """Every edge that may be used, with -1 for the border."""

    instance: forest.Instance
    edges: np.ndarray
    cost: np.ndarray
    charge: np.ndarray

    def graph(self):
        return build_graph(self.edges, self.cost, self.charge)


def on_graph(edges, cost, charge):
    edges, cost, charge = np.array(edges, "i4").reshape(-1, 2), np.array(cost, float), np.array(charge, "i4")
    return Problem(forest.Instance.from_graph(edges, cost, charge), edges, cost, charge)


def on_points(xy, charge, reach=None):
    instance = forest.Instance.from_points(xy, charge, reach)
    tails, heads = np.triu_indices(len(charge), 1)
    exits = np.flatnonzero(np.isfinite(instance.border_distance))
    edges = np.column_stack([np.append(tails, exits), np.append(heads, np.full(len(exits), -1))]).astype("i4")
    cost = np.append(np.hypot(*(instance.xy[tails] - instance.xy[heads]).T), instance.border_distance[exits])
    return Problem(instance, edges, cost, instance.charge)


def uniform_points(count, seed):
    """The paper's random instances."""
    xy = np.random.default_rng([count, seed]).uniform(0, 4 * count, (count, 2))
    return on_points(xy, np.repeat([1, -1], count // 2), np.minimum(xy, 4 * count - xy).min(axis=1))


def lattice(side, seed, largest=1, whole=False):
    """A grid with random costs and charges, open to the border along one side."""
    rng = np.random.default_rng(seed)
    index = np.arange(side * side).reshape(side, side)
    tails = np.concatenate([index[:, :-1].ravel(), index[:-1].ravel(), index[0]])
    heads = np.concatenate([index[:, 1:].ravel(), index[1:].ravel(), np.full(side, -1)])
    cost = rng.uniform(10, 20, len(tails))
    charge = rng.integers(-largest, largest + 1, side * side)
    return on_graph(np.column_stack([tails, heads]), cost.round() if whole else cost, charge)


@st.composite
def point_problems(draw):
    """Up to 8 points on a coarse grid, so that ties and coincident points are common."""
    count = draw(st.integers(0, 8))
    xy = np.reshape(draw(st.lists(st.integers(0, 6), min_size=2 * count, max_size=2 * count)), (count, 2))
    charge = np.array(draw(st.lists(st.sampled_from([1, -1, 1, -1, 0, 2, -3]), min_size=count, max_size=count)), int)
    border = draw(st.sampled_from(["frame", "any", "none"]))
    if border == "frame":
        return on_points(xy, charge, np.minimum(xy, 6 - xy).min(axis=1) + draw(st.sampled_from([0, 3])))
    reach = np.full(count, np.inf)
    if border == "any":
        reach[:] = draw(st.lists(st.sampled_from([0, 1.5, 4, 30, np.inf]), min_size=count, max_size=count))
    if np.isinf(reach).all():
        charge[:1] -= charge.sum()
    return on_points(xy, charge, reach)


@st.composite
def graph_problems(draw):
    """Up to 7 vertices, with loops, parallel edges, free edges and parts that cannot reach the border."""
    count = draw(st.integers(1, 7))
    ends = st.tuples(st.integers(0, count - 1), st.integers(-1, count - 1))
    edges = np.reshape(draw(st.lists(ends, max_size=14)), (-1, 2)).astype(int)
    cost = draw(st.lists(st.sampled_from([0, 1, 2, 3, 5, 8, 2.5]), min_size=len(edges), max_size=len(edges)))
    charge = np.array(draw(st.lists(st.integers(-2, 2), min_size=count, max_size=count)))
    part = _parts(count, edges)
    for label in set(part[:-1]) - {part[-1]}:
        charge[np.argmax(part == label)] -= charge[part[:-1] == label].sum()
    return on_graph(edges, cost, charge)


def _parts(count, edges):
    links = sparse.coo_array((np.ones(len(edges)), tuple(edges.T % (count + 1))), shape=(count + 1, count + 1))
    return connected_components(links, directed=False)[1]


def brute_force(problem):
    """The optimum, over every way to part the vertices, with the border as one more that joins any one part."""
    count = len(problem.charge)
    ordered = sorted(zip(problem.cost.tolist(), (problem.edges % (count + 1)).tolist(), strict=True))

    def tree_cost(members):
        if count not in members and problem.charge[list(members)].sum() != 0:
            return np.inf
        group, total = {vertex: vertex for vertex in members}, 0.0
        for cost, (one, other) in ordered:
            if one in group and other in group and group[one] != group[other]:
                group = {vertex: group[one] if label == group[other] else label for vertex, label in group.items()}
                total += cost
        return total if len(set(group.values())) == 1 else np.inf

    best, trees = {frozenset(): 0.0}, {}
    for size in range(1, count + 2):
        for members in map(frozenset, itertools.combinations(range(count + 1), size)):
            trees[members] = tree_cost(members)
            best[members] = min(
                (cost + best[members - tree] for tree, cost in trees.items() if cost < np.inf and tree <= members),
                default=np.inf,
            )
    return best[frozenset(range(count + 1))]


def flow_model_optimum(problem):
    """The optimum of another formulation, in another solver: a flow that may use only the edges paid for."""
    count, edges = len(problem.charge), len(problem.edges)
    incidence = np.zeros((count + 1, edges))
    incidence[problem.edges[:, 0], np.arange(edges)] += 1
    incidence[problem.edges[:, 1], np.arange(edges)] -= 1
    most, unit = np.abs(problem.charge).sum() * np.eye(edges), np.eye(edges)
    constraints = [
        LinearConstraint(np.hstack([0 * incidence[:-1], incidence[:-1]]), problem.charge, problem.charge),
        LinearConstraint(np.block([[most, unit], [most, -unit]]), lb=0),
    ]
    bounds = Bounds(np.repeat([0, -np.inf], edges), np.repeat([1, np.inf], edges))
    cost, integral = np.append(problem.cost, np.zeros(edges)), np.repeat([1, 0], edges)
    return milp(cost, constraints=constraints, integrality=integral, bounds=bounds, options={"mip_rel_gap": 0}).fun


def assignment_length(points):
    """The best matching of unit charges, in which any of them may go to the border instead."""
    plus, minus, reach = points.charge > 0, points.charge < 0, points.border_distance
    distance = cdist(points.xy[plus], points.xy[minus])
    if np.isinf(reach).all():
        return distance[linear_sum_assignment(distance)].sum()
    saving = np.minimum(distance - reach[plus, None] - reach[minus], 0)
    return reach.sum() + saving[linear_sum_assignment(saving)].sum()


def solved(problem, method, **options):
    """The solution, once it is known to be a forest that carries the charge and costs what it says."""
    solution = forest.solve(problem.instance, method, **options)
    count, (tails, heads) = len(problem.charge), solution.edges.T
    assert (tails >= 0).all()
    sent = np.bincount(tails, solution.flow, count + 1) - np.bincount(heads % (count + 1), solution.flow, count + 1)
    assert sent[:-1].tolist() == problem.charge.tolist()
    assert len(set(_parts(count, solution.edges))) == count + 1 - len(tails), "the edges hold a cycle"
    assert solution.trees == len(set(_parts(count, solution.edges[heads >= 0])[tails]))
    assert method == "goldstein" or solution.flow.all()
    if solution.edge_index is None:
        xy, reach = problem.instance.xy, problem.instance.border_distance
        cost = np.where(heads < 0, reach[tails], np.hypot(*(xy[tails] - xy[heads]).T))
    else:
        assert np.array_equal(problem.edges[solution.edge_index], solution.edges)
        cost = problem.cost[solution.edge_index]
    assert solution.cost == approx(cost.sum(), rel=1e-12, abs=0)
    assert solution.optimal == (solution.lower_bound == solution.cost)
    return solution
