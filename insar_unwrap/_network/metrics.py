"""What was changed in each pair and what still does not close, as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import scipy

from insar_unwrap._network.bias import Bias
from insar_unwrap._network.dates import Network
from insar_unwrap._network.graph import Loop
from insar_unwrap._network.labels import LabelCounts
from insar_unwrap._network.placing import Equations, equations_of, least_deviations
from insar_unwrap._network.screening import Cause
from insar_unwrap._network.survey import Survey
from insar_unwrap._options import Options
from insar_unwrap._types import Array
from insar_unwrap._warnings import LEFT_OUT, warn_of_doubt

KEY = "network"
Record = dict[str, Any]
_OF_LOOPS = ("triangles", "loops", "closures", "misclosed_before", "misclosed")
_LIKELY_CAUSES = {
    Cause.SIGN: "Its loops close only with its sign reversed, so negate its phase or swap its dates",
    Cause.CONSTANT: "Its phase has one value throughout, so check that it was processed",
    Cause.UNRELATED: "It holds fringes that its partners lack, so check its dates, its grid and its corrections",
    Cause.EMPTY: "It holds no data, so check its file, its mask and its coherence",
}


class Counts(NamedTuple):
    """What adds up over blocks. The first two are by pair, and the others count pixels by loop."""

    moved_pixels: Array
    discontinuities: Array
    closures: Array
    misclosed_before: Array
    misclosed: Array


def pair_records(
    alone: Sequence[Record],
    blocks: Sequence[Counts],
    label_counts: Sequence[LabelCounts],
    survey: Survey,
    shape: tuple[int, int],
    network: Network,
    options: Options,
) -> Array:
    """Each pair's metrics after closure, from those that it had alone. This also warns of pairs that were left out."""
    total = Counts(*(np.sum(counted, axis=0) for counted in zip(*blocks, strict=True)))
    biases = _attributed([pair.bias for pair in survey.pairs], survey, shape, network)
    records = _records(alone, survey.loops, total, network, options)
    for pair, record in enumerate(records):
        record |= {"discontinuities": int(total.discontinuities[pair]), **label_counts[pair]._asdict()}
        cause = survey.left_out.get(pair, None if record["valid_pixels"] else Cause.EMPTY)
        record[KEY] |= {"bias": None if cause else biases[pair], "left_out": cause and cause.value}
    for text in left_out_warnings(list(records)):
        warn_of_doubt(text)
    return records


def _records(
    alone: Sequence[Record], loops: Sequence[Loop], total: Counts, network: Network, options: Options
) -> Array:
    by_pair = np.zeros((len(alone), len(_OF_LOOPS)), np.int64)
    whole = np.zeros(len(_OF_LOOPS), np.int64)
    for loop, *pixels in zip(loops, total.closures, total.misclosed_before, total.misclosed, strict=True):
        counts = np.array([len(loop.members) == 3, 1, *pixels])
        by_pair[loop.members] += counts
        whole += counts
    stated = json.loads(json.dumps(asdict(options)))
    records = np.empty(len(alone), object)
    for pair, record in enumerate(alone):
        own = {
            "dates": list(network.pairs[pair]),
            "order": _order(network, pair),
            "pairs": len(alone),
            "moved_pixels": int(total.moved_pixels[pair]),
            **dict(zip(_OF_LOOPS, by_pair[pair].tolist(), strict=True)),
            # A result keeps only its pairs' records, and their counts do not tell how often each loop was counted.
            "whole": dict(zip(_OF_LOOPS, whole.tolist(), strict=True)),
        }
        records[pair] = record | {"options": stated, KEY: own}
    return records


def _order(network: Network, pair: int) -> list[int]:
    """The places of the pair's dates among all dates, since their written forms need not sort."""
    return [int(network.graph.earlier[pair]), int(network.graph.later[pair])][:: network.sign[pair]]


