"""`insar-unwrap compile`: small scenes that between them reach every kernel."""

from __future__ import annotations

import compileall
import time
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path

import numba
import numpy as np

import insar_unwrap
from insar_unwrap import forest
from insar_unwrap._cli import report
from insar_unwrap._cli.computing import interruptibly
from insar_unwrap._errors import InputError
from insar_unwrap._jit import cache_folder
from insar_unwrap._mri.unwrap_volume import unwrap_volume
from insar_unwrap._network.unwrap_network import unwrap_network
from insar_unwrap._unwrap import label, unwrap
from insar_unwrap.forest._instance import PointInstance
from insar_unwrap.forest._solve import _compile_kernels

_SIDE = 192


def execute(arguments: Namespace) -> int:
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, so nothing can be compiled; unset it")
    if (folder := cache_folder()) is None:
        raise InputError("there is nowhere to keep compiled code; set NUMBA_CACHE_DIR to a writable folder")
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for part in (_forests, _rasters, _network, _volumes):
            interruptibly(partial(part, np.random.default_rng(0)), arguments.quiet)
    compileall.compile_dir(Path(insar_unwrap.__file__).parent, quiet=2)
    if not arguments.quiet:
        report.say(f"compiled in {time.perf_counter() - started:.1f} s, into {folder.parent}")
    return 0


def _forests(rng: np.random.Generator) -> None:
    for method in ("hils", "exact"):
        for on_points in (False, True):
            _compile_kernels(method, on_points)
    points = PointInstance(np.array([1, -1] * 40, np.int32), rng.random((80, 2)), np.ones(80))
    for method in ("goldstein", "matching", "hils", "exact"):
        forest.solve(points, method)


def _rasters(rng: np.random.Generator) -> None:
    """A steep peak and a fault, in noise that grows to pure noise, with a gap between two islands."""
    rows, cols = np.mgrid[:_SIDE, :_SIDE] / _SIDE
    truth = 70 * np.exp(-((rows - 0.3) ** 2 + (cols - 0.25) ** 2) / 0.02) + 20 * (rows > 0.7) * (cols - 0.2).clip(0)
    phase = np.angle(np.exp(1j * (truth + rng.normal(0, 0.2 + 3 * cols**3)))).astype(np.float32)
    coherence, mask = (1 - 0.9 * cols).astype(np.float32), abs(rows - 0.55) > 0.02
    for tile in (None, _SIDE // 2):
        unwrap(np.exp(1j * phase), tile=tile)
        unwrap(phase, coherence, mask=mask, tile=tile, estimate=truth / 2)
        label(unwrap(phase, coherence, mask=mask, tile=tile).phase, coherence, tile=tile)
        for method, cost in (("matching", "euclidean"), ("goldstein", "statistical")):
            unwrap(phase[:, : _SIDE // 2], mask=mask[:, : _SIDE // 2], tile=tile, method=method, cost=cost)


def _network(rng: np.random.Generator) -> None:
    unwrap_network(rng.uniform(-np.pi, np.pi, (3, 32, 32)), pairs=[(0, 1), (1, 2), (0, 2)], reference=(0, 0))


def _volumes(rng: np.random.Generator) -> None:
    """Two bodies in noise, at three echoes."""
    i, j, k = np.mgrid[-1:1:32j, -1:1:32j, -1:1:16j]
    times, body = np.array([0.004, 0.008, 0.012]), (i**2 + j**2 + k**2 < 0.8) & (abs(i) > 0.1)
    signal = body[..., None] * np.exp(2j * np.pi * (300 * j**3 + 50 * k)[..., None] * times)
    signal = signal + rng.normal(0, 0.15, (*signal.shape, 2)) @ [1, 1j]
    phase, magnitude = np.angle(signal), np.abs(signal)
    unwrap_volume(phase[..., 0])
    unwrap_volume(phase[..., 0], magnitude[..., 0], auto_mask=True)
    unwrap_volume(phase, echo_times=times)
    unwrap_volume(phase, magnitude, mask=body, echo_times=times)
