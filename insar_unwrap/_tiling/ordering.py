"""The order of the tasks on one machine.

Left to itself, dask reads most of a large scene before it has used the first chunks, since every tile leads to the
same few whole-scene steps. Here the scene is swept once in each pass, so only a few rows of chunks are in memory.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Set
from typing import Any

# A tile's result has fewer users than this. One with more is the whole scene's, and frees many tasks at once.
_MOST_NEARBY_USERS = 16
_Links = Mapping[Any, Set[Any]]


def sweep(_graph: Any, state: dict[str, Any]) -> None:
    """A `start_state` callback, under which a local scheduler follows the order.

    Dask has no public way to give such a scheduler priorities. If its state is not as we know it, it keeps its own
    order, which needs more memory for the same result.
    """
    if isinstance(state.get("ready"), list) and {"dependencies", "dependents"} <= state.keys():
        waiting, state["ready"] = state["ready"], _Ready(state["dependencies"], state["dependents"])
        for key in waiting:
            state["ready"].append(key)


class _Ready:
    """In place of dask's stack of the tasks that can start. Those that carry on from a nearby result go first."""

    def __init__(self, needs: _Links, users: _Links) -> None:
        self._keys = _depth_first(needs, users)
        self._ranks = {key: rank for rank, key in enumerate(self._keys)}
        self._needs, self._users = needs, users
        self._heap: list[tuple[bool, int]] = []

    def append(self, key: Any) -> None:
        most_users = max((len(self._users[needed]) for needed in self._needs[key]), default=_MOST_NEARBY_USERS)
        heapq.heappush(self._heap, (most_users >= _MOST_NEARBY_USERS, self._ranks[key]))

    def pop(self) -> Any:
        return self._keys[heapq.heappop(self._heap)[1]]

    def __len__(self) -> int:
        return len(self._heap)

    def __iter__(self) -> Any:
        return (self._keys[rank] for _, rank in self._heap)


def _depth_first(needs: _Links, users: _Links) -> list[Any]:
    """Every task after those that it needs. The last tile goes first, since a tile needs a line of the next ones."""
    done: dict[Any, None] = {}
    opened = set()
    stack = sorted((key for key in needs if not users.get(key)), key=_place)
    while stack:
        if stack[-1] in opened:
            done[stack.pop()] = None
        else:
            opened.add(key := stack[-1])
            stack += sorted((needed for needed in needs.get(key, ()) if needed not in opened), key=_place)
    return list(done)


def _place(key: Any) -> tuple[str, list[int]]:
    name, *index = key if isinstance(key, tuple) else (key,)
    return str(name), [number for number in index if isinstance(number, int)]
