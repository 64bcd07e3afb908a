"""A second look at noisy points, whose cell is a poor guide since it holds little but themselves."""

from __future__ import annotations

import math

import numpy as np

from insar_unwrap._points.places import Places
from insar_unwrap._types import Array

# In radians. A point this near to the median of its neighbours is left alone, which keeps peaks and faults sharp.
_AT_ODDS = 1.0
_PLANE_POINTS = 48
# Keeps the slope across a line of points near 0. A neighbour close by has a weight of about 1.
_STIFFNESS = 0.2
_BATCH = 2**14  # sites


def from_neighbours(phase: Array, weight: Array, places: Places) -> Array:
    """Each point's unwrapped phase less the median of the sites round it. NaN marks no data."""
    if len(places.sites) == 1:
        return np.full(len(phase), np.nan)
    values, _ = _at_sites(phase, weight, places)
    around = np.sort(values.astype(np.float32)[places.nearest], axis=1)  # with NaN last
    median = around[np.arange(len(around)), np.count_nonzero(around == around, axis=1) // 2]
    difference: Array = phase - median[places.site_of_points]
    return difference


def _at_sites(phase: Array, weight: Array, places: Places) -> tuple[Array, Array]:
    """The mean phase of the points at each site, and their weight."""
    weights = np.bincount(places.site_of_points, weight * ~np.isnan(phase))
    with np.errstate(invalid="ignore"):
        return np.bincount(places.site_of_points, np.nan_to_num(phase) * weight) / weights, weights


def cycles_to_planes(phase: Array, weight: Array, places: Places) -> Array:
    """For each point, the cycles that bring it nearest to a plane through its neighbours. NaN marks no data."""
    at, is_valid = places.site_of_points, ~np.isnan(phase)
    if len(places.sites) <= _PLANE_POINTS:
        return np.zeros(len(phase))
    values, weights = _at_sites(phase, weight, places)
    is_odd = np.abs(from_neighbours(phase, weight, places)) > _AT_ODDS
    odd, planes = np.unique(at[is_odd]), np.full(len(values), np.nan)
    for start in range(0, len(odd), _BATCH):
        sites = odd[start : start + _BATCH]
        planes[sites] = _planes_at(sites, np.nan_to_num(values), weights / weight[is_valid].mean(), places)
    return np.where(is_odd, np.rint((planes[at] - phase) / math.tau), 0)


def _planes_at(sites: Array, values: Array, weights: Array, places: Places) -> Array:
    distances, others = places.around(sites, _PLANE_POINTS)
    reach = distances[:, -1:]
    offsets = (places.sites[others] - places.sites[sites, None]) / reach[..., None]
    terms = np.concatenate([np.ones((*others.shape, 1)), offsets], axis=2)
    weighted = terms.transpose(0, 2, 1) * (weights[others] * np.exp(-((distances / reach) ** 2)))[:, None]
    normal = weighted @ terms + np.diag([0, _STIFFNESS, _STIFFNESS])
    fitted: Array = np.linalg.solve(normal, weighted @ values[others, None])[:, 0, 0]
    return fitted
