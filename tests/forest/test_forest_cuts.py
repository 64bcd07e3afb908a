"""The constraints and their separation, against full enumeration."""

import itertools

import numpy as np
import pytest
from forest_kit import lattice, on_graph, uniform_points

from insar_unwrap.forest._exact.cuts import ANY, SEVERAL, UNIT, Cuts, Duals, column_costs, columns_of, crossings
from insar_unwrap.forest._exact.frontier import swept_sets
from insar_unwrap.forest._exact.separation import Separator
from insar_unwrap.forest._exact.set_search import Wanted, searched_sets
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._trees import tree_flow


def subsets(count):
    return np.array(list(itertools.product([False, True], repeat=count))[1:])


def every_cut(graph):
    inside = subsets(graph.border)
    sets = Cuts.from_sizes(inside.sum(axis=1), np.nonzero(inside)[1], np.ones(len(inside)))
    return Cuts.joined(sets, sets._replace(kind=0 * sets.kind + UNIT)).fitted_to(graph.charge)


def matrix_of(graph, cuts, columns):
    entries, matrix = crossings(graph, cuts, columns), np.zeros((len(cuts.sign), len(columns)))
    matrix[entries.row, entries.column] = entries.weight
    return matrix


@pytest.mark.parametrize("largest", [1, 3])
def test_every_forest_satisfies_every_cut(largest):
    graph, rng = lattice(3, 1, largest).graph(), np.random.default_rng(0)
    cuts = every_cut(graph)
    assert {UNIT, ANY, SEVERAL} <= set(cuts.kind)
    for _ in range(50):
        flow = tree_flow(graph, rng.permutation(graph.edge_arc))
        assert matrix_of(graph, cuts, columns_of(flow)).sum(axis=1).min() == pytest.approx(1)


def test_prices_come_off_the_columns_that_count_and_stay_within_what_surrounds_their_ends():
    graph = uniform_points(8, 0).graph()
    cuts = every_cut(graph)
    duals = Duals(cuts, np.random.default_rng(0).random(len(cuts.sign)))
    paid = duals.price @ matrix_of(graph, cuts, np.arange(2 * len(graph.head)))
    assert column_costs(graph, duals) == pytest.approx(np.repeat(graph.cost, 2) - paid)
    for cut in range(len(cuts.sign)):
        one = Duals(cuts.take([cut]), np.ones(1))
        most = one.around(9, 1)[graph.tail] + one.around(9, -1)[graph.head]
        assert (column_costs(graph, one) >= np.repeat(graph.cost - most, 2)).all()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("charges", [(1, 99), (2, 99), (1, 1)])
def test_the_searches_find_sets_as_wanted_and_the_sweep_finds_the_best_connected_one(charges, sign):
    inside, found_any = np.pad(subsets(10), ((0, 0), (0, 1))), 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        arcs = np.column_stack([np.arange(30) % 10, rng.integers(-1, 10, 30)])
        arcs = arcs[arcs[:, 0] != arcs[:, 1]]
        support = on_graph([*arcs, [0, -1]], rng.uniform(0.05, 0.5, len(arcs) + 1), [0] * 10).graph()
        support = support._replace(charge=np.append(rng.choice([1, -1], 10), 0).astype("i4"))
        tails, heads = (support.tail[support.edge_arc], support.head[support.edge_arc])[::sign]
        crossing = (inside[:, tails] & ~inside[:, heads]) @ support.cost[support.edge_arc]
        charge = sign * inside @ support.charge
        crossing[(charge < charges[0]) | (charge > charges[1])] = np.inf
        wanted, seeds = Wanted(*charges, 0.99), Cuts.singletons(support.charge)
        swept = swept_sets(support, sign, wanted, 4096, rng)
        searched = searched_sets(support, seeds.take(seeds.sign == sign), wanted, rng)
        values = [crossing[sets.sums(2 ** np.arange(9, -1, -1)) - 1] for sets in (swept, searched)]
        assert (np.concatenate(values) < 0.99).all()
        linked = np.eye(11)
        linked[tails, heads] = linked[heads, tails] = 1
        reach = np.linalg.matrix_power(linked * inside[:, None] * inside[:, :, None], 16) > 0
        is_connected = reach.sum(axis=(1, 2)) == inside.sum(axis=1) ** 2
        assert values[0].min(initial=0.99) <= crossing[is_connected].min(initial=0.99) + 1e-12
        found_any += len(values[1]) > 0
    assert found_any >= 3


def test_a_fractional_point_that_is_connected_is_cut_off():
    # Two charges lean on one opposite charge, and only half a unit leaves the three of them.
    graph = on_graph([[0, 2], [1, 2], [2, 3], [5, 3], [5, 4]], [1] * 5, [1, 1, -1, -1, -1, 1]).graph()
    columns, value = 2 * graph.edge_arc, np.array([1, 1, 0.5, 1, 1])
    cuts = Separator(graph, np.random.default_rng(0), Deadline()).violated(columns, value, Cuts.blank(0, 0), (ANY,), 64)
    assert [0, 1, 2] in [sorted(members) for members in np.split(cuts.member, cuts.first)]
    assert set(matrix_of(graph, cuts, columns) @ value) == {0.5}
