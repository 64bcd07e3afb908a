"""A binary min-heap in two arrays. The caller keeps the size and sees to it that there is room."""

from insar_unwrap._jit import subkernel
from insar_unwrap.forest._graph import Floats, Ints


@subkernel
def heap_push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    """Add `item` and return the new size."""
    slot = size
    while slot > 0 and keys[(slot - 1) >> 1] > key:
        above = (slot - 1) >> 1
        keys[slot], items[slot] = keys[above], items[above]
        slot = above
    keys[slot], items[slot] = key, item
    return size + 1


@subkernel
def heap_drop(keys: Floats, items: Ints, size: int) -> int:
    """Remove the least entry, which is at index 0, and return the new size."""
    size -= 1
    key, item = keys[size], items[size]
    slot = 0
    while 2 * slot + 1 < size:
        below = 2 * slot + 1
        below += keys[below + 1] < keys[below]  # at worst this reads the entry being moved, which ends the loop
        if keys[below] >= key:
            break
        keys[slot], items[slot] = keys[below], items[below]
        slot = below
    keys[slot], items[slot] = key, item
    return size
