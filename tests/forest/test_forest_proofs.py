import csv
import subprocess
import sys

import numpy as np
import pytest
from forest_kit import NO_SEARCH, SHORT, flow_model_optimum, lattice, on_graph, on_points, solved, uniform_points
from scipy.spatial.distance import cdist

from insar_unwrap import forest
from insar_unwrap._cli.main import main
from insar_unwrap.forest import _solve
from insar_unwrap.forest._exact import branch_and_cut, complete_graph, proofs, relaxation
from insar_unwrap.forest._exact.cuts import Cuts, Duals, Entries, proved_bound, reduced_costs
from insar_unwrap.forest._exact.dual_ascent import RULES, dual_ascent, is_proved_by_ascent, surviving_arcs
from insar_unwrap.forest._exact.linear_program import Basis, solve_covering
from insar_unwrap.forest._exact.root import Root, solve_root
from insar_unwrap.forest._flow import min_cost_flow
from insar_unwrap.forest._graph import flow_cost, flow_on
from insar_unwrap.forest._limits import Budget, Deadline
from insar_unwrap.forest._neighbours import border_edges
from insar_unwrap.forest._pairs import close_pairs

NO_DUALS = Duals(Cuts.blank(0, 0), np.zeros(0))
# Seeds of small lattices whose relaxation is fractional.
FRACTIONAL = (0, 5, 8, 25)


def branched(problem, programs=np.inf):
    """The cost and bound that branching reaches from a plain flow, with no prices to start from."""
    graph = problem.graph()
    budget = Budget(Deadline(), programs)
    flow, bound = proofs.prove_from_root(
        graph, Root(min_cost_flow(graph), NO_DUALS), NO_SEARCH, budget, np.random.default_rng(0)
    )
    return flow_cost(graph, flow), bound


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", FRACTIONAL)
def test_branching_closes_a_gap_that_the_relaxation_leaves(seed, whole):
    problem = lattice(4, seed, largest=2, whole=whole)
    graph, optimum = problem.graph(), flow_model_optimum(problem)
    duals = solve_root(
        graph, Root(min_cost_flow(graph), NO_DUALS), False, Budget(Deadline()), np.random.default_rng(0)
    ).duals
    assert proved_bound(duals, reduced_costs(graph, duals)) < optimum - 0.1
    assert branched(problem) == pytest.approx((optimum, optimum))
    for programs in (0, 1, 3, 8, 12, 20):
        cost, bound = branched(problem, programs)
        assert bound - 1e-6 <= optimum <= cost + 1e-6


@pytest.mark.parametrize("waiting_bytes", [0, 2**28], ids=["depth_first", "best_first"])
def test_branching_alone_finds_and_proves_the_optimum(waiting_bytes, monkeypatch):
    monkeypatch.setattr(branch_and_cut, "MAX_WAITING_BYTES", waiting_bytes)
    monkeypatch.setattr(branch_and_cut, "NODE_EFFORT", relaxation.Effort(rounds=1, share=10, widest_beam=1))
    monkeypatch.setattr(branch_and_cut, "guided_search", lambda graph, flow, *_: flow)
    for seed in FRACTIONAL[:2]:
        problem = lattice(4, seed, largest=2)
        assert branched(problem) == pytest.approx((flow_model_optimum(problem),) * 2)


def test_fixing_splits_an_instance_and_the_parts_add_up(monkeypatch):
    sizes, solve_part = [], proofs.solve_root
    monkeypatch.setattr(proofs, "BATCH_VERTICES", 4)
    monkeypatch.setattr(proofs, "solve_root", lambda part, *rest: sizes.append(part.border) or solve_part(part, *rest))
    parts = [lattice(4, seed, largest=2) for seed in FRACTIONAL[:2]]
    both = side_by_side(*parts)
    bridged = on_graph([*both.edges, [15, 31]], [*both.cost, 1000], both.charge)
    solution = solved(bridged, "exact")
    assert sizes[0] == 32 and max(sizes[1:]) <= 16
    assert solution.optimal
    assert solution.cost == pytest.approx(sum(map(flow_model_optimum, parts)))


