"""The whole cycles of every piece of every pair, from one linear program.

Moving a piece against its neighbour costs what their link says. Leaving a loop open costs its samples. The cheapest
answer is found twice, the second time with a handicap on the moves of the first. A move that does not survive the
handicap was little better than a guess, and is not made: the pair then stays as it was alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from insar_unwrap._network.graph import Loop
from insar_unwrap._network.pieces import Pieces
from insar_unwrap._types import Array

# In log-odds, for each link that is changed. With 0, twice as many random networks come out worse than their pairs
# alone. With 2, fewer errors are mended and no less harm is done.
_HANDICAP = 1.0
# The weight of a sample beside a piece, against one within it. It falls with the square of the distance to the least
# weight, which still levels a pair that has no label.
_BESIDE_PIECE, _LEAST_WEIGHT = 0.3, 1e-3


class Placement(NamedTuple):
    """Whole cycles for each piece of one pair."""

    closing: Array  # those that close the loops best
    applied: Array  # those that are made
    is_undecided: Array  # the two answers differ

    def shifted(self, cycles: int) -> Placement:
        return self._replace(closing=self.closing + cycles, applied=self.applied + cycles)


class Equations(NamedTuple):
    """Equations `matrix @ x = targets`, each with a cost for every unit by which it is missed."""

    matrix: scipy.sparse.csr_array
    targets: Array
    cost_above: Array
    cost_below: Array


def place_pieces(phase: Array, pieces: Sequence[Pieces], says: Array, loops: Sequence[Loop]) -> list[Placement]:
    """Place the pieces of all pairs.

    `phase` holds the (pair, row, col) samples in radians, without their bias. `says` has the same shape, and is each
    sample's share of a full say, from 0 to 1.
    """
    starts = np.cumsum([0, *(len(own.labels) for own in pieces)])
    distances = np.array([own.distance for own in pieces])
    weights = says * np.where(distances == 0, 1, _BESIDE_PIECE / (1 + distances) ** 2 + _LEAST_WEIGHT)
    of_links = [_link_equations(own, start, starts[-1]) for own, start in zip(pieces, starts, strict=False)]
    of_loops = [_loop_equations(loop, phase, weights, pieces, starts) for loop in loops]
    equations = _stacked([*of_links, *of_loops])

    best = np.rint(least_deviations(equations))
    is_link = np.arange(len(equations.targets)) < sum(len(own.targets) for own in of_links)
    handicap = _HANDICAP * (is_link & (equations.matrix @ best != 0))
    second = best
    if handicap.any():
        costs = {"cost_above": equations.cost_above + handicap, "cost_below": equations.cost_below + handicap}
        second = np.rint(least_deviations(equations._replace(**costs)))
    by_pair = (np.split(cycles.astype(np.int32), starts[1:-1]) for cycles in (best, second))
    return list(map(_agreed, *by_pair))


def least_deviations(equations: Equations) -> Array:
    """The x that misses the equations at the least cost. The dual program is solved, which has no slack variables."""
    unknowns = equations.matrix.shape[1]
    if not len(equations.targets):
        return np.zeros(unknowns)
    solution = scipy.optimize.linprog(
        equations.targets,
        A_eq=equations.matrix.T,
        b_eq=np.zeros(unknowns),
        bounds=np.column_stack([-equations.cost_below, equations.cost_above]),
        method="highs-ds",
    )
    if not solution.success:
        raise RuntimeError(f"the linear program of the network failed: {solution.message}")
    values: Array = solution.eqlin.marginals
    return values


def equations_of(unknowns: Array, signs: Sequence[int], count: int) -> scipy.sparse.csr_array:
    """The matrix of equations that each add up one row of `unknowns` with these signs, among `count` unknowns."""
    row_starts = np.arange(len(unknowns) + 1) * len(signs)
    entries = np.tile(np.array(signs, float), len(unknowns))
    return scipy.sparse.csr_array((entries, unknowns.ravel(), row_starts), shape=(len(unknowns), count))


def _agreed(best: Array, second: Array) -> Placement:
    """Each piece moves against the pair's largest only as far as both answers move it."""
    level = best[0]
    moves = np.array([best - level, second - second[0], np.zeros_like(best)])
    return Placement(best, level + np.median(moves, axis=0).astype(np.int32), moves[0] != moves[1])


def _link_equations(pieces: Pieces, start: int, count: int) -> Equations:
    """Linked pieces should move together."""
    links = pieces.links
    matrix = equations_of(start + np.column_stack([links.second, links.first]), [1, -1], count)
    return Equations(matrix, np.zeros(len(links.first)), links.raising, links.lowering)


def _loop_equations(loop: Loop, phase: Array, weights: Array, pieces: Sequence[Pieces], starts: Array) -> Equations:
    """Pieces that lie on each other should close the loop. Samples that ask for the same thing make one equation."""
    lacking = -np.rint(loop.closure(phase) / math.tau)
    weight = weights[loop.members].prod(axis=0)
    is_used = ~np.isnan(lacking) & (weight > _LEAST_WEIGHT / 2)
    columns = [pieces[pair].nearest[is_used] for pair in loop.members]
    rows, which = distinct_rows([*columns, lacking[is_used].astype(np.int64)])
    costs = np.bincount(which, weight[is_used], len(rows))
    matrix = equations_of(starts[loop.members] + rows[:, :-1], loop.signs, starts[-1])
    return Equations(matrix, rows[:, -1].astype(float), costs, costs)


def distinct_rows(columns: Sequence[Array]) -> tuple[Array, Array]:
    """The distinct rows of a table that is given as columns of whole numbers, and which of them each row is.

    This is `np.unique(axis=0)`, but quick where rows repeat in runs, as those of a raster do.
    """
    starts_run = np.zeros(len(columns[0]), bool)
    starts_run[:1] = True
    for column in columns:
        starts_run[1:] |= column[1:] != column[:-1]
    starts = np.flatnonzero(starts_run)
    runs = np.array([column[starts] for column in columns], np.int64)
    order = np.lexsort(runs[::-1])
    runs = runs[:, order]
    is_new = np.ones(len(starts), bool)
    is_new[1:] = (runs[:, 1:] != runs[:, :-1]).any(axis=0)
    which = np.empty(len(starts), np.int32)
    which[order] = np.cumsum(is_new) - 1
    return runs[:, is_new].T, which.repeat(np.diff(starts, append=len(starts_run)))


def _stacked(parts: Sequence[Equations]) -> Equations:
    matrices, *vectors = zip(*parts, strict=True)
    return Equations(scipy.sparse.vstack(matrices, "csr"), *map(np.concatenate, vectors))
