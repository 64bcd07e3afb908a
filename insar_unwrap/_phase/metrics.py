"""The measures of a result, taken from the cuts that the output really has, and their layout as JSON."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._phase.rasters.steps import jumps, residues, wrapped_steps
from insar_unwrap._types import Array, Box
from insar_unwrap._version import __version__
from insar_unwrap._warnings import warn_of_doubt

if TYPE_CHECKING:  # volumes use this module without the solvers
    from insar_unwrap._options import Options
    from insar_unwrap._phase.branch_cuts.solving import ForestReport, SolverReport

FORMAT_VERSION = 1
NOTHING_VALID = "no pixel is valid"  # how the warning starts, which callers filter by
LITTLE_TRUSTED = "almost nothing can be trusted"  # the same
_LEAST_LABELLED_SHARE = 0.05  # of the valid pixels


class Counts(NamedTuple):
    """What adds up over tiles."""

    valid_pixels: int
    residues: int
    discontinuities: int
    turns: int


class RegionCounts(NamedTuple):
    """What does not add up over tiles, since a region may cross a seam."""

    trees: int
    regions_with_cuts: int
    regions_without_cuts: int


class Measured(NamedTuple):
    residues: Array
    branch_cuts: Array
    counts: Counts
    regions: Iterator[tuple[Array, int]]  # a numbered raster and its count for each of RegionCounts, one at a time


def measure(phase: Array, cycles: Array, valid: Array, own: Box) -> Measured:
    """Measure the `own` box of the rasters, which may go on for one more row and column."""
    charge = np.ascontiguousarray(residues(wrapped_steps(phase), valid)[own])
    cuts = jumps(phase, cycles, valid)

    def regions() -> Iterator[tuple[Array, int]]:
        trees, count = _cut_trees(cuts)
        yield trees[:-1, :-1], count
        del trees
        yield connect(valid, cuts)
        yield connect(valid)

    pixels, charged, jumped = (int(np.count_nonzero(raster)) for raster in (valid[own], charge, cuts[:, *own]))
    return Measured(
        charge, cuts[0][own] | cuts[1][own], Counts(pixels, charged, jumped, _diagonal_turns(cuts)), regions()
    )


def scene_metrics(
    tiles: Sequence[tuple[Box, Counts]],
    regions: RegionCounts,
    report: ForestReport,
    labels: tuple[int, int],
    options: Options,
    started: float,
) -> dict[str, Any]:
    """Plain values only, so that they read back from JSON unchanged. `labels` counts components and their pixels."""
    total = Counts(*map(sum, zip(*(counts for _, counts in tiles), strict=True)))
    if total.valid_pixels == 0:
        warn_of_doubt(f"{NOTHING_VALID}, so the result is all NaN; check the mask and the nodata value")
    if is_almost_untrusted({"valid_pixels": total.valid_pixels, "labelled_pixels": labels[1]}):
        share = labels[1] / total.valid_pixels
        warn_of_doubt(
            f"{LITTLE_TRUSTED}: {share:.1%} of the valid pixels have a label, and the rest are a guess. "
            "The signal is weak or absent; take more looks, or check the units and the width"
        )
    is_straight = report.straight_trees is not None
    solvers = {each.solver for each in (report.scene, *report.tiles) if each and each.solver}
    return {
        "discontinuities": total.discontinuities,
        "cut_length": report.scene.cost if is_straight else _cut_length(total.discontinuities, total.turns),
        "trees": report.straight_trees if is_straight else regions.trees,
        "isolated_regions": regions.regions_with_cuts - regions.regions_without_cuts,
        "residues": total.residues,
        **_achieved(report.scene),
        "solver": ", ".join(sorted(solvers)) or None,
        "components": labels[0],
        "valid_pixels": total.valid_pixels,
        "labelled_pixels": labels[1],
        "seconds": round(time.time() - started, 3),
        "options": {
            name: list(value) if isinstance(value, tuple) else value for name, value in asdict(options).items()
        },
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "tiles": [_tile_row(*tile, solved) for tile, solved in zip(tiles, report.tiles, strict=True)],
    }


def is_almost_untrusted(metrics: dict[str, Any]) -> bool:
    return bool(metrics["labelled_pixels"] < _LEAST_LABELLED_SHARE * metrics.get("valid_pixels", 0))


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    if cost is None or bound is None:
        return None
    return max(1 - bound / cost, 0.0) if cost else 0.0


def _achieved(report: SolverReport | None) -> dict[str, Any]:
    if report is None:
        return {"cost": None, "lower_bound": None, "optimal": False, "gap": None, "solver": None}
    return {
        "cost": report.cost,
        "lower_bound": report.lower_bound,
        "optimal": report.optimal,
        "gap": 0.0 if report.optimal else relative_gap(report.cost, report.lower_bound),
        "solver": report.solver,
    }


def _tile_row(own: Box, counts: Counts, report: SolverReport | None) -> dict[str, Any]:
    rows, cols = own
    return {
        "rows": [rows.start, rows.stop],
        "cols": [cols.start, cols.stop],
        "valid_pixels": counts.valid_pixels,
        "residues": counts.residues,
        "discontinuities": counts.discontinuities,
        **_achieved(report),
    }


def _cut_trees(cuts: Array) -> tuple[Array, int]:
    """Number the corners that the (2, H, W) cuts join, tree by tree."""
    touched, links = np.zeros((cuts.shape[1] + 1, cuts.shape[2] + 1), bool), _links(cuts)
    touched |= links[0] | links[1]
    touched[:, 1:] |= links[0, :, :-1]
    touched[1:] |= links[1, :-1]
    return connect(touched, ~links)


def _diagonal_turns(cuts: Array) -> int:
    """The corners at which one cut turns, as it does at every step of a slanting line."""
    across, down = cuts
    return int(np.count_nonzero((across[:-1, :-1] ^ across[1:, :-1]) & (down[:-1, :-1] ^ down[:-1, 1:])))


def _cut_length(cut_steps: int, turns: int) -> float:
    """The length of lines through the middles of the cut steps."""
    return cut_steps - turns * (1 - math.sqrt(0.5))


def _links(cuts: Array) -> Array:
    """A cut step across is a link down between two corners, and the other way round."""
    links = np.zeros((2, cuts.shape[1] + 1, cuts.shape[2] + 1), bool)
    links[0, 1:, :-1] = cuts[1]
    links[1, :-1, 1:] = cuts[0]
    return links
