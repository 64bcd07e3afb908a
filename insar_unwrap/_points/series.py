"""Points with a phase for each date, all against one reference date, as time-series software holds them.

The dates are paired with their neighbours, whose differences are easier than they are, and the pairs are unwrapped as a
network. The easiest date is unwrapped by itself, and the others follow from it along the pairs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._network.dates import network_of
from insar_unwrap._network.labels import numbered_by_size
from insar_unwrap._network.placing import distinct_rows
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._points.places import Places
from insar_unwrap._points.unwrap_points import Table, reference_point, unwrap_table
from insar_unwrap._types import Array

_NEIGHBOURS = 3  # each date is paired with so many after it


def unwrap_series(given: Inputs, x: Array, y: Array, dates: Sequence[Any], options: Options, reference: Any) -> Table:
    """Unwrap (date, point) layers in radians together. The rows of the result's metrics are those of the pairs."""
    if len(set(dates)) < max(len(dates), 2):
        raise InputError("a network needs at least two dates, and each of them once")
    in_time = sorted(range(len(dates)), key=lambda date: dates[date])
    pairs = [(first, second) for rank, first in enumerate(in_time) for second in in_time[rank + 1 :][:_NEIGHBOURS]]
    earlier, later = np.array(pairs).T

    def lesser(layer: Array | None) -> Array | None:
        return None if layer is None else np.minimum(layer[earlier], layer[later])

    differences = Inputs(
        np.angle(np.exp(1j * (given.phase[later] - given.phase[earlier]))),
        lesser(given.coherence),
        lesser(given.mask),
        lesser(given.magnitude),
        None if given.estimate is None else given.estimate[later] - given.estimate[earlier],
    )
    network = network_of([(dates[first], dates[second]) for first, second in pairs], len(pairs))
    of_pairs = unwrap_table(differences, x, y, network, options, None)
    alone = unwrap_table(given, x, y, None, options, None)

    # A point that the pairs do not reach keeps the value that its date has alone, with no label.
    phase, labels = alone.phase.astype(float), np.zeros_like(alone.conncomp)
    start = _easiest(alone.phase, x, y)
    labels[start] = alone.conncomp[start]
    ranks = {date: rank for rank, date in enumerate(in_time)}
    done = [start]
    for date in sorted(in_time, key=lambda date: abs(ranks[date] - ranks[start]))[1:]:
        steps = [(abs(ranks[known] - ranks[date]), known) for known in done]
        links = [known for distance, known in sorted(steps) if distance <= _NEIGHBOURS]
        numbers = [pairs.index((known, date) if ranks[known] < ranks[date] else (date, known)) for known in links]
        signs = [1 if ranks[known] < ranks[date] else -1 for known in links]
        predictions = np.array(
            [
                phase[known] + sign * of_pairs.phase[pair]
                for known, pair, sign in zip(links, numbers, signs, strict=True)
            ]
        )
        phase[date], labels[date] = _followed(phase[date], predictions, labels[links], of_pairs.conncomp[numbers])
        done.append(date)
    point = reference_point(reference, labels, ~np.isnan(phase))
    if point is not None:
        phase -= math.tau * np.rint((phase - given.phase)[:, [point]] / math.tau)
    rows = [row | {"options": row["options"] | {"reference": point}} for row in of_pairs.rows]
    return Table(phase.astype(np.float32), labels, of_pairs.misclosed, rows, point)


def _easiest(phase: Array, x: Array, y: Array) -> int:
    """The date whose phase differs least between neighbouring points."""
    is_placed = np.isfinite(x) & np.isfinite(y)
    if is_placed.sum() < 2:
        return 0
    places = Places(x[is_placed], y[is_placed])
    at_sites = np.empty((len(phase), len(places.sites)))
    at_sites[:, places.site_of_points] = phase[:, is_placed]
    steps = at_sites[:, places.nearest[:, :1]] - at_sites[..., None]
    return int(np.nansum(np.cos(steps), axis=(1, 2)).argmax())


def _followed(alone: Array, predictions: Array, known_labels: Array, pair_labels: Array) -> tuple[Array, Array]:
    """One date's phase and labels, from what each of its pairs with a known date predicts, the shortest first.

    Two points share a label if they share one both in the known date and in the pair. A point with no label there may
    still join the largest label by way of another pair.
    """
    is_in_largest = (known_labels == 1) & (pair_labels == 1)
    chosen = np.where(is_in_largest.any(axis=0), is_in_largest.argmax(axis=0), (~np.isnan(predictions)).argmax(axis=0))
    points = np.arange(len(alone))
    predicted = predictions[chosen, points]
    phase = alone + math.tau * np.nan_to_num(np.rint((predicted - alone) / math.tau))
    keys = np.array([chosen, known_labels[chosen, points], pair_labels[chosen, points]])
    keys[0, is_in_largest.any(axis=0)] = 0
    names = (distinct_rows(list(keys))[1] + 1) * (keys[1:] > 0).all(axis=0)
    return phase, numbered_by_size(np.bincount(names))[names]
