"""Finding the pairs of points that are closer than their prices, without looking at every pair."""

from typing import NamedTuple

import numpy as np
import scipy

from insar_unwrap._jit import kernel
from insar_unwrap.forest._graph import Floats, Ints

LEAF_SIZE = 8


class _Boxes(NamedTuple):
    """A complete binary tree over runs of neighbouring points. Box k holds boxes 2k and 2k + 1; the root is 1."""

    low: Floats
    high: Floats
    reach: Floats  # the greatest in each box


def spatial_order(xy: Floats) -> Ints:
    """An order of the points in which every run lies close together."""
    order: Ints = scipy.spatial.KDTree(xy, LEAF_SIZE).indices.astype(np.int32)
    return order


def close_pairs(xy: Floats, outward: Floats, inward: Floats, limit: int, closest_only: bool = False) -> Ints | None:
    """The pairs (i, j) at a distance under outward[i] + inward[j], or None if they are more than `limit`.

    A reach of -inf leaves a point out. With `closest_only`, each i keeps the j that falls shortest of that sum.
    """
    targets = np.flatnonzero(inward > -np.inf).astype(np.int32)
    if len(targets) == 0:
        return np.empty((0, 2), np.int32)
    targets = targets[spatial_order(xy[targets])]
    pairs = np.empty((limit, 2), np.int32)
    count = _find_pairs(xy, outward, inward, targets, _boxes(xy[targets], inward[targets]), closest_only, pairs)
    return None if count > limit else pairs[:count]


def _boxes(xy: Floats, reach: Floats) -> _Boxes:
    leaves = 1 << max(len(xy) // LEAF_SIZE, 1).bit_length() - 1
    starts = np.arange(leaves) * len(xy) // leaves
    columns = []
    for combine, values in ((np.minimum, xy), (np.maximum, xy), (np.maximum, reach)):
        levels = [combine.reduceat(values, starts)]
        while len(levels[-1]) > 1:
            levels.append(combine(levels[-1][::2], levels[-1][1::2]))
        columns.append(np.concatenate([levels[-1], *levels[::-1]]))
    return _Boxes(*columns)


@kernel
def _find_pairs(
    xy: Floats, outward: Floats, inward: Floats, targets: Ints, boxes: _Boxes, closest_only: bool, pairs: Ints
) -> int:
    leaves, count = len(boxes.reach) // 2, 0
    for source in range(len(xy)):
        x, y, reach, before = xy[source, 0], xy[source, 1], outward[source], count
        box = 1
        while box > 0:
            across = max(boxes.low[box, 0] - x, x - boxes.high[box, 0], 0.0)
            down = max(boxes.low[box, 1] - y, y - boxes.high[box, 1], 0.0)
            if np.sqrt(across * across + down * down) < reach + boxes.reach[box]:
                if box < leaves:
                    box *= 2
                    continue
                leaf = box - leaves
                for target in targets[leaf * len(targets) // leaves : (leaf + 1) * len(targets) // leaves]:
                    needed = np.sqrt((xy[target, 0] - x) ** 2 + (xy[target, 1] - y) ** 2) - inward[target]
                    if needed < reach and target != source:
                        if closest_only:
                            count, reach = before, needed
                        if count == len(pairs):
                            return count + 1
                        pairs[count, 0], pairs[count, 1] = source, target
                        count += 1
            while box & 1:
                box >>= 1
            box += box > 0
    return count
