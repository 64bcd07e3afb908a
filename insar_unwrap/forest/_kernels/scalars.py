"""Casts for use inside kernels.

Numba compiles a function again for each width of integer, and for each constant, that it is called with. These keep
the calls to one signature, and to the type checker they give plain integers.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

int32 = cast(Callable[[Any], int], np.int32)
int64 = cast(Callable[[Any], int], np.int64)
