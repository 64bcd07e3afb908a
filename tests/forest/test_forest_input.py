import doctest
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from insar_unwrap import InputError, forest
from insar_unwrap.forest import Instance, Settings, _solve

PAIR = Instance.from_points([[0, 0], [3, 4]], [1, -1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Instance.from_points([[0, 0]], [1]), "charge sums to +1 and there is no border"),
        (lambda: Instance.from_points([[0, 0, 0]], [0]), "xy has shape (1, 3)"),
        (lambda: Instance.from_points([[0, 0], [1]], [0, 0]), "xy is not a rectangular array"),
        (lambda: Instance.from_points([[0, np.nan]], [0]), "xy[0, 1] is nan"),
        (lambda: Instance.from_points([[0, 0]], [0.5]), "charge[0] is 0.5"),
        (lambda: Instance.from_points([[0, 0]], ["1"]), "charge has dtype <U1"),
        (lambda: Instance.from_points([[0, 0]], [2**40], [1]), "charge has magnitudes that sum to"),
        (lambda: Instance.from_points([[0, 0]], [1], [-1]), "border_distance[0] is -1.0"),
        (lambda: Instance.from_points([[0, 0]], [1], [np.nan]), "border_distance[0] is nan"),
        (lambda: Instance.from_graph([[0, 2]], [1], [1, -1]), "edges[0, 1] is 2"),
        (lambda: Instance.from_graph([[-1, 0]], [1], [1]), "edges[0, 0] is -1"),
        (lambda: Instance.from_graph([[0, 1]], [-1], [1, -1]), "cost[0] is -1.0"),
        (lambda: Instance.from_graph([[0, 1]], [1, 1], [1, -1]), "cost has shape (2,)"),
        (lambda: Instance.from_graph([[0, -1]], [1], [1, -1]), "vertex 1 in a part of net charge -1"),
        (lambda: forest.solve("points.txt"), "instance is a str"),
        (lambda: forest.solve(PAIR, "best"), "method is 'best'"),
        (lambda: forest.solve(PAIR, seed=-1), "seed is -1"),
        (lambda: forest.solve(PAIR, seed=None), "seed is None"),
        (lambda: forest.solve(PAIR, time_limit=np.nan), "time_limit is nan"),
        (lambda: forest.solve(PAIR, time_limit="2"), "time_limit is '2'"),
        (lambda: forest.solve(PAIR, settings={}), "settings is a dict"),
        (lambda: Settings(starts=()), "starts is empty"),
        (lambda: Settings(operators="swap"), "operators is 'swap'"),
        (lambda: Settings(operators=("2-opt",)), "operators is ('2-opt',)"),
        (lambda: Settings(ascent_rule="best"), "ascent_rule is 'best'"),
        (lambda: Settings(partition_every=0), "partition_every is 0"),
        (lambda: Settings(sweeps=1.5), "sweeps is 1.5"),
        (lambda: Settings(scaling_factor=2), "scaling_factor is 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=re.escape(message)):
        call()


@pytest.mark.parametrize("method", forest.METHODS)
@pytest.mark.parametrize("instance", [Instance.from_points([], []), Instance.from_graph([], [], [])])
def test_nothing_to_solve(instance, method):
    solution = forest.solve(instance, method)
    assert (solution.edges.shape, solution.cost, solution.trees, solution.optimal) == ((0, 2), 0, 0, True)


@pytest.mark.parametrize("method", forest.METHODS)
def test_one_residue_goes_to_the_border(method):
    solution = forest.solve(Instance.from_points([[5, 5]], [-2], [3]), method, time_limit=np.inf)
    assert (solution.edges.tolist(), solution.flow.tolist(), solution.cost) == ([[0, -1]], [-2], 3)


def test_an_instance_keeps_its_own_copy():
    edges, cost, charge = np.array([[0, 1]], np.int32), np.array([2.0]), np.array([1, -1], np.int32)
    instance = Instance.from_graph(edges, cost, charge)
    edges[:], cost[:], charge[:] = 7, 7, 7
    assert forest.solve(instance, "auto").cost == 2


def test_the_example_of_solve():
    assert doctest.testmod(_solve) == (0, 3)


def read(folder, content):
    (folder / "points.txt").write_bytes(content.encode() if isinstance(content, str) else content)
    return forest.read_instance(folder / "points.txt")


@pytest.mark.parametrize(
    "content",
    [
        "1 2 1 1\n7.5 4 -1 2.5\n",
        "# two points\nborder 0 0 10 10\n\n1\t2\t+1  # first\n7.5\t4\t−1",
        "\ufeffx,y,charge,border_distance\r\n1,2,1,1\r\n75e-1,4,-1.0,2.5\r\n,,,\r\n",
        'My residues\n"Charge";"Border distance";"X";"Y"\n1;1;1;2\n-1;2.5;7.5;4\n',
        "1 2 1 1\n7.5 4 -1 2.5\n".encode("utf-16"),
    ],
)
def test_ways_to_write_the_same_file(tmp_path, content):
    instance = read(tmp_path, content)
    assert instance.xy.tolist() == [[1, 2], [7.5, 4]]
    assert instance.charge.tolist() == [1, -1]
    assert instance.border_distance.tolist() == [1, 2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no points"),
        ("0 0 1\n\n1 one -1\n", "line 3: y is 'one'"),
        ("0 0 1\n1 1\n", "line 2: 2 values where 3 were expected"),
        ("0,0,0\n#DIV/0!,1,0\n", "line 2: x is '#DIV/0!'"),
        ("0 0 0.5\n", "line 1: charge is 0.5"),
        ("0;0;1\n1,5;1;-1\n", "line 2: x is '1,5', which is not a number; use a decimal point"),
        ("0 0 1 -2\n", "line 1: border_distance is -2"),
        ("0 inf 1 2\n", "line 1: y is inf"),
        ("0 0 1\n", "the charges sum to +1"),
        ("border 0 0 1\n0 0 1\n", "line 1: this is not a rectangle"),
        ("border 0 0 1 1\n0 0 1\n2 0 1\n", "line 3: the point is outside the border"),
        ("border 0 0 1 1\n0 0 1 1\n", "line 1: the border is given twice"),
        ("x y charge colour\n", "line 1: a column is repeated or unknown"),
    ],
)
def test_a_malformed_file_is_reported_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, content)


WORDS = ["0", "1", "-1", "2.5", "1e400", "inf", "nan", "border", "x", "y", "charge", "#", '"', " ", ",", ";", "\n"]


@given(st.lists(st.sampled_from(WORDS), max_size=20).map(" ".join) | st.binary(max_size=40))
def test_any_file_gives_an_instance_or_an_input_error(tmp_path, content):
    try:
        instance = read(tmp_path, content)
    except InputError as error:
        assert "points.txt" in str(error)
    else:
        assert forest.solve(instance, "auto").cost < np.inf