def _attributed(biases: Sequence[Bias], survey: Survey, shape: tuple[int, int], network: Network) -> list[Record]:
    """The biases as the metrics give them.

    Loops cannot tell a bias from a phase that belongs to a date. The dates are given the planes that leave the least
    to the pairs, so that one pair with a ramp of its own is the one that is reported.
    """
    graph, (height, width) = network.graph, shape
    planes = np.array([bias.plane for bias in biases])
    ramps = planes[:, 1:] * (height - 1, width - 1)
    terms = np.column_stack([planes[:, 0] + ramps.sum(axis=1) / 2, ramps])
    terms[:, 0] = _wrapped(terms[:, 0])
    matrix = equations_of(np.column_stack([graph.later, graph.earlier]), [1, -1], graph.date_count)
    costs = np.array([pair not in survey.left_out for pair in range(len(biases))], float)
    for term in terms.T:
        term -= matrix @ least_deviations(Equations(matrix, term, costs, costs))
    terms[:, 0] = _wrapped(terms[:, 0])
    terms *= network.sign[:, None]
    return [_described(bias, terms[pair]) for pair, bias in enumerate(biases)]


def _wrapped(phase: Array) -> Array:
    wrapped: Array = phase - math.tau * np.rint(phase / math.tau)
    return wrapped


def _described(bias: Bias, plane_terms: Array) -> Record:
    curved = 0.0 if bias.curved is None else np.sqrt(np.mean(bias.curved.values**2))
    values = zip(("offset", "ramp_down", "ramp_across", "curved"), (*plane_terms, curved), strict=True)
    return {name: round(float(value), 3) + 0.0 for name, value in values}  # adding 0 turns -0.0 into 0.0


def left_out_of(rows: Iterable[Record]) -> dict[int, Cause]:
    """Those of these pairs that could not be reconciled with the others, by their places, and why."""
    causes = ((row.get(KEY) or {}).get("left_out") for row in rows)
    return {pair: Cause(cause) for pair, cause in enumerate(causes) if cause}


def left_out_warnings(rows: Sequence[Record]) -> list[str]:
    """A warning for each of these pairs that could not be reconciled with the others."""
    return [
        f"{LEFT_OUT}: {' to '.join(rows[pair][KEY]['dates'])}. {_LIKELY_CAUSES[cause]}"
        for pair, cause in left_out_of(rows).items()
        if cause != Cause.DROPPED
    ]


def network_totals(rows: Sequence[Record]) -> Record:
    """The entry of a whole stack, with a row for each date; empty unless the stack is one whole network."""
    if not all(row.get(KEY) and row[KEY]["pairs"] == len(rows) for row in rows):
        return {}
    by_date: dict[tuple[int, str], list[Record]] = {}
    groups = scipy.cluster.hierarchy.DisjointSet(date for row in rows for date in row[KEY]["dates"])
    for row in rows:
        groups.merge(*row[KEY]["dates"])
        for date in zip(row[KEY]["order"], row[KEY]["dates"], strict=True):
            by_date.setdefault(date, []).append(row)
    # A loop through a date is counted by two of that date's pairs.
    dates = [{"date": date, **_sums(own, 2)} for (_, date), own in sorted(by_date.items())]
    # The records of 0.3 have no "whole". Their loops are all triangles, each counted by three pairs.
    whole = _sums(rows, 3) | rows[0][KEY].get("whole", {})
    return {KEY: {**whole, "groups": groups.n_subsets, "dates": dates}}


def _sums(rows: Sequence[Record], repeats: int) -> Record:
    """The counts of these pairs together, among which each loop is counted so many times."""
    of_loops = [name for name in _OF_LOOPS if all(name in row[KEY] for row in rows)]
    return {
        "pairs": len(rows),
        "valid_pixels": sum(row["valid_pixels"] for row in rows),
        "moved_pixels": sum(row[KEY]["moved_pixels"] for row in rows),
        **{name: sum(row[KEY][name] for row in rows) // repeats for name in of_loops},
    }
