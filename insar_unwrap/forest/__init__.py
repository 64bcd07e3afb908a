"""The minimum spanning forest with balance constraints, apart from any image."""

from insar_unwrap.forest._instance import Instance
from insar_unwrap.forest._solve import METHODS, Solution, solve

__all__ = ["METHODS", "Instance", "Solution", "solve"]
