"""The sparse residue graph: who is next to whom, and the cheapest cut between them.

Cuts run between the corners of pixels. Corner (i, j) is the upper left corner of pixel (i, j), so a
raster of H x W pixels has (H + 1) x (W + 1) corners, and the outermost ring lies outside it. One
shortest-path sweep from every residue, hole and the border gives each corner an owner. Owners whose
cells touch are joined by an edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from insar_unwrap._jit import kernel
from insar_unwrap._phase.branch_cuts.prefetch import prefetch
from insar_unwrap._types import Array

BORDER = -1
UNOWNED = -2
# A corner's way home: the side on which the next corner of its path lies.
HOME, UP, DOWN, LEFT, RIGHT = range(5)
MAX_COST = 255
# The front is scattered over the raster. Asking for corners this many turns early halves the sweep's time.
_LOOK_AHEAD = 12
_FAR = np.iinfo(np.int32).max
# One record a corner, so that the sweep meets one cache line where it would otherwise meet five.
_CORNER = np.dtype(
    [("distance", "i4"), ("owner", "i4"), ("down", "u1"), ("right", "u1"), ("way", "u1"), ("done", "u1")]
)


class Seams(NamedTuple):
    """The sides of a raster beyond which the scene goes on. The others are its border."""

    top: bool = False
    bottom: bool = False
    left: bool = False
    right: bool = False


class Rim(NamedTuple):
    """The corners just inside one seam, in order along it."""

    owner: Array
    distance: Array
    crossing: Array  # what it costs to step over the seam; 0 where there is no data


class ResidueGraph(NamedTuple):
    charge: Array  # of each vertex
    edges: Array  # (m, 2) vertices; the second may be BORDER
    cost: Array
    corners: Array  # (m, 2) flat indices of the two corners at which the ends' cells touch
    way: Array  # raster of each corner's way home
    rims: tuple[Rim, ...]  # in the order of Seams; empty arrays on the border


def residue_graph(charge: Array, cost: Array, usable: Array, seams: Seams, portals: Array) -> ResidueGraph:
    """Build the graph from the charge of each corner and the (2, H, W) costs of the steps across and down.

    `portals` are corners that become vertices although they hold no charge.
    """
    corners = np.empty(charge.shape, _CORNER)
    holes, hole_count = find_holes(usable)
    hole_vertex = _hole_vertices(holes, hole_count, seams)
    is_source = charge != 0
    is_source.flat[portals] = True
    vertex_charge = _seed(corners, charge, is_source, cost, usable, holes, hole_vertex, np.array(seams))
    del holes, is_source
    flat, width = corners.reshape(-1), charge.shape[1]
    _sweep(flat, width)
    edges, edge_cost, touching = _join_cells(flat, width, len(vertex_charge))
    inner = corners[1:-1, 1:-1]
    sides = (
        (inner[:1], corners["down"][0, 1:-1]),
        (inner[-1:], corners["down"][-2, 1:-1]),
        (inner[:, :1], corners["right"][1:-1, 0]),
        (inner[:, -1:], corners["right"][1:-1, -2]),
    )
    rims = []
    for is_seam, (line, crossing) in zip(seams, sides, strict=True):
        line = line.ravel()[: None if is_seam else 0]
        rims.append(Rim(line["owner"].copy(), line["distance"].copy(), crossing[: len(line)].copy()))
    return ResidueGraph(vertex_charge, edges, edge_cost, touching, corners["way"].copy(), tuple(rims))


def rim_corners(shape: tuple[int, ...], seams: Seams) -> list[Array]:
    """For each side, (n, 2) flat indices: each corner of its Rim, and the corner beyond the seam from it."""
    height, width = shape
    along, down = np.arange(1, width), np.arange(1, height) * (width + 1)
    sides = (
        (along + (width + 1), along),
        (along + (height - 1) * (width + 1), along + height * (width + 1)),
        (down + 1, down),
        (down + width - 1, down + width),
    )
    return [np.column_stack(side)[: None if is_seam else 0] for is_seam, side in zip(seams, sides, strict=True)]


def find_holes(usable: Array) -> tuple[Array, int]:
    """Number the holes. Pixels that only touch at a corner are one hole, because a cut passes there for nothing."""
    if usable.all():
        return np.zeros(usable.shape, np.int32), 0
    holes, count = ndimage.label(~usable, np.ones((3, 3)))
    return holes, int(count)


def _hole_vertices(holes: Array, count: int, seams: Seams) -> Array:
    """The vertex of each hole label. A hole that touches the border is part of it."""
    enclosed = np.ones(count + 1, bool)
    enclosed[0] = False
    for is_seam, line in zip(seams, (holes[0], holes[-1], holes[:, 0], holes[:, -1]), strict=True):
        if not is_seam:
            enclosed[line] = False
    return np.where(enclosed, np.cumsum(enclosed) - 1, BORDER).astype(np.int32)


@kernel
def _seed(
    corners: Array,
    charge: Array,
    is_source: Array,
    cost: Array,
    usable: Array,
    holes: Array,
    hole_vertex: Array,
    seams: Array,
) -> Array:
    """Fill in `corners` for the sweep, and return the charge of each vertex: holes first, then residues."""
    height, width = usable.shape
    count = 0
    for vertex in hole_vertex:
        count = max(count, vertex + 1)
    most = count
    for i in range(height + 1):
        for j in range(width + 1):
            most += is_source[i, j]
    vertex_charge = np.zeros(most, np.int32)
    for i in range(height + 1):
        for j in range(width + 1):
            corner = corners[i, j]
            is_across = i < height and 0 < j < width and usable[i, j - 1] and usable[i, j]
            is_down = j < width and 0 < i < height and usable[i - 1, j] and usable[i, j]
            corner["down"] = cost[0, i, j - 1] if is_across else 0
            corner["right"] = cost[1, i - 1, j] if is_down else 0
            corner["way"], corner["done"], corner["distance"] = HOME, 0, 0
            if i == 0 or i == height or j == 0 or j == width:
                beyond_seam = (
                    (i == 0 and seams[0])
                    or (i == height and seams[1])
                    or (j == 0 and seams[2])
                    or (j == width and seams[3])
                )
                corner["owner"] = UNOWNED if beyond_seam else BORDER
                corner["done"] = 1 if beyond_seam else 0
                continue
            hole = max(max(holes[i - 1, j - 1], holes[i - 1, j]), max(holes[i, j - 1], holes[i, j]))
            if hole:
                corner["owner"] = hole_vertex[hole]
                if hole_vertex[hole] != BORDER:
                    vertex_charge[hole_vertex[hole]] += charge[i, j]
            elif is_source[i, j]:
                corner["owner"] = count
                vertex_charge[count] = charge[i, j]
                count += 1
            else:
                corner["owner"], corner["distance"] = UNOWNED, _FAR
    return vertex_charge[:count]


@kernel
def _sweep(corners: Array, width: int) -> None:
    """Dial's algorithm from every owned corner. Steps of cost 0 lie inside holes and need no crossing."""
    # Each bucket is a chain of blocks from one pool, so memory follows the size of the front.
    block = 256
    buckets = MAX_COST + 1
    block_count = corners.size // block * 4 + 2 * buckets + 8
    pool = np.empty(block_count * block, np.int32)
    below = np.empty(block_count, np.int32)
    top_block = np.full(buckets, -1, np.int32)
    filled = np.full(buckets, block, np.int32)
    unused, free_block, waiting = 0, -1, 0
    distance, scanned = 0, 0
    while scanned < corners.size or waiting:
        if scanned < corners.size:
            here = scanned
            scanned += 1
            if corners[here]["distance"]:
                continue
        else:
            bucket = distance % buckets
            top = top_block[bucket]
            if top < 0:
                distance += 1
                continue
            filled[bucket] -= 1
            waiting -= 1
            here = pool[top * block + filled[bucket]]
            soon = pool[top * block + max(filled[bucket] - _LOOK_AHEAD, 0)]
            for neighbour in (soon - width, soon - np.int64(1), soon + np.int64(1), soon + width):
                prefetch(corners, neighbour)
            if filled[bucket] == 0:
                top_block[bucket], filled[bucket] = below[top], block
                below[top], free_block = free_block, top
        if corners[here]["done"]:
            continue
        corners[here]["done"] = 1
        for way in range(UP, RIGHT + 1):
            if way == UP:
                there, step = here + width, corners[here]["down"]
            elif way == DOWN:
                there = here - width
                step = corners[there]["down"]
            elif way == LEFT:
                there, step = here + 1, corners[here]["right"]
            else:
                there = here - 1
                step = corners[there]["right"]
            if step == 0 or distance + step >= corners[there]["distance"]:
                continue
            corners[there]["distance"] = distance + step
            corners[there]["owner"] = corners[here]["owner"]
            corners[there]["way"] = way
            bucket = (distance + step) % buckets
            if filled[bucket] == block:
                if free_block >= 0:
                    fresh, free_block = free_block, below[free_block]
                else:
                    fresh, unused = unused, unused + 1
                below[fresh], top_block[bucket], filled[bucket] = top_block[bucket], fresh, 0
            pool[top_block[bucket] * block + filled[bucket]] = there
            filled[bucket] += 1
            waiting += 1


