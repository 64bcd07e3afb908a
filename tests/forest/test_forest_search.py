from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from forest_kit import SHORT, assignment_length, brute_force, lattice, on_graph, on_points, solved, uniform_points

from insar_unwrap import forest
from insar_unwrap.forest._graph import flow_cost, flow_on
from insar_unwrap.forest._heuristic.neighbourhoods import NEIGHBOURHOODS, search_neighbourhoods
from insar_unwrap.forest._heuristic.set_partitioning import Pool
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._neighbours import new_edges, search_edges
from insar_unwrap.forest._settings import STARTS
from insar_unwrap.forest._trees import recombine, tree_flow


def flow_along(problem, pairs):
    graph = problem.graph()
    rows = [problem.edges.tolist().index(sorted(pair, key=lambda vertex: vertex % 99)) for pair in pairs]
    return tree_flow(graph, graph.edge_arc[rows])


def on_a_line(x, charge, reach=None):
    return on_points(np.column_stack([x, np.zeros(len(x))]), charge, reach)


FAR_DIPOLES = on_a_line([0, 1, 10, 11], [1, -1, 1, -1])
TWO_GROUPS = on_a_line([0, 1, 2, 3, 20, 21, 22, 23], [1, -1] * 4)
MOVES = {
    "relocate": (on_a_line([0, 9, 10], [1, 1, 1], [1, 50, 1]), [(0, -1), (0, 1), (2, -1)], 3),
    "c_relocate": (
        on_a_line([0, 1, 20, 21, 22, 23], [1, -1, 1, 1, -1, -1]),
        [(0, 2), (1, 4), (1, 2), (3, 5)],
        None,
    ),
    "swap": (FAR_DIPOLES, [(0, 3), (1, 2)], 2),
    "c_swap": (TWO_GROUPS, [(0, 4), (1, 4), (1, 5), (2, 6), (3, 6), (3, 7)], None),
    "merge": (on_a_line([0, 1, 9, 10], [1, 1, -1, -1]), [(0, 2), (1, 3)], 10),
    "break": (FAR_DIPOLES, [(0, 2), (1, 2), (1, 3)], 2),
    "insert1_break1": (FAR_DIPOLES, [(0, 3), (1, 2)], 2),
}


@pytest.mark.parametrize("name", NEIGHBOURHOODS)
def test_each_neighbourhood_makes_its_move(name):
    problem, pairs, expected = MOVES[name]
    graph, start = problem.graph(), flow_along(problem, pairs)
    flow = search_neighbourhoods(graph, start, start != 0, [name], np.random.default_rng(0), Deadline())
    assert np.bincount(graph.tail, flow)[: graph.border].tolist() == problem.charge.tolist()
    assert flow_cost(graph, flow) < flow_cost(graph, start) / 1.5
    assert expected is None or flow_cost(graph, flow) == expected


@pytest.mark.parametrize("operators", [NEIGHBOURHOODS, ("cycles",), ("annealing",), ("perturbation", "merge", "swap")])
@pytest.mark.parametrize("start", STARTS)
def test_operators_improve_every_start(start, operators):
    problem = uniform_points(128, 7)
    alone = solved(problem, "hils", settings=forest.Settings(starts=(start,), operators=(), sweeps=0))
    improved = solved(problem, "hils", settings=forest.Settings(starts=(start,), operators=operators, sweeps=100))
    assert improved.cost < 0.99 * alone.cost


def test_the_spanning_tree_start_drops_edges_over_its_threshold():
    problem = on_a_line([0, 5], [1, -1], [3, 3])
    starts = [forest.Settings(starts=("spanning_tree",), operators=(), length_threshold=limit) for limit in (4, 6)]
    assert [solved(problem, "hils", settings=start).cost for start in starts] == [6, 5]


def half_good_forests():
    problem = on_a_line([0, 1, 10, 11, 50, 51, 60, 61], [1, -1] * 4)
    left, right = [(0, 1), (2, 3), (4, 7), (5, 6)], [(0, 3), (1, 2), (4, 5), (6, 7)]
    return problem.graph(), flow_along(problem, left), flow_along(problem, right)


def test_recombination_takes_the_better_half_of_each_forest():
    graph, left, right = half_good_forests()
    assert flow_cost(graph, recombine(graph, left, right)) == 4


@pytest.mark.parametrize(("size", "cost"), [(8, 4), (4, 22), (3, 22)])
def test_set_partitioning_chooses_among_the_trees_that_the_pool_still_holds(size, cost):
    graph, left, right = half_good_forests()
    pool = Pool(graph, size)
    pool.add(left)
    assert flow_cost(graph, pool.partition(right, Deadline())) == cost


def test_set_partitioning_keeps_the_cheaper_tree_on_the_same_vertices():
    graph = on_graph([[0, 1], [0, 1]], [1, 5], [1, -1]).graph()
    cheap, dear = (flow_on(graph, np.array([row]), np.array([1])) for row in (0, 1))
    pool = Pool(graph, 5)
    pool.add(cheap)
    assert flow_cost(graph, pool.partition(dear, Deadline())) == 1


