"""A covering linear program, solved by GLOP in OR-Tools from a given basis.

This uses MathOpt, since the older interface can neither start from a basis nor drop a row.
"""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap.forest import _ortools
from insar_unwrap.forest._exact.cuts import Entries
from insar_unwrap.forest._graph import Flags, Floats
from insar_unwrap.forest._limits import Deadline

# A longer time limit than this, in seconds, would not fit in the message.
_LONGEST_LIMIT = 1e9


class Basis(NamedTuple):
    """Which columns are basic, and which rows have a basic slack. The solver mends one that is inconsistent."""

    columns: Flags
    rows: Flags
    is_feasible: bool = False  # it was optimal before columns were added, so the primal simplex can go on from it


class Optimum(NamedTuple):
    value: Floats  # of each column
    price: Floats  # of each row
    basis: Basis


def solve_covering(cost: Floats, allowed: Flags, entries: Entries, start: Basis, deadline: Deadline) -> Optimum | None:
    """Minimise cost @ x such that each row sums to at least 1, with x >= 0, and x = 0 where it is not `allowed`.

    Returns None if time ran out or the solver failed.
    """
    mathopt, parameters = _ortools.mathopt, _ortools.mathopt.SolveParameters()
    # Presolve would throw the basis away, and the weights need no scaling.
    parameters.glop.use_preprocessing = parameters.glop.use_scaling = False
    parameters.glop.use_dual_simplex = not start.is_feasible
    if deadline.is_set:
        parameters.time_limit = timedelta(milliseconds=int(1000 * min(deadline.remaining, _LONGEST_LIMIT)) + 1)
    model = mathopt.Model.from_model_proto(_model(cost, allowed, entries, len(start.rows)))
    starting = mathopt.ModelSolveParameters(initial_basis=_basis(start, allowed, model))
    # Each value that is returned becomes a Python object, so only those that are needed are asked for.
    starting.variable_values_filter = starting.dual_values_filter = mathopt.SparseVectorFilter(skip_zero_values=True)
    starting.reduced_costs_filter = mathopt.SparseVectorFilter(filtered_items=())
    try:
        result = mathopt.solve(model, mathopt.SolverType.GLOP, params=parameters, model_params=starting)
    except (RuntimeError, ValueError, AssertionError, AttributeError):
        # A numerical failure is any of the first three. Some releases raise the last as they choose between them.
        return None
    if result.termination.reason != mathopt.TerminationReason.OPTIMAL:
        return None
    found, basic, sizes = result.solutions[0], mathopt.BasisStatus.BASIC, (len(cost), len(start.rows))
    value, price = map(_dense, (found.primal_solution.variable_values, found.dual_solution.dual_values), sizes)
    statuses = found.basis.variable_status, found.basis.constraint_status
    columns, rows = (_dense(status, size, object) == basic for status, size in zip(statuses, sizes, strict=True))
    return Optimum(value, price.clip(min=0), Basis(columns, rows))


def _dense(values: dict[Any, Any], size: int, dtype: type = float) -> Any:
    """MathOpt's values by variable or by constraint, as an array."""
    array: Any = np.zeros(size, dtype)
    array[[key.id for key in values]] = list(values.values())
    return array


def _model(cost: Floats, allowed: Flags, entries: Entries, rows: int) -> Any:
    """As one message, since adding the entries one by one would take longer than solving."""
    columns, order = len(cost), np.argsort(entries.row.astype(np.int64) * len(cost) + entries.column)
    row, column, weight = (field[order].tolist() for field in entries)
    return _ortools.model_pb2.ModelProto(
        variables={
            "ids": range(columns),
            "lower_bounds": [0.0] * columns,
            "upper_bounds": np.where(allowed, np.inf, 0.0).tolist(),
            "integers": [False] * columns,
        },
        objective={"linear_coefficients": {"ids": range(columns), "values": cost.tolist()}},
        linear_constraints={"ids": range(rows), "lower_bounds": [1.0] * rows, "upper_bounds": [np.inf] * rows},
        linear_constraint_matrix={"row_ids": row, "column_ids": column, "coefficients": weight},
    )


def _basis(start: Basis, allowed: Flags, model: Any) -> Any:
    mathopt, status = _ortools.mathopt, _ortools.mathopt.BasisStatus
    of_columns = np.where(start.columns, status.BASIC, np.where(allowed, status.AT_LOWER_BOUND, status.FIXED_VALUE))
    of_rows = np.where(start.rows, status.BASIC, status.AT_LOWER_BOUND)
    return mathopt.Basis(
        {column: of_columns[column.id] for column in model.variables()},
        {row: of_rows[row.id] for row in model.linear_constraints()},
        mathopt.SolutionStatus.UNDETERMINED,
    )
