"""SNAPHU's file formats, and the files that its callers write, without the package's own readers and writers."""

from pathlib import Path

import numpy as np
from file_kit import AMPLITUDE, SHAPE
from scipy.spatial import KDTree
from surfaces import wrap

FLOAT_FORMATS = "".join(f"{layer}FILEFORMAT\tFLOAT_DATA\n" for layer in ("IN", "UNWRAPPEDIN", "OUT", "CORR", "EST"))


def save(name, form, values, first=AMPLITUDE):
    """`first` is the other band, or the magnitude."""
    if form == "COMPLEX_DATA":
        (first * np.exp(1j * values)).astype("c8").tofile(name)
    elif form == "FLOAT_DATA":
        values.astype("f4").tofile(name)
    else:
        np.stack([first, values], 1 if form == "ALT_LINE_DATA" else 2).astype("f4").tofile(name)


def load(name, form="FLOAT_DATA", shape=SHAPE):
    """The first band, or None, and the second."""
    values = np.fromfile(name, "f4")
    if form == "FLOAT_DATA":
        return None, values.reshape(shape)
    if form == "ALT_LINE_DATA":
        return values.reshape(shape[0], 2, shape[1]).transpose(1, 0, 2)
    return values.reshape(*shape, 2).transpose(2, 0, 1)


def save_stamps_files(surface, points, noise, seed=0):
    """Each cell takes the phase of the nearest point, and the costs tell each step as a time series would know it.

    `noise` is in radians. Returns the cells' true phase.
    """
    rng, cells = np.random.default_rng(seed), np.indices(surface.shape).reshape(2, -1).T
    chosen = rng.choice(len(cells), points, replace=False)
    nearest = KDTree(cells[chosen]).query(cells)[1].reshape(surface.shape)
    smooth = surface.ravel()[chosen][nearest]
    truth = smooth + rng.normal(0, noise, points)[nearest]
    records = []
    for axis, sign in ((0, -1), (1, 1)):
        here, there = np.delete(nearest, -1, axis), np.delete(nearest, 0, axis)
        pairs = np.minimum(here, there) * points + np.maximum(here, there)
        _, pair, repeats = np.unique(pairs, return_inverse=True, return_counts=True)
        variance = 2 * (noise / (2 * np.pi)) ** 2 * 400 * repeats[pair].reshape(pairs.shape)
        offset = sign * 200 * (wrap(np.diff(truth, axis=axis)) - np.diff(smooth, axis=axis)) / (2 * np.pi)
        fields = offset, np.where(here == there, 1, variance.clip(1)), 32000, -32000
        records.append(np.rint(np.stack(np.broadcast_arrays(*fields), -1)).astype("i2").tobytes())
    Path("snaphu.costinfile").write_bytes(b"".join(records))
    save("snaphu.in", "COMPLEX_DATA", truth, 1)
    lines = "INFILE  snaphu.in", "OUTFILE snaphu.out", "COSTINFILE snaphu.costinfile", "OUTFILEFORMAT FLOAT_DATA"
    Path("snaphu.conf").write_text("\n".join(lines))
    return truth
