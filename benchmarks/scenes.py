"""Simulated interferograms with a known answer, at any size, from a seed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage


@dataclass
class Scene:
    phase: np.ndarray  # wrapped, radians, float32
    coherence: np.ndarray | None  # as a processor would estimate it, 0..1
    valid: np.ndarray  # True where the unwrapper is told that there is data
    truth: np.ndarray  # noise-free absolute phase, radians
    nlooks: float = 4
    scored: np.ndarray | None = None  # where the phase holds any signal, if not on all valid pixels


def wrong_percent(unwrapped: np.ndarray, scene: Scene) -> float:
    """Share of pixels on the wrong cycle, after one offset for the whole scene. NaN or incongruent is wrong."""
    where = scene.valid if scene.scored is None else scene.scored
    got, phase, truth = (np.asarray(raster, "f8")[where] for raster in (unwrapped, scene.phase, scene.truth))
    cycles = (got - phase) / (2 * np.pi)
    congruent = np.abs(cycles - np.rint(cycles)) < 1e-3
    error = (np.rint(cycles) - np.rint((truth - phase) / (2 * np.pi)))[congruent]
    return float(100 * (1 - np.unique(error, return_counts=True)[1].max(initial=0) / got.size))


def label_quality(unwrapped: np.ndarray, labels: np.ndarray, scene: Scene) -> tuple[float, float]:
    """The percentage of valid pixels that have a label, and of those, the percentage off their label's cycle."""
    where = (labels > 0) & (scene.valid if scene.scored is None else scene.scored)
    error = np.rint((unwrapped - scene.truth)[where] / (2 * np.pi)).astype(np.int64)
    votes, counts = np.unique(labels[where].astype(np.int64) << 32 | (error + 2**31), return_counts=True)
    agreeing = np.zeros(int(labels.max()) + 1)
    np.maximum.at(agreeing, votes >> 32, counts)
    labelled, off = np.count_nonzero(labels) / scene.valid.sum(), 1 - agreeing.sum() / max(where.sum(), 1)
    return float(100 * labelled), float(100 * off)


def turbulence(rng: np.random.Generator, n: int, beta: float, longest: float = 512) -> np.ndarray:
    """Unit-variance power-law field whose spectrum is flat beyond `longest` pixels."""
    k = np.hypot(fft.fftfreq(n)[:, None], fft.rfftfreq(n)[None, :]).astype("f4")
    spectrum = fft.rfft2(rng.standard_normal((n, n), dtype="f4"))
    field = fft.irfft2(spectrum * np.maximum(k, 1 / longest) ** (-beta / 2), (n, n))
    return (field - field.mean()) / field.std()


def _observe(
    rng: np.random.Generator,
    truth: np.ndarray,
    gamma: np.ndarray,
    valid: np.ndarray | None = None,
    *,
    looks: int = 4,
    grain: float = 0,
    flattened: bool = False,
) -> Scene:
    """Average speckled image pairs, and estimate coherence over 5x5 pixels.

    `grain` blurs the speckle, as oversampling does. `flattened` takes the fringes out of the coherence.
    """

    def speckle() -> np.ndarray:
        white = rng.standard_normal((*truth.shape, 2), dtype="f4").view("c8")[..., 0]
        return ndimage.gaussian_filter(white, grain) if grain else white

    valid = np.ones(truth.shape, bool) if valid is None else valid
    gamma = gamma.astype("f4")
    noise = np.zeros(truth.shape, "c8")
    power_a, power_b = np.zeros(truth.shape, "f4"), np.zeros(truth.shape, "f4")
    for _ in range(looks):
        a = speckle()
        b = gamma * a + np.sqrt(1 - gamma**2) * speckle()
        noise += a * b.conj()
        power_a += np.abs(a) ** 2
        power_b += np.abs(b) ** 2
    cross = noise * np.exp(1j * truth).astype("c8")
    box = ndimage.uniform_filter
    coherence = np.abs(box(noise if flattened else cross, 5)) / np.sqrt(box(power_a, 5) * box(power_b, 5))
    return Scene(
        phase=np.where(valid, np.angle(cross), 0).astype("f4"),
        coherence=np.where(valid, np.clip(coherence, 0, 1), 0).astype("f4"),
        valid=valid,
        truth=truth.astype("f4"),
        nlooks=looks,
    )


