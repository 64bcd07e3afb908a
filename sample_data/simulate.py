"""Make the sample files: `python sample_data/simulate.py [FOLDER]`."""

import json
import sys
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np
import rasterio
from rasterio.transform import from_origin
from scipy import ndimage

LOOKS = 10
PIXEL_METRES = 80
SIEMENS_STEPS = 4096
ECHO_TIMES = (0.005, 0.011, 0.017)
HEAD_MILLIMETRES = (192, 192, 120)


class Earthquake(NamedTuple):
    phase: np.ndarray
    coherence: np.ndarray
    land: np.ndarray
    truth: np.ndarray


class Head(NamedTuple):
    phase: np.ndarray
    magnitude: np.ndarray
    tissue: np.ndarray
    truth: np.ndarray


class EchoHead(NamedTuple):
    """The first three are (i, j, slice, echo)."""

    phase: np.ndarray
    magnitude: np.ndarray
    truth: np.ndarray
    hertz: np.ndarray
    tissue: np.ndarray


class Network(NamedTuple):
    """The rasters are (pair, row, col)."""

    pairs: list[tuple[int, int]]
    phase: np.ndarray
    coherence: np.ndarray
    truth: np.ndarray


def _smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], length: float) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.normal(size=shape), length)
    return (noise - noise.mean()) / noise.std()


