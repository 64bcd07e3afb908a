"""The metrics of a whole scene, from those of its tiles."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from insar_unwrap._options import Options
from insar_unwrap._phase.measures import cut_length
from insar_unwrap._tiling.cutting import Report
from insar_unwrap._tiling.finishing import Counts
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.labelling import Numbering
from insar_unwrap._tiling.parts import join_parts
from insar_unwrap._tiling.posing import Settled
from insar_unwrap._version import __version__

FORMAT_VERSION = 1
NOTHING_VALID = "no pixel is valid"  # how the warning starts, which callers filter by


def scene_metrics(
    grid: Grid, counts: Sequence[Counts], settled: Settled, numbering: Numbering, options: Options
) -> dict[str, Any]:
    """Plain values only, so that they read back from JSON unchanged."""

    def total(field: str) -> int:
        return sum(getattr(tile, field) for tile in counts)

    def regions(field: str) -> int:
        return join_parts(grid, [getattr(tile, field) for tile in counts]).region_count()

    if total("valid_pixels") == 0:
        warnings.warn(f"{NOTHING_VALID}, so the result is all NaN; check the mask and the nodata value", stacklevel=1)
    outcome = settled.outcome
    return {
        "discontinuities": total("discontinuities"),
        "cut_length": cut_length(total("discontinuities"), total("turns")),
        "trees": regions("trees"),
        "isolated_regions": regions("regions_with_cuts") - regions("regions_without_cuts"),
        **outcome.forest_measures,
        "residues": total("residues"),
        **_achieved(outcome.scene),
        "solver": ", ".join(outcome.solvers) or None,
        "components": numbering.components,
        "valid_pixels": total("valid_pixels"),
        "labelled_pixels": numbering.labelled_pixels,
        "seconds": round(time.time() - settled.started, 3),
        "options": {
            name: list(value) if isinstance(value, tuple) else value for name, value in asdict(options).items()
        },
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "tiles": [_tile_row(*each) for each in zip(grid.tiles, counts, outcome.tiles, strict=True)],
    }


def relative_gap(cost: float | None, bound: float | None) -> float | None:
    if cost is None or bound is None:
        return None
    return max(1 - bound / cost, 0.0) if cost else 0.0


def _achieved(report: Report | None) -> dict[str, Any]:
    if report is None:
        return {"cost": None, "lower_bound": None, "optimal": False, "gap": None, "solver": None}
    return {
        "cost": report.cost,
        "lower_bound": report.lower_bound,
        "optimal": report.optimal,
        "gap": 0.0 if report.optimal else relative_gap(report.cost, report.lower_bound),
        "solver": report.solver,
    }


def _tile_row(tile: Tile, counts: Counts, report: Report | None) -> dict[str, Any]:
    rows, cols = tile.own
    return {
        "rows": [rows.start, rows.stop],
        "cols": [cols.start, cols.stop],
        "valid_pixels": counts.valid_pixels,
        "residues": counts.residues,
        "discontinuities": counts.discontinuities,
        **_achieved(report),
    }