@kernel
def _join_cells(corners: Array, width: int, count: int) -> tuple[Array, Array, Array]:
    """The cheapest contact between each two cells, found by sorting all contacts on their higher owner."""
    start = np.zeros(count + 2, np.int64)
    contacts = np.empty(0, np.uint32)
    for is_counted in range(2):
        for here in range(corners.size - width):
            owner = corners[here]["owner"]
            for is_down in range(2):
                other = corners[here + (width if is_down else 1)]["owner"]
                if other == owner or min(other, owner) == UNOWNED:
                    continue
                if is_counted:
                    contacts[start[max(owner, other) + 1]] = 2 * here + is_down
                    start[max(owner, other) + 1] += 1
                else:
                    start[max(owner, other) + 2] += 1
        if not is_counted:
            for vertex in range(count):
                start[vertex + 2] += start[vertex + 1]
            contacts = np.empty(start[count + 1], np.uint32)

    most = 3 * count + 3  # the graph is planar
    edges, touching = np.empty((most, 2), np.int32), np.empty((most, 2), np.int32)
    cost = np.empty(most, np.float64)
    latest_edge = np.full(count + 1, -1, np.int32)
    size = 0
    for vertex in range(count):
        first = size
        for slot in range(start[vertex], start[vertex + 1]):
            here, is_down = divmod(contacts[slot], 2)
            there = here + (width if is_down else 1)
            step = corners[here]["down"] if is_down else corners[here]["right"]
            length = corners[here]["distance"] + step + corners[there]["distance"]
            if corners[here]["owner"] != vertex:
                here, there = there, here
            other = corners[there]["owner"]
            edge = latest_edge[other + 1]
            if edge < first:
                edge = latest_edge[other + 1] = size
                size += 1
            elif length >= cost[edge]:
                continue
            edges[edge, 0], edges[edge, 1], cost[edge] = vertex, other, length
            touching[edge, 0], touching[edge, 1] = here, there
    return edges[:size], cost[:size], touching[:size]


@kernel
def draw_cuts(steps: Array, way: Array, corners: Array, flow: Array) -> None:
    """Add to `steps` the cuts that carry `flow` from the owner of corners[:, 0] to that of corners[:, 1]."""
    width = way.shape[1]
    for edge in range(len(flow)):
        for end in range(2):
            # Walk from the far corner over the contact and home. The first walk runs against the flow.
            i, j = divmod(corners[edge, 1 - end], width)
            next_i, next_j = divmod(corners[edge, end], width)
            amount = 0 if end else -flow[edge]
            while next_i != i or next_j != j:
                if next_j == j:
                    steps[0, min(i, next_i), j - 1] += amount * (next_i - i)
                else:
                    steps[1, i - 1, min(j, next_j)] -= amount * (next_j - j)
                i, j = next_i, next_j
                next_i += (way[i, j] == DOWN) - (way[i, j] == UP)
                next_j += (way[i, j] == RIGHT) - (way[i, j] == LEFT)
                amount = flow[edge] if end else -flow[edge]
