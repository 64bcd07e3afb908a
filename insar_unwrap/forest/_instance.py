"""A problem to solve, checked once so that the solvers can trust it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from insar_unwrap._errors import InputError
from insar_unwrap.forest._graph import BORDER, Floats, Ints, components

# Flows are 32-bit, and a move can add one flow to another.
MAX_TOTAL_CHARGE = 2**29
# Squares and sums of lengths must stay finite.
MAX_MAGNITUDE = 1e100


class Instance:
    """Charged vertices to be joined into trees, each of which is balanced or reaches the border.

    Make one with `from_points` or `from_graph`. A vertex of charge 0 may be used or left out.
    """

    charge: Ints

    @staticmethod
    def from_points(xy: ArrayLike, charge: ArrayLike, border_distance: ArrayLike | None = None) -> Instance:
        """Points in the plane, any two of which may be joined at the cost of their distance.

        Parameters
        ----------
        xy : (n, 2) array
        charge : (n,) array of whole numbers
        border_distance : (n,) array, optional
            The cost of joining each point to the border, infinite where it cannot be. If omitted there is no
            border, and the charges must sum to zero.
        """
        charges = _charges(charge)
        points = _numbers("xy", xy, (len(charges), 2), "one row of x and y for each charge").astype(np.float64)
        _require("xy", points, np.abs(points) <= MAX_MAGNITUDE, f"finite and within ±{MAX_MAGNITUDE:g}")
        reach = np.full(len(charges), np.inf)
        if border_distance is not None:
            reach[:] = _numbers("border_distance", border_distance, reach.shape, "one value for each charge")
            usable = (reach >= 0) & ((reach <= MAX_MAGNITUDE) | np.isinf(reach))
            _require("border_distance", reach, usable, f"from 0 to {MAX_MAGNITUDE:g}, or inf for no way to the border")
        if charges.sum() != 0 and np.isinf(reach).all():
            raise InputError(
                f"charge sums to {charges.sum():+d} and there is no border to absorb it; "
                "give each point's distance to the border, or balance the charges"
            )
        return PointInstance(charges, points, reach)

    @staticmethod
    def from_graph(edges: ArrayLike, cost: ArrayLike, charge: ArrayLike) -> Instance:
        """A graph in which only the given edges may be used.

        Parameters
        ----------
        edges : (m, 2) array of vertex indices
            -1 in the second column is the border. Edges are undirected and may be parallel.
        cost : (m,) array
            Paid once for an edge, whatever it carries. Not negative.
        charge : (n,) array of whole numbers
        """
        charges = _charges(charge)
        ends = _numbers("edges", edges, (None, 2), "one row of two vertices for each edge")
        _require_whole("edges", ends)
        known = (ends >= np.array([0, BORDER])) & (ends < len(charges))
        _require("edges", ends, known, f"vertices below {len(charges)}, or -1 in the second column for the border")
        costs = _numbers("cost", cost, (len(ends),), "one value for each edge").astype(np.float64)
        _require("cost", costs, (costs >= 0) & (costs <= MAX_MAGNITUDE), f"from 0 to {MAX_MAGNITUDE:g}")
        instance = GraphInstance(charges, ends.astype(np.int32, order="C"), costs)
        _require_feasible(instance)
        return instance


@dataclass(frozen=True, eq=False)
class PointInstance(Instance):
    charge: Ints
    xy: Floats
    border_distance: Floats

    def lengths(self, edges: Ints) -> Floats:
        tails, heads = edges.T
        spans: Floats = np.hypot(*(self.xy.take(tails, axis=0) - self.xy.take(heads, axis=0)).T)
        return np.where(heads == BORDER, self.border_distance[tails], spans)


@dataclass(frozen=True, eq=False)
class GraphInstance(Instance):
    charge: Ints
    edges: Ints
    cost: Floats


def _numbers(name: str, value: ArrayLike, shape: tuple[int | None, ...], meaning: str) -> NDArray[Any]:
    """`value` as a real array of `shape`, where None stands for any length."""
    try:
        array = np.asarray(value, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers; give {meaning}") from error
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} has dtype {array.dtype}; give real numbers, {meaning}")
    if array.shape == (0,):
        array = array.reshape(0, *(size or 0 for size in shape[1:]))
    if array.ndim != len(shape) or any(size not in (None, got) for size, got in zip(shape, array.shape, strict=True)):
        raise InputError(f"{name} has shape {array.shape}, not {str(shape).replace('None', 'n')}; give {meaning}")
    return array


def _require(name: str, array: NDArray[Any], good: NDArray[np.bool_], wanted: str) -> None:
    if not good.all():
        index = np.argwhere(~good)[0]
        raise InputError(f"{name}{index.tolist()} is {array[tuple(index)]}; values must be {wanted}")


def _require_whole(name: str, array: NDArray[Any]) -> None:
    if array.dtype.kind == "f":
        _require(name, array, np.isfinite(array) & (array == np.rint(array)), "whole numbers")


def _charges(charge: ArrayLike) -> Ints:
    array = _numbers("charge", charge, (None,), "one whole number for each vertex")
    _require_whole("charge", array)
    total = np.abs(array.astype(np.float64)).clip(max=MAX_MAGNITUDE).sum()
    if total > MAX_TOTAL_CHARGE:
        raise InputError(f"charge has magnitudes that sum to {total:g}; scale them to at most {MAX_TOTAL_CHARGE}")
    return array.astype(np.int32)


def _require_feasible(instance: GraphInstance) -> None:
    tails, heads = instance.edges.T
    part = components(len(instance.charge), tails, heads)
    net = np.bincount(part, instance.charge)
    net[part[tails[heads == BORDER]]] = 0
    if net.any():
        vertex = np.flatnonzero(net)[0]
        raise InputError(
            f"edges leave vertex {vertex} in a part of net charge {int(net[vertex]):+d} that cannot reach the border; "
            "add an edge from that part to the border (-1) or to the rest of the graph"
        )
