"""A covering linear program in OR-Tools, which grows by rows and columns and is solved again from its last basis."""

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp
from scipy import sparse

from insar_unwrap.forest._graph import Flags, Floats
from insar_unwrap.forest._limits import Deadline

# Presolve would throw the basis away.
_GLOP_PARAMETERS = "use_preprocessing: false use_dual_simplex: true use_scaling: false"


class CoveringProgram:
    """Minimise cost @ x such that each row of ones sums to at least 1, with x >= 0.

    One extra column of cost `ceiling` covers every row, so that there is always a solution and always prices.
    """

    def __init__(self, ceiling: float) -> None:
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._solver.SetSolverSpecificParametersAsString(_GLOP_PARAMETERS)
        self._last_resort = self._solver.NumVar(0, np.inf, "")
        self._solver.Objective().SetCoefficient(self._last_resort, ceiling)
        self._columns: list[pywraplp.Variable] = []
        self._rows: list[pywraplp.Constraint] = []
        self._allowed = np.zeros(0, np.bool_)
        self._forced = np.zeros(0, np.bool_)

    def add_rows(self, matrix: sparse.csr_array) -> None:
        for columns in np.split(matrix.indices, matrix.indptr[1:])[:-1]:
            row = self._solver.Constraint(1, np.inf)
            row.SetCoefficient(self._last_resort, 1)
            for column in columns.tolist():
                row.SetCoefficient(self._columns[column], 1)
            self._rows.append(row)

    def add_columns(self, cost: Floats, matrix: sparse.csr_array) -> None:
        by_column = matrix.tocsc()
        objective = self._solver.Objective()
        for weight, rows in zip(cost.tolist(), np.split(by_column.indices, by_column.indptr[1:]), strict=False):
            column = self._solver.NumVar(0, np.inf, "")
            objective.SetCoefficient(column, weight)
            for row in rows.tolist():
                self._rows[row].SetCoefficient(column, 1)
            self._columns.append(column)
        self._allowed = np.append(self._allowed, np.ones(len(cost), np.bool_))
        self._forced = np.append(self._forced, np.zeros(len(cost), np.bool_))

    def restrict(self, allowed: Flags, forced: Flags) -> None:
        """Hold the columns not `allowed` at 0, and those `forced` at 1 or more."""
        for column in np.flatnonzero((allowed != self._allowed) | (forced != self._forced)):
            self._columns[column].SetBounds(float(forced[column]), np.inf if allowed[column] else 0.0)
        self._allowed, self._forced = allowed, forced

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats] | None:
        """The value of each column and the price of each row, or None if time ran out or the solver failed."""
        deadline.impose_on(self._solver)
        if self._solver.Solve() != pywraplp.Solver.OPTIMAL:
            return None
        response = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(response)
        return np.array(response.variable_value)[1:], np.array(response.dual_value).clip(min=0)
