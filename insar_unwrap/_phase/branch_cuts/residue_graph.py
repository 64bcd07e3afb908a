"""The sparse residue graph: who is next to whom, and the cheapest cut between them.

Cuts run between the corners of pixels. Corner (i, j) is the upper left corner of pixel (i, j), so a
raster of H x W pixels has (H + 1) x (W + 1) corners, and the outermost ring lies outside it. One
shortest-path sweep from every residue, hole and the border gives each corner an owner. Owners whose
cells touch are joined by an edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.branch_cuts.sweep import BORDER as BORDER
from insar_unwrap._phase.branch_cuts.sweep import DOWN, LEFT, RIGHT, UNOWNED, UP, blank_corners, sweep
from insar_unwrap._phase.branch_cuts.sweep import MAX_COST as MAX_COST
from insar_unwrap._phase.rasters.regions import connect, join
from insar_unwrap._types import Array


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


def residue_graph(
    charge: Array, cost: Array, usable: Array, seams: Seams, portals: Array, threads: int = 1
) -> ResidueGraph:
    """Build the graph from the charge of each corner and the (2, H, W) costs of the steps across and down.

    `portals` are corners that become vertices although they hold no charge.
    """
    holes, hole_count = find_holes(usable)
    hole_vertex = _hole_vertices(holes, hole_count, seams)
    corners = blank_corners(cost, usable, holes, hole_vertex, np.array(seams), threads)
    del holes
    flat, width = corners.reshape(-1), charge.shape[1]
    vertex_charge = _number_vertices(flat, charge, portals, int(hole_vertex.max()) + 1)
    sweep(corners, threads)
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
    holes, count = connect(~usable)
    # Join the two pixels of each diagonal that has nothing but usable pixels across it.
    ends = []
    for upper, lower in ((np.s_[:-1, :-1], np.s_[1:, 1:]), (np.s_[:-1, 1:], np.s_[1:, :-1])):
        touch = ~(usable[upper] | usable[lower]) & usable[upper[0], lower[1]] & usable[lower[0], upper[1]]
        rows, cols = np.divmod(np.flatnonzero(touch), max(touch.shape[1], 1))
        ends.append((holes[upper][rows, cols], holes[lower][rows, cols]))
    first, second = np.concatenate(ends, axis=1)
    if (first == second).all():
        return holes, count
    roots, number = np.unique(join(count + 1, first, second)[0], return_inverse=True)
    return number.astype(np.int32)[holes], len(roots) - 1


def _hole_vertices(holes: Array, count: int, seams: Seams) -> Array:
    """The vertex of each hole label. A hole that touches the border is part of it."""
    enclosed = np.ones(count + 1, bool)
    enclosed[0] = False
    for is_seam, line in zip(seams, (holes[0], holes[-1], holes[:, 0], holes[:, -1]), strict=True):
        if not is_seam:
            enclosed[line] = False
    return np.where(enclosed, np.cumsum(enclosed) - 1, BORDER).astype(np.int32)


def _number_vertices(corners: Array, charge: Array, portals: Array, hole_count: int) -> Array:
    """Make each residue and portal outside the holes a vertex. Returns the charges: holes first, then those."""
    places = np.union1d(np.flatnonzero(charge != 0), portals)
    owner, charges = corners["owner"][places], charge.ravel()[places]
    in_hole, free = owner >= 0, owner == UNOWNED
    corners["owner"][places[free]] = hole_count + np.arange(np.count_nonzero(free))
    corners["distance"][places[free]] = 0
    return np.concatenate((np.bincount(owner[in_hole], charges[in_hole], hole_count), charges[free])).astype(np.int32)


def _join_cells(corners: Array, width: int, count: int) -> tuple[Array, Array, Array]:
    """The cheapest contact between each two cells, found by sorting all contacts on their higher owner."""
    start = np.zeros(count + 2, np.int64)
    _sort_contacts(corners, width, start, np.empty(0, np.uint32))
    start = np.cumsum(start)
    contacts = np.empty(start[-1], np.uint32)
    if len(contacts):
        _sort_contacts(corners, width, start, contacts)
    most = 3 * count + 3  # the graph is planar
    edges, cost, touching = np.empty((most, 2), np.int32), np.empty(most), np.empty((most, 2), np.int32)
    size = _cheapest_contacts(corners, width, start, contacts, np.full(count + 1, -1, np.int32), edges, cost, touching)
    return edges[:size], cost[:size], touching[:size]


@kernel
def _sort_contacts(corners: Array, width: int, start: Array, contacts: Array) -> None:
    """With no room for `contacts`, count each owner's in `start`. Otherwise file them from there on."""
    for here in range(corners.size - width):
        owner = corners[here]["owner"]
        for is_down in range(2):
            other = corners[here + (width if is_down else 1)]["owner"]
            if other == owner or min(other, owner) == UNOWNED:
                continue
            if len(contacts):
                contacts[start[max(owner, other) + 1]] = 2 * here + is_down
                start[max(owner, other) + 1] += 1
            else:
                start[max(owner, other) + 2] += 1


@kernel
def _cheapest_contacts(
    corners: Array,
    width: int,
    start: Array,
    contacts: Array,
    latest_edge: Array,
    edges: Array,
    cost: Array,
    touching: Array,
) -> int:
    size = 0
    for vertex in range(len(start) - 2):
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
    return size


def drawn(way: Array, corners: Array, flow: Array) -> Array:
    """The (2, H, W) cycles that cuts add to the steps, from the `corners` of some edges and the `flow` on each."""
    cuts, used = np.zeros((2, len(way) - 1, way.shape[1] - 1), np.int32), flow != 0
    draw_cuts(cuts, way, corners[used].astype(np.int32), flow[used].astype(np.int32))
    return cuts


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
                next_i += int(way[i, j] == DOWN) - int(way[i, j] == UP)
                next_j += int(way[i, j] == RIGHT) - int(way[i, j] == LEFT)
                amount = flow[edge] if end else -flow[edge]
