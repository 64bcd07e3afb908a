"""A covering linear program, solved by GLOP in OR-Tools from a given basis.

MathOpt's messages are filled directly. Its modelling classes would take longer than the solver does, and the older
interface can neither start from a basis nor drop a row.
"""

from typing import Any, NamedTuple

import numpy as np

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
    from ortools.math_opt import callback_pb2, parameters_pb2, result_pb2, solution_pb2
    from ortools.math_opt.core.python import solver

    parameters = parameters_pb2.SolveParametersProto()
    # Presolve would throw the basis away, and the weights need no scaling.
    parameters.glop.use_preprocessing = parameters.glop.use_scaling = False
    parameters.glop.use_dual_simplex = not start.is_feasible
    if deadline.is_set:
        parameters.time_limit.FromMilliseconds(int(1000 * min(deadline.remaining, _LONGEST_LIMIT)) + 1)
    model, glop = _model(cost, allowed, entries, len(start.rows)), parameters_pb2.SOLVER_TYPE_GLOP
    plain, no_callbacks = parameters_pb2.SolverInitializerProto(), callback_pb2.CallbackRegistrationProto()
    try:
        result = solver.solve(model, glop, plain, parameters, _starting(start, allowed), None, no_callbacks, None, None)
    except Exception as error:
        # This is how a numerical failure is reported. Its class has no home that every release shares.
        if type(error).__name__ == "StatusNotOk":
            return None
        raise
    if result.termination.reason != result_pb2.TERMINATION_REASON_OPTIMAL:
        return None
    found = result.solutions[0]
    statuses = found.basis.variable_status, found.basis.constraint_status
    columns, rows = (np.array(status.values) == solution_pb2.BASIS_STATUS_BASIC for status in statuses)
    value, price = found.primal_solution.variable_values.values, found.dual_solution.dual_values.values
    return Optimum(np.array(value), np.array(price).clip(min=0), Basis(columns, rows))


def _model(cost: Floats, allowed: Flags, entries: Entries, rows: int) -> Any:
    from ortools.math_opt import model_pb2

    columns, order = len(cost), np.argsort(entries.row.astype(np.int64) * len(cost) + entries.column)
    row, column, weight = (field[order].tolist() for field in entries)
    return model_pb2.ModelProto(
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


def _starting(basis: Basis, allowed: Flags) -> Any:
    from ortools.math_opt import model_parameters_pb2, solution_pb2

    basic, lower = solution_pb2.BASIS_STATUS_BASIC, solution_pb2.BASIS_STATUS_AT_LOWER_BOUND
    columns = np.where(basis.columns, basic, np.where(allowed, lower, solution_pb2.BASIS_STATUS_FIXED_VALUE))
    return model_parameters_pb2.ModelSolveParametersProto(
        initial_basis={
            "variable_status": {"ids": range(len(columns)), "values": columns.tolist()},
            "constraint_status": {"ids": range(len(basis.rows)), "values": np.where(basis.rows, basic, lower).tolist()},
            "basic_dual_feasibility": solution_pb2.SOLUTION_STATUS_UNDETERMINED,
        }
    )
