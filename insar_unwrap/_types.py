"""Type names shared by the array layers."""

from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