def _speckle(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def earthquake(size: int = 512, seed: int = 0) -> Earthquake:
    """A strike-slip fault that breaks the surface, on a coast, under a turbulent atmosphere."""
    rng, shape = np.random.default_rng(seed), (size, size)
    south, east = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    along, across = 0.87 * (east - 0.1) + 0.5 * (south + 0.1), 0.87 * (south + 0.1) - 0.5 * (east - 0.1)
    across += 0.03 * np.sin(6 * along)
    # The displacement round a crack under uniform stress: a throw that tapers to nothing at both tips.
    place = (along + 1j * across) / 0.6
    crack = (np.sqrt(place - 1) * np.sqrt(place + 1) - place).imag
    truth = size / 32 * crack + 1.2 * _smooth_noise(rng, shape, size / 12) + 0.25 * _smooth_noise(rng, shape, size / 80)

    shore = east - 0.5 * south + 0.07 * _smooth_noise(rng, shape, size / 25)
    lake = np.hypot(east - 0.55, 1.6 * (south + 0.6)) + 0.03 * _smooth_noise(rng, shape, size / 40)
    land = (shore > -0.95) & (lake > 0.16)
    true_coherence = np.clip(0.72 + 0.14 * _smooth_noise(rng, shape, size / 50), 0.15, 0.95)
    true_coherence *= 1 - 0.6 * np.exp(-((across / 0.015) ** 2) - (along / 0.6) ** 8)  # shaken ground
    true_coherence *= land

    first, unrelated = (_speckle(rng, (LOOKS, *shape)) for _ in range(2))
    second = true_coherence * first + np.sqrt(1 - true_coherence**2) * unrelated
    product = (first * second.conj()).sum(axis=0) * np.exp(1j * truth)
    power = (np.abs(first) ** 2).sum(axis=0) * (np.abs(second) ** 2).sum(axis=0)
    return Earthquake(np.angle(product), np.abs(product) / np.sqrt(power), land, truth)


def head(shape: tuple[int, int, int] = (64, 64, 24), seed: int = 0, noise: float = 0.06, cycles: float = 3) -> Head:
    """A gradient-echo scan with a shim error, and a dipole field from a pocket of air. Two eyes lie off the brain."""
    rng = np.random.default_rng(seed)
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    brain = (x / 0.72) ** 2 + ((y + 0.08) / 0.8) ** 2 + (z / 0.92) ** 2 < 1
    eyes = ((np.abs(x) - 0.33) / 0.2) ** 2 + ((y - 0.68) / 0.2) ** 2 + ((z + 0.3) / 0.3) ** 2 < 1
    to_air = np.sqrt(x**2 + (y - 0.45) ** 2 + (0.6 * (z + 0.55)) ** 2)
    tissue = (brain | eyes) & (to_air > 0.24)
    dipole = (3 * (0.6 * (z + 0.55) / to_air) ** 2 - 1) * (0.24 / np.maximum(to_air, 0.24)) ** 3
    shim = x - 0.7 * y**2 + 0.6 * x * y + 0.5 * z + 0.4 * z * y
    truth = np.pi * cycles * shim + cycles * 0.6 * dipole + 0.4 * _smooth_noise(rng, shape, 4)
    brightness = np.clip(0.8 + 0.12 * _smooth_noise(rng, shape, 2), 0.4, None) * tissue
    signal = brightness * np.exp(1j * truth) + noise * np.sqrt(2) * _speckle(rng, shape)
    return Head(np.angle(signal), np.abs(signal), tissue, truth)


def echo_head(
    shape: tuple[int, int, int] = (48, 48, 24),
    times: tuple[float, ...] = ECHO_TIMES,
    tesla: float = 3,
    noise: float = 0.03,
    seed: int = 0,
) -> EchoHead:
    """A multi-echo scan with a coil's phase, a shim error and three pockets of air that dephase the signal."""
    rng = np.random.default_rng(seed)
    axes = (np.linspace(-1, 1, size, dtype=np.float32) for size in shape)
    x, y, z = np.meshgrid(*axes, indexing="ij", sparse=True)
    tissue = (x / 0.75) ** 2 + (y / 0.88) ** 2 + (z / 0.95) ** 2 < 1
    ppm = 0.35 * (x - 0.7 * y**2 + x * y + 0.5 * z) + 0.015 * _smooth_noise(rng, shape, 1.5).astype(np.float32)
    for centre in ((0, 0.62, -0.5), (0.6, -0.1, -0.6), (-0.6, -0.1, -0.6)):
        across, along, up = (
            axis - float(middle + rng.normal(0, 0.03)) for axis, middle in zip((x, y, z), centre, strict=True)
        )
        up, radius = up * HEAD_MILLIMETRES[2] / HEAD_MILLIMETRES[0], rng.uniform(0.11, 0.14)
        distance = np.maximum(np.sqrt(across**2 + along**2 + up**2), radius)
        ppm += 9.4 / 3 * (3 * (up / distance) ** 2 - 1) * (radius / distance) ** 3  # a sphere of air in water
        tissue &= distance > 1.4 * radius
    hertz = 42.577 * tesla * (ppm - np.median(ppm[tissue]))
    coil = rng.uniform(-np.pi, np.pi) + tesla / 3 * (1.5 * x - y + 0.5 * z - 1.5 * (x**2 + y**2))
    brightness = np.clip(0.8 + 0.12 * _smooth_noise(rng, shape, 2), 0.4, None) * tissue
    hertz_a_voxel = np.gradient(hertz)
    phase, magnitude, truth = (np.empty((*shape, len(times)), np.float32, "F") for _ in range(3))
    for echo, seconds in enumerate(times):
        truth[..., echo] = coil + 2 * np.pi * hertz * seconds
        kept = np.exp(-8 * tesla * seconds) * np.prod([np.sinc(slope * seconds) for slope in hertz_a_voxel], axis=0)
        signal = brightness * kept * np.exp(1j * truth[..., echo]) + noise * np.sqrt(2) * _speckle(rng, shape)
        phase[..., echo], magnitude[..., echo] = np.angle(signal), np.abs(signal)
    return EchoHead(phase, magnitude, truth, hertz, tissue)


def write_earthquake(folder: Path) -> None:
    scene = earthquake()
    layers = {
        "phase": scene.phase.astype(np.float32),
        "coherence": (np.rint(scene.coherence * 256) / 256).astype(np.float32),  # rounded so that it compresses
        "water_mask": scene.land.astype(np.uint8),
        "truth": (np.rint(scene.truth * 1024) / 1024).astype(np.float32),
    }
    for name, values in layers.items():
        _write_geotiff(folder / f"{name}.tif", values)


def _write_geotiff(path: Path, values: np.ndarray) -> None:
    form = {"driver": "GTiff", "count": 1, "height": len(values), "width": values.shape[1], "dtype": values.dtype}
    form |= {"compress": "deflate", "tiled": True, "predictor": 3 if values.dtype.kind == "f" else 1}
    form |= {"crs": "EPSG:32611", "transform": from_origin(420_000, 3_980_000, PIXEL_METRES, PIXEL_METRES)}
    with rasterio.open(path, "w", **form) as file:
        file.write(values, 1)


def network(size: int = 128, dates: int = 5, seed: int = 0) -> Network:
    """Islands under humid air, and a mine that sinks fast. Each date meets the next three."""
    rng, shape = np.random.default_rng(seed), (size, size)
    south, east = np.mgrid[:size, :size]
    land = np.abs(_smooth_noise(rng, shape, size / 7)) > 0.3
    row, col = np.unravel_index(ndimage.distance_transform_edt(np.pad(land, 1))[1:-1, 1:-1].argmax(), shape)
    sinking = 20 * np.exp(-((south - row) ** 2 + (east - col) ** 2) / 72)
    signals = [date * sinking + 2.5 * _smooth_noise(rng, shape, size / 10) for date in range(dates)]
    lasting = np.clip(0.85 + 0.07 * _smooth_noise(rng, shape, 6), 0, 0.98)  # of the coherence, from date to date
    ground, images = _speckle(rng, (LOOKS, *shape)), []
    for signal in signals:
        ground = lasting * ground + np.sqrt(1 - lasting**2) * _speckle(rng, ground.shape)
        images.append(ground * np.exp(1j * signal))
    pairs = [(first, second) for first in range(dates) for second in range(first + 1, min(first + 4, dates))]
    powers = [np.mean(np.abs(image) ** 2, axis=0) for image in images]
    cross = np.array([np.mean(images[b] * images[a].conj(), axis=0) / np.sqrt(powers[a] * powers[b]) for a, b in pairs])
    phase, coherence = (np.where(land, layer, np.nan).astype(np.float32) for layer in (np.angle(cross), np.abs(cross)))
    return Network(pairs, phase, coherence, np.array([signals[b] - signals[a] for a, b in pairs]))


def pair_name(*dates: int) -> str:
    return "_".join(str(np.datetime64("2024-01-06") + 12 * date).replace("-", "") for date in dates)


def write_network(folder: Path, stack: Network) -> None:
    folder.mkdir(exist_ok=True)
    for pair, phase, coherence in zip(stack.pairs, stack.phase, stack.coherence, strict=True):
        for layer, values in (("phase", phase), ("coherence", coherence)):
            _write_geotiff(folder / f"{pair_name(*pair)}.{layer}.tif", np.trunc(values * 256) / 256)


def write_scatterers(path: Path) -> None:
    """A village and its fields over a sinking aquifer."""
    rng = np.random.default_rng(0)
    x, y = np.hstack([rng.uniform(0, 4000, (2, 1200)), rng.normal(1500, 300, (2, 800))])
    coherence = rng.uniform(0.6, 0.98, len(x))
    truth = 16 * np.exp(-((x - 1800) ** 2 + (y - 1700) ** 2) / 900**2)
    phase = np.angle(np.exp(1j * (truth + rng.normal(0, 1 - coherence))))
    rows = zip(x + 420_000, y + 3_970_000, phase, coherence, strict=True)
    lines = (f"P{number:04},{row[0]:.1f},{row[1]:.1f},{row[2]:.3f},{row[3]:.2f}\n" for number, row in enumerate(rows))
    path.write_text("name,x,y,phase,coherence\n" + "".join(lines))


def write_head(folder: Path) -> None:
    scan = head()
    affine = nibabel.affines.from_matvec(np.diag([3.0, 3.0, 5.0]), [-94.5, -94.5, -57.5])
    stored = np.rint((scan.phase + np.pi) / (2 * np.pi) * SIEMENS_STEPS) % SIEMENS_STEPS
    layers = {
        "phase": stored.astype(np.int16),
        "magnitude": np.rint(1000 * scan.magnitude).astype(np.int16),
        "truth": (np.rint(scan.truth * 1024) / 1024).astype(np.float32),
    }
    for name, values in layers.items():
        image = nibabel.Nifti1Image(values, affine)
        image.header.set_xyzt_units("mm")
        if name == "phase":
            image.header.set_slope_inter(2, -SIEMENS_STEPS)
        image.to_filename(folder / f"mri_{name}.nii.gz")
    (folder / "mri_phase.json").write_text(json.dumps({"Units": "arbitrary", "EchoTime": 0.02}, indent=2) + "\n")


def write_echoes(folder: Path, scan: EchoHead, times: tuple[float, ...] = ECHO_TIMES) -> None:
    """A file for each echo, named as BIDS names them, with the phase stored as Siemens scanners store it."""
    folder.mkdir(exist_ok=True)
    sides = np.divide(HEAD_MILLIMETRES, scan.tissue.shape)
    affine = nibabel.affines.from_matvec(np.diag(sides), (sides - HEAD_MILLIMETRES) / 2)

    def save(name: str, values: np.ndarray, *scaling: float) -> None:
        image = nibabel.Nifti1Image(values.astype(np.int16), affine)
        image.header.set_xyzt_units("mm")
        image.header.set_slope_inter(*scaling or (1, 0))
        image.to_filename(folder / f"{name}.nii.gz")

    for echo, seconds in enumerate(times):
        name = f"sub-01_echo-{echo + 1}_part-phase_MEGRE"
        stored = np.rint((scan.phase[..., echo] + np.pi) / (2 * np.pi) * SIEMENS_STEPS) % SIEMENS_STEPS
        save(name, stored, 2, -SIEMENS_STEPS)
        save(name.replace("phase", "mag"), np.rint(250 * scan.magnitude[..., echo]))
        sidecar = {"Units": "arbitrary", "EchoTime": seconds}
        (folder / f"{name}.json").write_text(json.dumps(sidecar, indent=2) + "\n")
    save("true_field", np.rint(20 * scan.hertz * scan.tissue), 0.05, 0)


if __name__ == "__main__":
    target = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent)
    write_earthquake(target)
    write_network(target / "network", network())
    write_scatterers(target / "scatterers.csv")
    write_head(target)
    write_echoes(target / "echoes", echo_head())
