"""Where the filter is needed, where it carries the cycle, and where its result can be trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.filtering.fringes import SURE, WIDTHS
from insar_unwrap._phase.filtering.windows import FilteredPhase
from insar_unwrap._phase.inputs import Layers
from insar_unwrap._phase.rasters.arithmetic import TINY, blur, near, samples
from insar_unwrap._phase.rasters.cells import CELL, DISTRICT, at_pixels, cell_means, district_mean, repeated
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._phase.rasters.steps import whole_loops
from insar_unwrap._types import Array

# Noise puts a residue in one loop of three, so it is no accident if this many loops nearby have none.
CALM_LOOPS = 30
# Data are sparse where less than this share of a window is valid. A gap is filled until the third window is sparse, so
# up to 8 pixels wide, and a pixel whose second window is sparse is a scattered point.
SPARSE = 0.2
# Below this share, pixels that are valid at random fall apart into specks, whose residues cannot be seen.
CONNECTED = 0.55
# The share of a district below which scattered points, or clear ground, are too rare to matter.
RARE = 0.005
# The score that stands surely above that of pure noise, where all pixels are valid.
PREDICTABLE = SURE / (CELL * (2 * samples(1)) ** 0.5)
# A field holds signal, or can be trusted, at so many times the power of pure noise, which has them 2% of the time
# and hardly ever.
SIGNIFICANT, TRUSTED_SIGNIFICANCE = 4, 10
# A trusted pixel's distance from the filtered phase, plus three standard deviations of that, is under these radians.
TRUSTED_DISTANCE = 2.7
# Heavily filtered noise looks clean, and only a coherence below this gives it away. Fringes steeper than this, in
# radians a pixel, ruin an estimate of coherence themselves.
TRUSTED_COHERENCE, STEEP = 0.15, 0.6
# Residues that the filter leaves in this share of the loops, within this many cells, are noise that looks like relief.
CROWDED, CROWD_RADIUS = 0.04, 3
# A cell is noisy if its pixels lie these radians from the filtered phase, or this share of its loops are residues.
# It is part of a moat only where under this share of the district is noisy.
NOISY_MISFIT, NOISY_RESIDUES, MOSTLY_CLEAR = 1, 0.15, 0.4
# A pixel is marked if it costs less than this share of what is usual to cut.
MARK = 0.55
# In rad²: a filled gap ties its sides together only where three standard deviations are under a radian.
FILL_VARIANCE = 1 / 9


class Coverage(NamedTuple):
    calm: Array  # the district has no residue, so the wrapped differences stand and clean phase comes out exact
    proved_calm: Array  # and enough loops show that
    filled: Array  # there is data, or a gap that the filter spans
    scattered: Array  # points show no residues and have no slope to bridge by, so all gaps among them are filled


def coverage(valid: Array, charged: Array, holds_points: bool) -> Coverage:
    """Where the wrapped differences stand, and which gaps the filter spans. `charged` marks the residues.

    The gaps in a grid that `holds_points` are filled even where no residue shows. Each cluster of cells would otherwise
    be an island with a label of its own, and a fault between them would go unseen.
    """
    calm = ~near(charged, DISTRICT)
    if valid.all():
        return Coverage(calm, calm, valid, ~valid)
    cover = cell_means(valid, CELL)
    nearby = blur(valid, WIDTHS[1] // 2)
    points, loose = (cell_means(valid & (nearby < least), CELL) for least in (SPARSE, CONNECTED))
    calm &= _on_pixels(district_mean(loose, cover), valid) < CONNECTED
    scattered = _on_pixels(district_mean(points, np.ones_like(points)), valid) > RARE
    whole = whole_loops(valid)
    loops = _on_pixels(district_mean(cell_means(whole, CELL), np.ones_like(cover)), valid) * DISTRICT**2
    is_spanned = scattered | (blur(valid, WIDTHS[2] // 2) > SPARSE)
    filled = valid | (is_spanned if holds_points else is_spanned & ~calm)
    return Coverage(calm, calm & near(whole, 1) & (loops > CALM_LOOPS), filled, scattered)


def holds_signal(filtered: FilteredPhase, valid: Array, scattered: Array) -> Array:
    """Where pixels can be predicted, or a wide window finds a signal that is not just that of a river's banks."""
    cover = cell_means(valid, CELL)
    # A dip in the score that is narrower than the windows is no hole.
    wider = np.maximum(filtered.score, blur(filtered.score * cover, 2) / (blur(cover, 2) + TINY))
    is_own = district_mean((filtered.score > 2 * PREDICTABLE) * cover, cover) < RARE
    is_own |= cell_means(scattered, CELL) > 0  # between scattered points, all signal is borrowed
    evidence = np.maximum(filtered.significance / SIGNIFICANT * is_own, _predictability(filtered, wider))
    found: Array = _on_pixels(evidence, valid) > 1
    return found


