"""The part of the formulation that is in the linear program at some moment. It never changes, so nodes can share it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap.forest._exact.cuts import Cuts, Entries, crossings
from insar_unwrap.forest._exact.linear_program import Basis
from insar_unwrap.forest._graph import Flags, Graph, Ints

# A cut leaves after so many solutions in a row without a price, and a column after so many in which it is dear.
IDLE_CUT, IDLE_COLUMN = 3, 8


class Program(NamedTuple):
    """The rows are the `demands` and then the `cuts`. After the `columns` comes one that covers every row.

    That last resort is dearer than any forest. With it there is always a solution, and always prices.
    """

    demands: tuple[Ints, ...]  # groups of arcs, one of which a branch has required
    cuts: Cuts
    columns: Ints
    basis: Basis
    cut_idle: Ints
    column_idle: Ints

    @staticmethod
    def starting(cuts: Cuts, columns: Ints) -> Program:
        basis = Basis(np.zeros(len(columns) + 1, np.bool_), np.ones(len(cuts.sign), np.bool_))
        return Program((), cuts, columns, basis, np.zeros_like(cuts.sign), np.zeros_like(columns))

    def entries(self, graph: Graph) -> Entries:
        of_cuts, rows = crossings(graph, self.cuts, self.columns), len(self.basis.rows)
        parts = [of_cuts._replace(row=of_cuts.row + len(self.demands))]
        for row, arcs in enumerate(self.demands):
            places = np.flatnonzero(np.isin(self.columns // 2, arcs)).astype(np.int32)
            parts.append(Entries(np.full_like(places, row), places, np.ones(len(places))))
        parts.append(Entries(np.arange(rows, dtype=np.int32), np.full(rows, len(self.columns)), np.ones(rows)))
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def with_demand(self, arcs: Ints) -> Program:
        basis = Basis(self.basis.columns, np.append(True, self.basis.rows))
        return self._replace(demands=(arcs, *self.demands), basis=basis)

    def with_cuts(self, cuts: Cuts) -> Program:
        basis = Basis(self.basis.columns, np.append(self.basis.rows, np.ones(len(cuts.sign), np.bool_)))
        idle = np.append(self.cut_idle, np.zeros_like(cuts.sign))
        return self._replace(cuts=Cuts.joined(self.cuts, cuts), basis=basis, cut_idle=idle)

    def with_columns(self, columns: Ints) -> Program:
        basis = Basis(np.append(np.zeros(len(columns), np.bool_), self.basis.columns), self.basis.rows, True)
        idle = np.append(np.zeros_like(columns), self.column_idle)
        return self._replace(columns=np.append(columns, self.columns), basis=basis, column_idle=idle)

    def aged(self, is_priced: Flags, is_cheap: Flags) -> Program:
        """Without the cuts and columns that have been idle too long, as far as the basis can spare them."""
        cut_idle, column_idle = (self.cut_idle + 1) * ~is_priced, (self.column_idle + 1) * ~is_cheap
        demands = len(self.demands)
        rows = ~self.basis.rows | np.append(np.ones(demands, np.bool_), cut_idle < IDLE_CUT)
        columns = self.basis.columns | np.append(column_idle < IDLE_COLUMN, True)
        return Program(
            self.demands,
            self.cuts.take(rows[demands:]),
            self.columns[columns[:-1]],
            Basis(self.basis.columns[columns], self.basis.rows[rows]),
            cut_idle[rows[demands:]],
            column_idle[columns[:-1]],
        )

    def renumbered(self, new_arc: Ints) -> Program:
        """For a graph with the same vertices, in which each arc is `new_arc`, or missing where that is -1."""
        arcs = new_arc[self.columns // 2]
        basis = Basis(self.basis.columns[np.append(arcs >= 0, True)], self.basis.rows)
        columns = (2 * arcs + self.columns % 2)[arcs >= 0]
        return self._replace(columns=columns, basis=basis, column_idle=self.column_idle[arcs >= 0])
