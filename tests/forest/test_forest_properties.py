import numpy as np
import pytest
from forest_kit import NO_SEARCH, SHORT, brute_force, graph_problems, point_problems, solved
from hypothesis import given, settings
from hypothesis import strategies as st

from insar_unwrap.forest._exact.cuts import reduced_costs
from insar_unwrap.forest._exact.dual_ascent import RULES, dual_ascent, surviving_arcs
from insar_unwrap.forest._graph import flow_on
from insar_unwrap.forest._limits import Deadline

SLACK = 1e-9
problems = point_problems() | graph_problems()


@settings(max_examples=250)
@given(problems, st.integers(0, 3))
def test_bound_optimum_search_and_matching_come_in_that_order(problem, seed):
    optimum = brute_force(problem)
    matching = solved(problem, "matching")
    assert optimum - SLACK <= solved(problem, "goldstein").cost
    assert optimum - SLACK <= solved(problem, "hils", seed=seed, settings=SHORT).cost <= matching.cost + SLACK
    auto = solved(problem, "auto", seed=seed)
    assert auto.lower_bound - SLACK <= optimum <= auto.cost + SLACK <= matching.cost + 2 * SLACK


@settings(max_examples=250)
@given(problems, st.integers(0, 3))
def test_branch_and_cut_proves_the_optimum_from_a_poor_start(problem, seed):
    solution = solved(problem, "exact", seed=seed, settings=NO_SEARCH)
    assert solution.optimal
    assert solution.cost == pytest.approx(brute_force(problem))


@settings(max_examples=200)
@given(problems, st.sampled_from(RULES), st.integers(0, 2))
def test_dual_ascent_is_feasible_and_fixing_keeps_the_optimum(problem, rule, rounds):
    graph, optimum = problem.graph(), brute_force(problem)
    duals = dual_ascent(graph, rule, 0.7, rounds, np.random.default_rng(0), Deadline())
    assert (duals.cuts.sign * duals.cuts.sums(graph.charge) > 0).all()
    assert (reduced_costs(graph, duals) >= -SLACK).all()
    assert duals.price.sum() <= optimum + SLACK

    best = solved(problem, "hils", settings=SHORT)
    rows = best.edge_index
    if rows is None:
        row_of = {frozenset(edge): row for row, edge in enumerate(problem.edges.tolist())}
        rows = np.array([row_of[frozenset(edge)] for edge in best.edges.tolist()], int)
    flow = flow_on(graph, rows, np.where(problem.edges[rows, 0] == best.edges[:, 0], best.flow, -best.flow))
    assert surviving_arcs(graph, duals, best.cost)[flow > 0].all()

    alive = surviving_arcs(graph, duals, optimum)
    kept = (alive | alive[graph.twin])[graph.edge_arc]
    assert brute_force(problem._replace(edges=problem.edges[kept], cost=problem.cost[kept])) == pytest.approx(optimum)