def firm_ground(layers: Layers, filtered: FilteredPhase, slope: Array, cover: Coverage, charged: Array) -> Array:
    """Where the filtered phase can be relied on, in gaps too. `charged` marks the residues that the filter leaves."""
    valid = layers.valid
    evidence = np.minimum(filtered.best_significance / TRUSTED_SIGNIFICANCE, _predictability(filtered, filtered.score))
    # Sparse noise beside solid ground borrows its sureness, so it must hold all round.
    evidence[near(filtered.sureness < SURE, 1) & (cell_means(valid, CELL) < 1)] = 0
    evidence *= blur(cell_means(charged, CELL), CROWD_RADIUS) < CROWDED
    firm: Array = (_on_pixels(evidence, valid) > 1) & (valid | (filtered.variance < FILL_VARIANCE))
    firm |= cover.proved_calm
    if layers.coherence is not None:
        excess = blur(cell_means((layers.coherence - np.float32(255 * TRUSTED_COHERENCE)) * valid, CELL), 1)
        firm &= (_on_pixels(excess, valid) >= 0) | (np.abs(slope) > STEEP).any(axis=0)
    return firm


def behind_moats(misfit: Array, charged: Array) -> Array:
    """Small patches of clear ground with a ring of noise round them, and that ring. A steep wall looks like that."""
    noisy = (cell_means(np.abs(misfit), CELL) > NOISY_MISFIT) | (cell_means(charged, CELL) > NOISY_RESIDUES)
    noisy &= district_mean(noisy, np.ones_like(noisy)) < MOSTLY_CLEAR
    patches, _ = connect(~noisy)
    size = np.bincount(patches.ravel()) * CELL**2
    size[0] = size[patches[[0, -1]]] = size[patches[:, [0, -1]]] = 0
    is_inside = (size > 2 * CELL**2) & (size < WIDTHS[-1] ** 2)
    return repeated(near(is_inside[patches], 2), CELL, misfit.shape)


def trusted_pixels(layers: Layers, filtered: FilteredPhase, smooth: Array, firm: Array, cover: Coverage) -> Array:
    """`smooth` is the filtered phase on the cycle nearest to the input."""
    is_clear = np.abs(smooth - layers.phase) + 3 * np.sqrt(filtered.variance) < TRUSTED_DISTANCE
    trusted: Array = firm & layers.valid & (is_clear | cover.proved_calm)
    return trusted


def marked_pixels(cost: Array, valid: Array) -> Array:
    """Where the `cost` of cutting is far below what is usual in the district."""
    least = np.minimum(*cost).astype(np.float32)
    usual = district_mean(cell_means(least * valid, CELL), cell_means(valid, CELL))
    marked: Array = least < _on_pixels(np.float32(MARK) * usual, valid)
    return marked


def _predictability(filtered: FilteredPhase, score: Array) -> Array:
    """Over 1 where pixels can be predicted. Where few are valid, a high score can be luck."""
    found: Array = np.minimum(score / PREDICTABLE, filtered.sureness / SURE)
    return found


def _on_pixels(cells: Array, like: Array) -> Array:
    return at_pixels(cells, CELL, like.shape)