@pytest.mark.parametrize("method", ["auto", "hils"])
def test_charges_along_a_fault_share_one_cut(method):
    # Each charge is nearer to the border than to its partner, but the fault is paid for only once.
    count = 400
    chain = [[vertex, vertex + 1] for vertex in range(count - 1)]
    cost = np.append(np.where(np.arange(count - 1) == count // 2 - 1, 3000, 1), np.full(count, 100))
    problem = on_graph(chain + [[vertex, -1] for vertex in range(count)], cost, np.repeat([1, -1], count // 2))
    assert solved(problem, "matching").cost > 10_000
    assert solved(problem, method, settings=SHORT if method == "hils" else None).cost == count - 2 + 200


def test_restarts_find_edges_that_the_neighbours_lack():
    problem, others = uniform_points(128, 0), ("cycles", "annealing", "recombination")
    plain, restarted = (
        solved(problem, "hils", settings=forest.Settings(starts=("moats",), operators=operators, neighbours=1))
        for operators in (others, (*others, "restarts"))
    )
    assert restarted.cost < plain.cost - 1
    assert len(new_edges(restarted.edges, search_edges(problem.instance, 1))) > 0


def test_a_vertex_without_charge_is_used_only_where_it_helps():
    corners = [[0, 0], [2, 0], [1, 3**0.5]]
    problem = on_points([*corners, [1, 3**-0.5], [9, 9]], [1, 1, -2, 0, 0])
    solution = solved(problem, "hils", settings=SHORT)
    assert solution.cost == pytest.approx(2 * 3**0.5) == brute_force(problem)
    assert 4 not in solution.edges


@pytest.mark.parametrize("has_border", [True, False])
def test_matching_is_the_best_assignment_although_partners_are_far_apart(has_border):
    rng = np.random.default_rng(0)
    charge = np.repeat([1, -1], 300)
    xy = rng.normal(size=(600, 2)) + np.outer(charge, [1.5, 0])
    problem = on_points(xy, charge, 9 - np.abs(xy).max(axis=1) if has_border else None)
    solution = solved(problem, "matching")
    assert solution.cost == pytest.approx(assignment_length(problem.instance))
    assert solved(problem, "auto").cost < solution.cost / 2


def test_goldstein_takes_the_nearest_residue_whatever_its_sign():
    solution = solved(on_a_line([0, 1, 3, 7], [1, 1, -1, -1], [50] * 4), "goldstein")
    assert solution.edges.tolist() == [[0, 1], [1, 2], [2, 3]]


def test_goldstein_searches_square_boxes_and_stops_at_the_border():
    problem = on_points([[0, 0], [3, 3], [-3.5, 0]], [1, -1, -1], [9, 9, 2])
    assert solved(problem, "goldstein").edges.tolist() == [[0, 1], [2, -1]]


def test_goldstein_keeps_a_cut_to_a_tree_that_was_balanced_already():
    solution = solved(on_a_line([0, 1, 3, 7], [1, -1, 1, -1]), "goldstein")
    assert solution.flow.tolist() == [1, 0, 1]


@pytest.mark.parametrize("method", forest.METHODS)
@pytest.mark.parametrize("problem", [uniform_points(48, 3), lattice(6, 0)], ids=["points", "graph"])
def test_threads_give_the_same_bytes_for_the_same_seed(problem, method):
    def run(_):
        solution = solved(problem, method, seed=5, settings=SHORT)
        return solution.edges.tobytes(), solution.flow.tobytes(), solution.cost, solution.lower_bound

    with ThreadPoolExecutor(3) as threads:
        assert len(set(threads.map(run, range(3)))) == 1


def test_another_seed_searches_elsewhere():
    problem = uniform_points(512, 0)
    assert len({solved(problem, "hils", seed=seed, settings=forest.Settings(sweeps=16)).cost for seed in (0, 1)}) == 2


@pytest.mark.parametrize("method", forest.METHODS)
@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e90])
def test_the_unit_of_length_does_not_matter(scale, method):
    points = uniform_points(8, 1).instance
    costs = [
        solved(on_points(points.xy * unit, points.charge, points.border_distance * unit), method, settings=SHORT).cost
        for unit in (1, scale)
    ]
    assert costs[1] / scale == pytest.approx(costs[0])


@pytest.mark.parametrize("method", forest.METHODS)
def test_many_points_in_few_places(method):
    xy = np.repeat([[0, 0], [3, 4], [6, 8]], 40, axis=0)
    solution = solved(on_points(xy, np.repeat([1, 1, -2], 40)), method, settings=SHORT)
    assert solution.cost == 10 or method == "matching"


@pytest.mark.parametrize("method", ["auto", "hils", "exact"])
def test_large_charges(method):
    problem = lattice(3, 0, largest=10**7)
    assert solved(problem, method).cost == pytest.approx(brute_force(problem))
