"""When a solver must stop."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


class Deadline:
    """A moment on the clock, or never. Without a limit the clock decides nothing."""

    def __init__(self, seconds: float | None = None) -> None:
        self.is_set = seconds is not None and seconds < math.inf
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def remaining(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return self.remaining == 0

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after `fraction` of the time that is left."""
        return Deadline(fraction * self.remaining if self.is_set else None)

    def impose_on(self, solver: Any) -> None:
        """Give an OR-Tools solver the time that is left. It counts whole milliseconds, and takes 0 for no limit."""
        if self.is_set:
            solver.SetTimeLimit(int(min(1000 * self.remaining + 1, 2**31 - 1)))


@dataclass
class Budget:
    """What branch-and-cut may still spend."""

    deadline: Deadline
    programs: float = math.inf  # linear programs to solve

    @property
    def spent(self) -> bool:
        return self.programs <= 0 or self.deadline.passed

    @contextmanager
    def share(self, fraction: float) -> Iterator["Budget"]:
        """A budget for `fraction` of the time left. The programs that it spends are taken from this one."""
        part = Budget(self.deadline.share(fraction), self.programs)
        yield part
        self.programs = part.programs
