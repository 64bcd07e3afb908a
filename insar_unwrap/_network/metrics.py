"""What was changed in each pair and what still does not close, as JSON."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import scipy

from insar_unwrap._network.dates import Network
from insar_unwrap._network.labels import Numbering
from insar_unwrap._options import Options
from insar_unwrap._types import Array

KEY = "network"
Record = dict[str, Any]
_SUMMED = ("moved_pixels", "closures", "misclosed_before", "misclosed")


class Counts(NamedTuple):
    """What adds up over blocks. The first two are by pair, and the others count pixels by triangle."""

    moved_pixels: Array
    discontinuities: Array
    closures: Array
    misclosed_before: Array
    misclosed: Array


def pair_records(
    alone: Sequence[Record],
    blocks: Sequence[Counts],
    numberings: Sequence[Numbering],
    network: Network,
    options: Options,
) -> Array:
    """Each pair's metrics, from those that it had alone. With no `blocks`, nothing was closed."""
    triangles = network.graph.triangles
    records = np.empty(len(alone), object)
    counts = np.zeros((len(_SUMMED), len(alone)), np.int64)
    if blocks:
        total = Counts(*(np.sum(counted, axis=0) for counted in zip(*blocks, strict=True)))
        counts[:] = [
            total.moved_pixels,
            *(np.bincount(triangles.ravel(), pixels.repeat(3), len(alone)) for pixels in total[2:]),
        ]
    stated = json.loads(json.dumps(asdict(options)))
    memberships = np.bincount(triangles.ravel(), minlength=len(alone))
    for pair, record in enumerate(alone):
        own = {
            "dates": list(network.pairs[pair]),
            "order": _order(network, pair),
            "pairs": len(alone),
            "triangles": int(memberships[pair]),
        }
        records[pair] = record | {
            "options": stated,
            KEY: own | dict(zip(_SUMMED, counts[:, pair].tolist(), strict=True)),
        }
        if blocks:
            _, components, labelled = numberings[pair]
            jumps = int(total.discontinuities[pair])
            records[pair] |= {"discontinuities": jumps, "components": components, "labelled_pixels": labelled}
    return records


def _order(network: Network, pair: int) -> list[int]:
    """The places of the pair's dates among all dates, since their written forms need not sort."""
    return [int(network.graph.earlier[pair]), int(network.graph.later[pair])][:: network.sign[pair]]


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
    # A triangle is counted by three pairs, and by two of those of each of its dates.
    dates = [{"date": date, **_sums(own, 2)} for (_, date), own in sorted(by_date.items())]
    return {KEY: {**_sums(rows, 3), "groups": groups.n_subsets, "dates": dates}}


def _sums(rows: Sequence[Record], repeats: int) -> Record:
    sums = {name: sum(row[KEY][name] for row in rows) for name in ("triangles", *_SUMMED)}
    once = {name: total if name == "moved_pixels" else total // repeats for name, total in sums.items()}
    return {"pairs": len(rows), "valid_pixels": sum(row["valid_pixels"] for row in rows), **once}
