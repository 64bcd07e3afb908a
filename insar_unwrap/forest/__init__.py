"""The minimum spanning forest with balance constraints, apart from any image."""

from insar_unwrap.forest._instance import Instance
from insar_unwrap.forest._instance_file import read_instance
from insar_unwrap.forest._settings import Settings
from insar_unwrap.forest._solve import METHODS, Solution, solve

__all__ = ["METHODS", "Instance", "Settings", "Solution", "read_instance", "solve"]
