"""Type names shared by the array layers."""

from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
Box = tuple[slice, slice]  # rows and columns, each with a start and a stop