def _bowls(rng: np.random.Generator, n: int) -> np.ndarray:
    """Subsidence bowls, about three per 512x512 pixels, up to 1 rad/pixel steep."""
    count = max(1, 3 * n * n // 512**2)
    row, col, sigma, slope = rng.uniform([0.1 * n, 0.1 * n, 20, 0.4], [0.9 * n, 0.9 * n, 60, 1.0], (count, 4)).T
    down, across = (np.exp(-0.5 * ((np.arange(n)[:, None] - centre) / sigma) ** 2) for centre in (row, col))
    return -((down * slope * sigma / 0.6065) @ across.T).astype("f4")


def _background(rng: np.random.Generator, n: int) -> np.ndarray:
    return 3 * turbulence(rng, n, 11 / 3)


def _patchy(rng: np.random.Generator, n: int, mean: float, spread: float, most: float = 0.95) -> np.ndarray:
    return np.clip(mean + spread * turbulence(rng, n, 3, 128), 0.1, most)


def _fault(rng: np.random.Generator, n: int, reach: float = 0.38, scatter: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """The displacement beside a winding fault, and each pixel's distance from it."""
    rows, cols = (np.indices((n, n), dtype="f4") - n / 2) / n
    if scatter:
        rows, cols = rows + rng.uniform(-scatter, scatter), cols + rng.uniform(-scatter, scatter)
    angle = rng.uniform(0, np.pi)
    along = cols * np.cos(angle) + rows * np.sin(angle)
    across = rows * np.cos(angle) - cols * np.sin(angle) + 0.03 * np.sin(12 * along + rng.uniform(0, 6))
    slip = rng.uniform(14, 22) * reach / 0.38 * np.clip(1 - (along / reach) ** 2, 0, None) ** 1.5
    distance = n * np.hypot(across, np.maximum(np.abs(along) - reach, 0))
    return np.sign(across) * slip / (1 + np.abs(across) / 0.12), distance


def subsidence(rng: np.random.Generator, n: int) -> Scene:
    """An everyday scene: smooth signal, patchy but mostly good coherence."""
    gamma = _patchy(rng, n, 0.68, 0.17)
    return _observe(rng, _bowls(rng, n) + _background(rng, n), gamma)


def forest(rng: np.random.Generator, n: int) -> Scene:
    """Low coherence everywhere: dense residues."""
    gamma = _patchy(rng, n, 0.42, 0.12, 0.9)
    return _observe(rng, _bowls(rng, n) + _background(rng, n), gamma)


def rupture(rng: np.random.Generator, n: int) -> Scene:
    """A winding fault that breaks the surface: a true jump of several cycles."""
    truth = _fault(rng, n)[0] + _background(rng, n)
    return _observe(rng, truth, _patchy(rng, n, 0.75, 0.1))


def mountains(rng: np.random.Generator, n: int) -> Scene:
    """Rough relief: dense fringes, aliased and decorrelated on the steepest slopes."""
    relief = turbulence(rng, n, 4.6, 128)
    relief *= 1.15 / np.diff(relief, axis=1).std()
    steepness = np.hypot(*np.gradient(relief))
    return _observe(rng, relief, np.clip(0.88 - 0.04 * steepness**2, 0.1, 0.95))


def coast(rng: np.random.Generator, n: int) -> Scene:
    """Masked sea, lakes and rivers: holes, inlets and islands."""
    valid = (turbulence(rng, n, 3.6, 200) > -0.7) & (np.abs(turbulence(rng, n, 5, 300)) > 0.04)
    gamma = _patchy(rng, n, 0.62, 0.17)
    return _observe(rng, _bowls(rng, n) + _background(rng, n), gamma, valid)


def wetland(rng: np.random.Generator, n: int) -> Scene:
    """Lakes and wide rivers of pure noise that nobody masked, across a steady ramp."""
    land = (turbulence(rng, n, 4.2, 200) > -1) & (np.abs(turbulence(rng, n, 6, 400)) > 0.09)
    truth = _bowls(rng, n) + _background(rng, n) + rng.uniform(0.1, 0.4) * np.arange(n)
    scene = _observe(rng, truth, _patchy(rng, n, 0.7, 0.1) * land, looks=10)
    scene.scored = land
    return scene


def ridges(rng: np.random.Generator, n: int) -> Scene:
    """Sharp crests seen from the side, with many looks: slopes that face the radar are steep and decorrelated."""
    relief = -np.abs(turbulence(rng, n, 5.2, 160))
    slope = np.diff(relief, axis=1, prepend=relief[:, :1])
    relief *= 0.85 / slope.std()
    lean = 0.3 * relief
    relief = ndimage.map_coordinates(relief, np.indices((n, n)) + np.array([0 * lean, -lean]), order=1, mode="reflect")
    facing = np.abs(np.gradient(relief, axis=1))
    return _observe(rng, relief, np.clip(0.8 - 0.18 * facing, 0.1, 0.95), looks=12, flattened=True)


def speckled(rng: np.random.Generator, n: int) -> Scene:
    """A product masked pixel by pixel at a coherence threshold, and delivered without its coherence."""
    scene = _observe(rng, _bowls(rng, n) + _background(rng, n), _patchy(rng, n, 0.5, 0.15), looks=6)
    scene.valid = (scene.coherence > 0.25) & (rng.random((n, n)) > 0.3)
    scene.phase[~scene.valid] = 0
    scene.coherence = None
    return scene


def city(rng: np.random.Generator, n: int) -> Scene:
    """One oversampled look with no coherence: buildings scatter the phase, and a river is pure noise."""
    land = np.abs(turbulence(rng, n, 6, 400)) > 0.08
    buildings = 0.7 * turbulence(rng, n, 3, 8) * (turbulence(rng, n, 4, 200) > 0)
    truth = _background(rng, n) + buildings
    scene = _observe(rng, truth, _patchy(rng, n, 0.55, 0.15) * land, looks=1, grain=0.7)
    scene.coherence, scene.scored = None, land
    return scene


def filtered(rng: np.random.Generator, n: int) -> Scene:
    """Patches of very low coherence, after the Goldstein filter that most processors apply."""
    scene = _observe(rng, _bowls(rng, n) + _background(rng, n), _patchy(rng, n, 0.36, 0.2), looks=4)
    patch, taper = 32, np.outer(*2 * [np.hanning(34)[1:-1]])
    field = np.pad(np.exp(1j * scene.phase), patch)
    out = np.zeros_like(field)
    for row in range(0, n + patch + 1, patch // 4):
        for col in range(0, n + patch + 1, patch // 4):
            box = np.s_[row : row + patch, col : col + patch]
            spectrum = fft.fft2(field[box])
            gain = ndimage.uniform_filter(np.abs(spectrum), 3, mode="wrap") ** 1.4
            out[box] += taper * fft.ifft2(spectrum * gain / (gain.max() + 1e-9))
    scene.phase = np.angle(out[patch:-patch, patch:-patch]).astype("f4")
    return scene


def faint(rng: np.random.Generator, n: int) -> Scene:
    """A long baseline in time: a fault under a coherence that is barely above noise."""
    truth = _fault(rng, n)[0] + _background(rng, n)
    return _observe(rng, truth, _patchy(rng, n, 0.33, 0.08))


def hills(rng: np.random.Generator, n: int) -> Scene:
    """Relief and noise together, so that neither a wide filter nor none will do."""
    relief = turbulence(rng, n, 4.8, 128)
    relief *= 0.75 / np.diff(relief, axis=1).std()
    return _observe(rng, relief, _patchy(rng, n, 0.58, 0.12), looks=2)


def resampled(rng: np.random.Generator, n: int) -> Scene:
    """A noisy scene geocoded onto a grid twice as fine, so that its noise looks smooth."""
    half = (n + 1) // 2
    coarse = _observe(rng, _bowls(rng, half) + _background(rng, half), _patchy(rng, half, 0.45, 0.17))
    field, coherence, truth = (
        ndimage.zoom(layer, n / half, order=1) for layer in (np.exp(1j * coarse.phase), coarse.coherence, coarse.truth)
    )
    return Scene(np.angle(field).astype("f4"), coherence, np.ones((n, n), bool), truth)


def valley(rng: np.random.Generator, n: int) -> Scene:
    """A fault among masked rivers, which offer its cut another way out."""
    truth = _fault(rng, n)[0] + _background(rng, n)
    return _observe(rng, truth, _patchy(rng, n, 0.7, 0.1), np.abs(turbulence(rng, n, 5, 300)) > 0.04)


def islands(rng: np.random.Generator, n: int) -> Scene:
    """Little land and wide straits, so that most of the answer comes from bridging."""
    truth = _bowls(rng, n) / 2 + _background(rng, n) + 0.15 * np.arange(n)
    return _observe(rng, truth, _patchy(rng, n, 0.8, 0.1), turbulence(rng, n, 3.8, 150) > 0.3)


def _hillsides(rng: np.random.Generator, n: int, steepness: float) -> Scene:
    """Real hills in Tennessee, from matplotlib's sample elevations, as a radar sees them from the side.

    They are simulated three times finer and averaged, so that slopes which face the radar ruin their own coherence.
    """
    from matplotlib import cbook

    fine, side = 3, min(n, 344)
    metres = np.rot90(cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:side, :side], rng.integers(4))
    metres = (metres - metres.mean()).astype("f4")
    height = ndimage.zoom(metres, fine, mode="nearest")
    # Pixels are 90 m, and the radar looks down at 39 degrees, so a summit leans towards it.
    ground = np.arange(side * fine)
    ranges = np.maximum.accumulate(ground - height * fine / 90 / np.tan(np.radians(39)), axis=1)
    leaning = np.array([np.interp(ground, *line) for line in zip(ranges, height, strict=True)])
    signal = (leaning * steepness / np.diff(metres).std())[:, 24 * fine : -24 * fine]

    def looks(raster: np.ndarray) -> np.ndarray:
        return raster.reshape(side, fine, -1, fine).mean(axis=(1, 3))

    gamma = rng.uniform(0.65, 0.9)
    first, other = rng.standard_normal((2, *signal.shape, 2), dtype="f4").view("c8")[..., 0]
    second = gamma * first + np.sqrt(1 - gamma**2) * other
    cross = looks(first * second.conj() * np.exp(1j * signal))
    powers = [ndimage.uniform_filter(looks(np.abs(image) ** 2), 3) for image in (first, second)]
    coherence = (np.abs(ndimage.uniform_filter(cross, 3)) / np.sqrt(powers[0] * powers[1])).clip(0, 1).astype("f4")
    has_signal = gamma * np.abs(looks(np.exp(1j * signal))) > 0.2
    everywhere = np.ones(cross.shape, bool)
    return Scene(np.angle(cross).astype("f4"), coherence, everywhere, looks(signal).astype("f4"), fine**2, has_signal)


def terrain(rng: np.random.Generator, n: int) -> Scene:
    """Real hills whose slopes spread by 0.7 radians a pixel."""
    return _hillsides(rng, n, 0.7)


def steep_terrain(rng: np.random.Generator, n: int) -> Scene:
    """The same at 1 radian a pixel, where the slopes that face the radar pass π."""
    return _hillsides(rng, n, 1.0)


CORE = (subsidence, forest, rupture, mountains, coast)
# Each family has a stream of random numbers of its own, which stays when others come and go.
_STREAMS = {
    **{family: stream for stream, family in enumerate(CORE)},
    wetland: 7,
    ridges: 8,
    speckled: 9,
    city: 10,
    filtered: 11,
    faint: 12,
    hills: 13,
    resampled: 14,
    valley: 15,
    islands: 16,
    terrain: 17,
    steep_terrain: 18,
}
FAMILIES: dict[str, Callable[[np.random.Generator, int], Scene]] = {family.__name__: family for family in _STREAMS}


def simulate(family: str, size: int = 512, seed: int = 0) -> Scene:
    return FAMILIES[family](np.random.default_rng([seed, _STREAMS[FAMILIES[family]]]), size)
