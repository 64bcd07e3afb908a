"""The paper's seven neighbourhoods, which deal the vertices of one tree or two into new parts.

A part costs its minimum spanning tree, and the cheapest edge to the border if it is unbalanced. The vertices of the
two trees are numbered from 0, so that a part is the bits of one integer and a move is the part that it proposes.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._graph import Flags, Floats, Graph, Ints, components, find_root
from insar_unwrap.forest._heuristic.cycles import ROUNDING
from insar_unwrap.forest._kernels.scalars import int64
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._trees import tree_flow

NEIGHBOURHOODS = ("relocate", "c_relocate", "swap", "c_swap", "merge", "break", "insert1_break1")
RELOCATE, C_RELOCATE, SWAP, C_SWAP, MERGE, BREAK, INSERT1_BREAK1 = range(7)

# Each move costs two spanning trees, so larger pairs of trees are left to the moves that cost one path.
MAX_VERTICES = 24
MAX_EDGES = 256
MAX_MOVES = 512

Bits = NDArray[np.int64]


class _Trees(NamedTuple):
    """Each tree goes by its lowest vertex."""

    of: Ints  # for each vertex
    first: Ints  # the vertices of tree t are member[first[t]:first[t + 1]]
    member: Ints
    cost: Floats
    is_new: Flags  # its moves have not been tried yet
    is_changed: Flags  # in this pass, so its entries are out of date
    partner: Ints  # the last tree that it was paired with


class _Pair(NamedTuple):
    """One tree or two as a small graph, with its edges in order of cost."""

    number: Ints  # for each vertex of the graph; -1 outside the pair
    charge: Ints
    exit_arc: Ints  # the cheapest arc to the border, or -1
    exit_cost: Floats
    one: Ints
    other: Ints
    arc: Ints
    cost: Floats
    # Working space of `_span_part`.
    group: Ints
    net: Ints
    gate: Ints
    spans: Flags
    moves: Bits


def search_neighbourhoods(
    graph: Graph, flow: Ints, seeds: Flags, names: Collection[str], rng: np.random.Generator, deadline: Deadline
) -> Ints:
    """Apply improving moves until none is left, beginning with the trees that hold an arc marked in `seeds`."""
    kinds = np.array([kind for kind, name in enumerate(NEIGHBOURHOODS) if name in names], np.int64)
    if len(kinds) == 0:
        return flow
    vertices, tails = graph.border, graph.tail
    pair = _new_pair(vertices + 1)
    while seeds.any() and not deadline.passed:
        arcs = np.flatnonzero(flow > 0)
        tree = components(vertices, tails[arcs], graph.head[arcs])
        trees = _Trees(
            of=tree,
            first=np.append(0, np.cumsum(np.bincount(tree, minlength=vertices))).astype(np.int32),
            member=np.argsort(tree, kind="stable").astype(np.int32),
            cost=np.bincount(tree[np.minimum(tails[arcs], graph.head[arcs])], graph.cost[arcs], vertices).astype(float),
            is_new=np.bincount(tree[tails[seeds & (tails < vertices)]], minlength=vertices) > 0,
            is_changed=np.zeros(vertices, np.bool_),
            partner=np.full(vertices, -1, np.int32),
        )
        chosen = np.zeros(len(flow), np.bool_)
        _improve_pairs(graph, trees, rng.permutation(np.unique(tree)), kinds, pair, chosen)
        is_changed = np.append(trees.is_changed[tree], False)
        seeds = is_changed[tails] | is_changed[graph.head]
        flow = tree_flow(graph, np.flatnonzero(chosen | ((flow > 0) & ~seeds)).astype(np.int32))
    return flow


def _new_pair(vertices: int) -> _Pair:
    charge, exit_arc, group, net, gate = np.zeros((5, MAX_VERTICES), np.int32)
    one, other, arc = np.zeros((3, MAX_EDGES), np.int32)
    number, exit_cost, cost = np.full(vertices, -1, np.int32), np.zeros(MAX_VERTICES), np.zeros(MAX_EDGES)
    spans, moves = np.zeros(MAX_EDGES, np.bool_), np.zeros(MAX_MOVES, np.int64)
    return _Pair(number, charge, exit_arc, exit_cost, one, other, arc, cost, group, net, gate, spans, moves)


@kernel
def _improve_pairs(graph: Graph, trees: _Trees, order: Ints, kinds: Bits, pair: _Pair, chosen: Flags) -> None:
    """Try each new tree alone and with each tree that an edge leads to, and mark the arcs of the new parts."""
    for tree in order:
        size = trees.first[tree + 1] - trees.first[tree]
        if not trees.is_new[tree] or size > MAX_VERTICES:
            continue
        trees.is_new[tree] = False
        for vertex in trees.member[trees.first[tree] : trees.first[tree + 1]]:
            for arc in range(graph.first[vertex], graph.first[vertex + 1]):
                other = trees.of[graph.head[arc]] if graph.head[arc] < len(trees.of) else tree
                # A new neighbour tries this pair in its own turn.
                if trees.is_changed[tree] or trees.is_changed[other] or trees.is_new[other]:
                    continue
                fits = other == tree or size + trees.first[other + 1] - trees.first[other] <= MAX_VERTICES
                if fits and trees.partner[other] != tree:
                    trees.partner[other] = tree
                    if _improve_pair(graph, trees, tree, other, kinds, pair, chosen):
                        trees.is_changed[tree] = trees.is_changed[other] = True


@subkernel
def _improve_pair(graph: Graph, trees: _Trees, tree: int, other: int, kinds: Bits, pair: _Pair, chosen: Flags) -> bool:
    size, edges = _load_pair(graph, trees, tree, other, pair)
    own, everything = (1 << (trees.first[tree + 1] - trees.first[tree])) - 1, (1 << size) - 1
    to_beat = (trees.cost[tree] + (trees.cost[other] if other != tree else 0.0)) * (1 - ROUNDING)
    for kind in kinds:
        if (kind == BREAK) != (other == tree):
            continue
        for part in pair.moves[: _list_moves(pair, size, edges, own, kind)]:
            cost = _span_part(pair, size, edges, part)
            if cost < to_beat and cost + _span_part(pair, size, edges, everything ^ part) < to_beat:
                _choose_part(pair, size, edges, part, chosen)
                _choose_part(pair, size, edges, everything ^ part, chosen)
                return True
    return False


@subkernel
def _load_pair(graph: Graph, trees: _Trees, tree: int, other: int, pair: _Pair) -> tuple[int, int]:
    """Returns the numbers of vertices and of edges. Each edge is met from its later end."""
    size = edges = 0
    for which in range(1 if other == tree else 2):
        loaded = other if which else tree
        for vertex in trees.member[trees.first[loaded] : trees.first[loaded + 1]]:
            pair.charge[size], pair.exit_arc[size], pair.exit_cost[size] = graph.charge[vertex], -1, np.inf
            for arc in range(graph.first[vertex], graph.first[vertex + 1]):
                head, cost = graph.head[arc], graph.cost[arc]
                if head == len(trees.of) and cost < pair.exit_cost[size]:
                    pair.exit_arc[size], pair.exit_cost[size] = arc, cost
                elif pair.number[head] >= 0 and edges < MAX_EDGES:
                    slot = edges
                    while slot > 0 and pair.cost[slot - 1] > cost:
                        pair.one[slot], pair.other[slot] = pair.one[slot - 1], pair.other[slot - 1]
                        pair.arc[slot], pair.cost[slot] = pair.arc[slot - 1], pair.cost[slot - 1]
                        slot -= 1
                    pair.one[slot], pair.other[slot], pair.arc[slot], pair.cost[slot] = (
                        pair.number[head],
                        size,
                        arc,
                        cost,
                    )
                    edges += 1
            pair.number[vertex] = size
            size += 1
    for loaded in (tree, other):
        for vertex in trees.member[trees.first[loaded] : trees.first[loaded + 1]]:
            pair.number[vertex] = -1
    return size, edges


@subkernel
def _span_part(pair: _Pair, size: int, edges: int, part: int) -> float:
    """The cost of `part`. Leaves its edges in `spans`, and the charge and way out of each piece in `net` and `gate`."""
    for vertex in range(size):
        pair.group[vertex] = pair.gate[vertex] = vertex
        pair.net[vertex] = pair.charge[vertex] * (part >> vertex & 1)
    total = 0.0
    for edge in range(edges):
        pair.spans[edge] = False
        if part >> pair.one[edge] & part >> pair.other[edge] & 1:
            root, joined = find_root(pair.group, pair.one[edge]), find_root(pair.group, pair.other[edge])
            if root != joined:
                pair.group[joined], pair.spans[edge] = root, True
                pair.net[root], pair.net[joined] = pair.net[root] + pair.net[joined], 0
                if pair.exit_cost[pair.gate[joined]] < pair.exit_cost[pair.gate[root]]:
                    pair.gate[root] = pair.gate[joined]
                total += pair.cost[edge]
    for vertex in range(size):
        if pair.net[vertex] != 0:
            total += pair.exit_cost[pair.gate[vertex]]
    return total


@subkernel
def _choose_part(pair: _Pair, size: int, edges: int, part: int, chosen: Flags) -> None:
    _span_part(pair, size, edges, part)
    for edge in range(edges):
        if pair.spans[edge]:
            chosen[pair.arc[edge]] = True
    for vertex in range(size):
        if pair.net[vertex] != 0:
            chosen[pair.exit_arc[pair.gate[vertex]]] = True


@subkernel
def _list_moves(pair: _Pair, size: int, edges: int, own: int, kind: int) -> int:
    """Fill `pair.moves` with what becomes of the part `own` under each move of one kind. Returns their number."""
    count = int64(0)
    if kind == MERGE:
        return _add_move(pair, count, (1 << size) - 1)
    if kind in (BREAK, INSERT1_BREAK1):
        _span_part(pair, size, edges, (1 << size) - 1)
        for edge in range(edges - 1, -1, -1):
            if pair.spans[edge] and (kind == BREAK or count == 0):
                count = _add_move(pair, count, _side_of(pair, edges, edge))
        return count
    facing = 0  # the vertices with a neighbour in the other tree
    for edge in range(edges):
        if (own >> pair.one[edge] ^ own >> pair.other[edge]) & 1:
            facing |= 1 << pair.one[edge] | 1 << pair.other[edge]
    if kind in (RELOCATE, SWAP):
        for vertex in range(size):
            if facing >> vertex & 1 and kind == RELOCATE:
                count = _add_move(pair, count, own ^ 1 << vertex)
            elif (facing & own) >> vertex & 1:
                for second in range(size):
                    if (facing & ~own) >> second & 1 and pair.charge[second] == pair.charge[vertex]:
                        count = _add_move(pair, count, own ^ 1 << vertex ^ 1 << second)
        return count
    for edge in range(edges):
        couple = _couple(pair, edge, facing)
        if couple != 0 and kind == C_RELOCATE and (couple & own == 0 or couple & own == couple):
            count = _add_move(pair, count, own ^ couple)
        elif couple != 0 and kind == C_SWAP and couple & own == couple:
            for second in range(edges):
                swapped = _couple(pair, second, facing)
                if swapped != 0 and swapped & own == 0:
                    count = _add_move(pair, count, own ^ couple ^ swapped)
    return count


@subkernel
def _add_move(pair: _Pair, count: int, part: int) -> int:
    if count == MAX_MOVES:
        return count
    pair.moves[count] = part
    return count + 1


@subkernel
def _couple(pair: _Pair, edge: int, facing: int) -> int:
    """The ends of `edge` if their signs are opposite and one of them is `facing`; otherwise 0."""
    ends = 1 << pair.one[edge] | 1 << pair.other[edge]
    return int(ends) if ends & facing and pair.charge[pair.one[edge]] * pair.charge[pair.other[edge]] < 0 else 0


@subkernel
def _side_of(pair: _Pair, edges: int, removed: int) -> int:
    """The vertices that the spanning tree still joins to one end of the edge `removed`."""
    side, before = 1 << pair.one[removed], 0
    while side != before:
        before = side
        for edge in range(edges):
            ends = 1 << pair.one[edge] | 1 << pair.other[edge]
            if pair.spans[edge] and edge != removed and side & ends:
                side |= ends
    return int(side)
