"""What is said of a stack as a whole: the totals of its rasters' metrics, and whether to doubt it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from insar_unwrap import _network
from insar_unwrap._phase.metrics import LITTLE_TRUSTED, NOTHING_VALID, is_almost_untrusted, relative_gap

SUMS: tuple[str, ...] = ("discontinuities", "cut_length", "trees", "isolated_regions", "residues")
SUMS += ("components", "valid_pixels", "labelled_pixels", "seconds")
_SHARED = ("version", "format_version", "options")


def stack_totals(rows: list[dict[str, Any]]) -> dict[str, Any]:
    is_known = all(row["trees"] is not None for row in rows)
    solved = [row for row in rows if row["cost"] is not None and is_known]
    cost = sum(row["cost"] for row in solved) if solved else None
    is_bounded = solved and all(row["lower_bound"] is not None for row in solved)
    bound = sum(row["lower_bound"] for row in solved) if is_bounded else None
    solvers = {name for row in rows if row["solver"] for name in row["solver"].split(", ")}
    shared = [name for name in _SHARED if all(row[name] == rows[0][name] for row in rows)]
    terms = {name: [row[name] for row in rows] for name in SUMS}
    return {
        **{name: None if None in values else sum(values) for name, values in terms.items()},
        "cost": cost,
        "lower_bound": bound,
        "optimal": bool(solved) and all(row["optimal"] for row in solved),
        "gap": relative_gap(cost, bound),
        "solver": ", ".join(sorted(solvers)) or None,
        **{name: rows[0][name] for name in _SHARED},
        **_network.network_totals(rows),
        "slices": [{name: value for name, value in row.items() if name not in shared} for row in rows],
    }


def doubt_about(counts: dict[str, Any]) -> str | None:
    """The warning for a whole raster or stack. Empty or noisy slices are ordinary at the ends of a volume."""
    if counts.get("valid_pixels") == 0:
        return f"{NOTHING_VALID}, so the result is all NaN; check the mask and the nodata value"
    if not is_almost_untrusted(counts):
        return None
    return (
        f"{LITTLE_TRUSTED}: {counts['labelled_pixels'] / counts['valid_pixels']:.1%} of the valid pixels have a label, "
        "and the rest are a guess. The phase looks like noise; check its units and its width, or take more looks"
    )


def doubts_about(rows: Sequence[dict[str, Any]]) -> list[str]:
    """All warnings for a stack, from the metrics of its rasters."""
    totals = {name: sum(row[name] for row in rows) for name in ("valid_pixels", "labelled_pixels")}
    doubts = [doubt] if (doubt := doubt_about(totals)) else []
    if any("network" in row for row in rows):
        doubts += _network.left_out_warnings(rows)
    return doubts
