"""Surfaces with a known answer, and the checks that compare a result with them."""

import numpy as np

CYCLE = 2 * np.pi


def wrap(phase):
    return np.angle(np.exp(1j * phase))


def ramp(height=96, width=128):
    rows, cols = np.indices((height, width))
    return 0.4 * cols + 0.1 * rows


def distance_from(shape, row, col):
    rows, cols = np.indices(shape)
    return np.hypot(rows - row, cols - col)


def vortex(shape, row, col):
    """One turn round a point, with its jump along the row to the left."""
    rows, cols = np.indices(shape)
    return np.arctan2(rows - row, cols - col)


def noise(shape, seed=0):
    return np.random.default_rng(seed).uniform(-np.pi, np.pi, shape)


def tapering_fault(size=256, cycles=6, angle=0.3):
    """A ramp with a break from the middle to the right border, and each pixel's distance from that break."""
    rows, cols = np.indices((size, size)) - size / 2 + 0.25
    along, across = cols * np.cos(angle) + rows * np.sin(angle), rows * np.cos(angle) - cols * np.sin(angle)
    start = -size / 4
    throw = cycles * CYCLE * np.clip((along - start) / (size / 2 - start), 0, None)
    return ramp(size, size) + np.sign(across) * throw / 2, np.hypot(across, np.minimum(along - start, 0))


def assert_exact(unwrapped, truth, valid=None):
    """One offset of whole cycles fits every valid pixel, and the others are NaN."""
    valid = np.ones(truth.shape, bool) if valid is None else valid
    np.testing.assert_array_equal(np.isfinite(unwrapped), valid)
    error = (unwrapped - truth)[valid]
    np.testing.assert_allclose(error, CYCLE * np.rint(error[0] / CYCLE), rtol=1e-6, atol=2e-3)


def assert_congruent(unwrapped, phase, valid=None):
    valid = np.ones(phase.shape, bool) if valid is None else valid
    np.testing.assert_array_equal(np.isfinite(unwrapped), valid)
    np.testing.assert_allclose(wrap(unwrapped[valid].astype(float) - phase[valid]), 0, atol=1e-4)


def assert_same(result, other):
    for name in ("phase", "conncomp", "residues", "branch_cuts"):
        assert getattr(result, name).tobytes() == getattr(other, name).tobytes(), name