def test_the_optima_proved_with_another_solver(shared_data):
    with (shared_data.parent / "yardstick" / "optima.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert rows
    for row in rows:
        solution = solved(uniform_points(*map(int, row["instance"].split("-")[1:])), "exact", settings=NO_SEARCH)
        assert solution.optimal
        assert solution.cost == pytest.approx(float(row["optimum"]), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_omitted_pairs_are_priced(seed, monkeypatch):
    problem = uniform_points(48, seed)
    complete = solved(on_graph(problem.edges, problem.cost, problem.charge), "exact")
    monkeypatch.setattr(complete_graph, "neighbour_edges", lambda points, count: border_edges(points))
    solution = solved(problem, "exact", settings=NO_SEARCH)
    assert solution.optimal
    assert solution.cost == pytest.approx(complete.cost)


def test_with_too_many_pairs_there_is_a_bound_but_no_claim(monkeypatch):
    problem = uniform_points(48, 0)
    optimum = solved(problem, "exact").cost
    monkeypatch.setattr(complete_graph, "MAX_PAIRS", 30)
    solution = solved(problem, "exact")
    assert 0 < solution.lower_bound < optimum <= solution.cost + 1e-9


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("problem", [uniform_points(96, 0), lattice(9, 0)], ids=["points", "graph"])
def test_with_no_time_there_is_still_a_forest_and_a_bound(problem, method):
    solution = solved(problem, method, time_limit=0)
    assert 0 < solution.lower_bound < solved(problem, "exact").cost <= solution.cost + 1e-9
    assert solution.cost <= solved(problem, "matching").cost + 1e-9


def test_a_failing_linear_solver_proves_nothing(monkeypatch):
    monkeypatch.setattr(relaxation, "solve_covering", lambda *_: None)
    assert not solved(lattice(4, FRACTIONAL[0], largest=2), "exact").optimal


def side_by_side(*problems):
    offsets = np.cumsum([0] + [len(problem.charge) for problem in problems])
    edges = [np.where(part.edges < 0, -1, part.edges + shift) for part, shift in zip(problems, offsets, strict=False)]
    cost, charge = (np.concatenate([getattr(part, name) for part in problems]) for name in ("cost", "charge"))
    return on_graph(np.concatenate(edges), cost, charge)


def test_clusters_are_proved_one_by_one():
    parts = [lattice(side, seed) for seed, side in enumerate([3, 8, 2, 7, 7, 4])]
    solution = solved(side_by_side(*parts), "exact", settings=NO_SEARCH)
    assert solution.optimal
    assert solution.cost == pytest.approx(sum(solved(part, "exact").cost for part in parts))


def test_auto_says_what_ran_and_gives_a_bound_only_for_the_whole():
    small, large = lattice(3, 0), lattice(15, 0)
    reports = [solved(problem, "auto") for problem in (small, large, side_by_side(small, large))]
    assert [(report.method, report.optimal) for report in reports] == [
        ("hils+exact", True),
        ("hils", False),
        ("hils", False),
    ]
    assert reports[1].lower_bound is reports[2].lower_bound is solved(small, "hils", settings=SHORT).lower_bound is None


@pytest.mark.parametrize("rule", RULES)
def test_dual_scaling_raises_the_bound(rule):
    graph = uniform_points(64, 0).graph()
    plain, scaled = (dual_ascent(graph, rule, 0.8, rounds, np.random.default_rng(0), Deadline()) for rounds in (0, 10))
    assert plain.price.sum() < scaled.price.sum()


@pytest.mark.parametrize("whole", [False, True])
def test_repeated_ascents_prove_most_optima_and_nothing_else(whole):
    proofs_found = 0
    for seed in range(12):
        problem = lattice(4, seed, whole=whole)
        graph, best = problem.graph(), solved(problem, "exact")
        for flow in (min_cost_flow(graph), flow_on(graph, best.edge_index, best.flow)):
            if is_proved_by_ascent(graph, flow, np.random.default_rng(0)):
                assert flow_cost(graph, flow) == pytest.approx(best.cost)
                proofs_found += 1
    assert proofs_found >= 6


def test_an_easy_graph_is_proved_without_the_heavy_libraries():
    program = """
import sys
from insar_unwrap import forest
assert forest.solve(forest.Instance.from_graph([[0, 1], [1, -1]], [1, 5], [1, -1]), "auto").optimal
assert not {"ortools", "scipy.spatial"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_long_proof_is_announced_before_it_starts(monkeypatch):
    instance = on_points(np.arange(600).reshape(300, 2), [1, -1] * 150).instance
    assert forest.solve(instance, "exact", time_limit=np.inf, settings=SHORT).optimal
    monkeypatch.setattr(_solve, "_solve_points", None)
    with pytest.raises(UserWarning, match="can take hours"):
        forest.solve(instance, "exact")


@pytest.mark.filterwarnings("default")
def test_the_command_announces_a_long_proof(tmp_path, monkeypatch, capsys):
    def give_up(*_):
        assert "--time-limit 600" in capsys.readouterr().err
        raise MemoryError

    np.savetxt(tmp_path / "many.txt", np.column_stack([np.arange(600).reshape(300, 2), [1, -1] * 150]), "%d")
    monkeypatch.setattr(_solve, "_solve_points", give_up)
    assert main(["solve", str(tmp_path / "many.txt"), "--method", "exact"]) == 1


def test_fixing_removes_most_arcs():
    problem = uniform_points(32, 0)
    duals = dual_ascent(problem.graph(), "random", 0.8, 10, np.random.default_rng(0), Deadline())
    assert surviving_arcs(problem.graph(), duals, solved(problem, "exact").cost).mean() < 0.2


@pytest.mark.parametrize("count", [1, 7, 16, 300])
def test_close_pairs_are_those_of_a_full_comparison(count):
    rng = np.random.default_rng(count)
    xy, (outward, inward) = rng.uniform(0, 10, (count, 2)), rng.normal(1, 1, (2, count))
    inward[3::5] = -np.inf
    shortfall = outward[:, None] + inward - cdist(xy, xy) - np.diag(np.full(count, np.inf))
    expected = np.argwhere(shortfall > 0).tolist()
    assert sorted(close_pairs(xy, outward, inward, len(expected)).tolist()) == expected
    assert not expected or close_pairs(xy, outward, inward, len(expected) - 1) is None
    closest = [pair for pair in expected if pair[1] == shortfall[pair[0]].argmax()]
    assert close_pairs(xy, outward, inward, count, closest_only=True).tolist() == closest


def test_a_dear_edge_does_not_spoil_the_proof():
    problem = on_points([[0, 0], [1, 0], [2, 0], [3, 0], [1e50, 0]], [1, 1, -1, -1, 0], [1e100] * 5)
    solution = solved(problem, "exact", settings=NO_SEARCH)
    assert (solution.cost, solution.optimal) == (3, True)


def test_a_program_that_the_library_rejects_counts_as_unsolved():
    entries = Entries(np.zeros(1, np.int32), np.zeros(1, np.int32), np.ones(1))
    start, allowed = Basis(np.zeros(1, bool), np.ones(1, bool)), np.ones(1, bool)
    assert solve_covering(np.array([3.0]), allowed, entries, start, Deadline()).price.tolist() == [3]
    assert (
        solve_covering(np.array([1e300]), allowed, entries._replace(weight=np.array([1e300])), start, Deadline())
        is None
    )
