"""The modules of OR-Tools, loaded when first used. They are slow to load, and most rasters need none of them."""

import importlib
from typing import Any

_MODULES = {
    "mathopt": "ortools.math_opt.python.mathopt",
    "model_pb2": "ortools.math_opt.model_pb2",
    "pywraplp": "ortools.linear_solver.pywraplp",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(_MODULES[name])
