"""Accuracy, time and memory of unwrapping MRI echoes: `python benchmarks/field_maps.py [TABLE ...]`.

The peers are scikit-image's 3D unwrapper and, where it is installed, the port of ROMEO in warpkit. That package is
for non-commercial use only, so no extra of this project installs it.
"""

from __future__ import annotations

import argparse
import importlib.util
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dask
import nibabel
import numpy as np
from measure import print_table, run_python
from scipy.ndimage import gaussian_filter
from skimage.restoration import unwrap_phase

import insar_unwrap as iu

sys.path.insert(0, str(Path(__file__).parents[1]))
from sample_data.simulate import HEAD_MILLIMETRES, EchoHead, echo_head, write_echoes

CYCLE = 2 * np.pi
REPEATS = 3
LARGE_SHAPE = (256, 256, 160)
ROMEO_SMOOTHING_MILLIMETRES = 7
PUBLIC = Path(__file__).parents[2] / "shared" / "data"
# The scanner's own field map of the GE abdomen is in tenths of a hertz, with the other sign, and wraps at this.
GE_PERIOD_HERTZ = 342.5


class Protocol(NamedTuple):
    shape: tuple[int, int, int]
    times: tuple[float, ...]
    tesla: float
    noise: float

    @property
    def voxel_size(self) -> np.ndarray:
        return np.divide(HEAD_MILLIMETRES, self.shape)


PROTOCOLS = {
    "3 T, six echoes": Protocol((96, 96, 60), (0.005, 0.01, 0.015, 0.02, 0.025, 0.03), 3, 0.02),
    "3 T, noisy": Protocol((96, 96, 60), (0.005, 0.01, 0.015, 0.02, 0.025, 0.03), 3, 0.12),
    "3 T, thick slices, uneven echoes": Protocol((96, 96, 24), (0.004, 0.011, 0.016, 0.027), 3, 0.02),
    "3 T, echo-planar": Protocol((80, 80, 50), (0.013, 0.035, 0.057), 3, 0.02),
    "7 T, 1 x 1 x 2 mm": Protocol((192, 192, 60), (0.004, 0.009, 0.014, 0.019, 0.024), 7, 0.02),
}


def together(scan: EchoHead, protocol: Protocol, workers: int | None = None) -> np.ndarray:
    options = {"echo_times": protocol.times, "voxel_size": protocol.voxel_size, "workers": workers}
    return iu.unwrap_volume(scan.phase, scan.magnitude, mask=scan.tissue, **options).phase


def scikit_image(scan: EchoHead, protocol: Protocol) -> np.ndarray:
    """Each echo apart, and then put on the true cycle, which a user would not know."""
    echoes = []
    for echo in range(len(protocol.times)):
        volume = unwrap_phase(np.ma.array(scan.phase[..., echo], mask=~scan.tissue), rng=0).filled(np.nan)
        echoes.append(volume - CYCLE * np.rint(np.nanmedian(volume - scan.truth[..., echo]) / CYCLE))
    return np.stack(echoes, axis=-1)


def romeo(scan: EchoHead, protocol: Protocol) -> np.ndarray:
    """With the coil's phase taken out first, as ROMEO does when it is asked for a field map."""
    from warpkit import warpkit_cpp

    def wrapped(phase: np.ndarray) -> np.ndarray:
        return np.asfortranarray((phase + np.pi) % CYCLE - np.pi, np.float32)

    def in_space(phase: np.ndarray) -> np.ndarray:
        return warpkit_cpp.romeo_unwrap3d(wrapped(phase), "romeo", scan.magnitude[..., 1], tissue, True)

    tissue, (first, second, *_) = np.asfortranarray(scan.tissue), protocol.times
    at_zero = scan.phase[..., 0] - in_space(scan.phase[..., 1] - scan.phase[..., 0]) * first / (second - first)
    sigma = ROMEO_SMOOTHING_MILLIMETRES / protocol.voxel_size
    coil = np.arctan2(*(gaussian_filter(tissue * part(at_zero), sigma) for part in (np.sin, np.cos)))
    milliseconds, rest = 1000 * np.float32(protocol.times), wrapped(scan.phase - coil[..., None])
    echoes = warpkit_cpp.romeo_unwrap4d(rest, milliseconds, "romeo", scan.magnitude, tissue, True)
    return echoes + in_space(coil)[..., None]


PEERS = {"scikit-image": scikit_image} | ({"ROMEO": romeo} if importlib.util.find_spec("warpkit") else {})


def scans() -> Iterator[tuple[str, Protocol, EchoHead]]:
    for seed, (name, protocol) in enumerate(PROTOCOLS.items(), 1):
        yield name, protocol, echo_head(*protocol, seed)


def wrong_share(unwrapped: np.ndarray, scan: EchoHead) -> str:
    cycles = np.rint((unwrapped - scan.truth)[scan.tissue] / CYCLE)
    return f"{np.mean(cycles != np.median(cycles[:, 0])):.3%}"


def accuracy_rows() -> Iterator[list[str]]:
    for name, protocol, scan in scans():
        shares = [wrong_share(tool(scan, protocol), scan) for tool in (together, *PEERS.values())]
        options = {"echo_times": protocol.times, "voxel_size": protocol.voxel_size}
        field = iu.unwrap_volume(scan.phase, scan.magnitude, auto_mask=True, **options).field_map
        errors = np.nan_to_num(np.abs(field - scan.hertz)[scan.tissue], nan=np.inf)
        yield [name, *shares, f"{np.median(errors):.2f} Hz"]


def least_seconds(work: Callable[[], object]) -> float:
    spans = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        work()
        spans.append(time.perf_counter() - started)
    return min(spans)


def time_rows() -> Iterator[list[str]]:
    for name, protocol, scan in scans():
        tools = (together, partial(together, workers=1), *PEERS.values())
        ours, *others = (least_seconds(partial(tool, scan, protocol)) for tool in tools)
        yield [name, *(f"{ours / seconds:.2f}" for seconds in others)]


def volume_rows() -> Iterator[list[str]]:
    scan = echo_head(LARGE_SHAPE, times=(0.015,))
    with tempfile.TemporaryDirectory() as name:
        paths = {part: Path(name, f"{part}.nii") for part in ("phase", "magnitude")}
        for part, path in paths.items():
            nibabel.Nifti1Image(getattr(scan, part)[..., 0], np.eye(4)).to_filename(path)
        for title, auto_mask in (("The automatic mask", True), ("Every voxel", False)):
            volume = iu.open_dataset(**paths, auto_mask=auto_mask)
            ours, forest = least_seconds(volume.unwrap), least_seconds(partial(volume.unwrap, nlooks=1))
            with dask.config.set(num_workers=1):
                yield [title, f"{ours / least_seconds(volume.unwrap):.2f}", f"{ours / forest:.2f}"]


def memory_rows() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_echoes(folder, echo_head(LARGE_SHAPE))
        command = ("-m", "insar_unwrap", "echoes", *folder.glob("*part-phase*.nii.gz"), "-o", folder / "out.nii")
        for title, flags in (("The automatic mask", ()), ("Every voxel", ("--no-auto-mask",))):
            yield [title, f"{run_python(*command, *flags)[1] / 1e9:.2f} GB"]


def share_of_jumps(phase: np.ndarray) -> float:
    steps = np.concatenate([np.abs(np.diff(phase, axis=axis)).ravel() for axis in range(3)])
    return float(np.mean(steps[np.isfinite(steps)] > np.pi))


def public(pattern: str) -> np.ndarray:
    return nibabel.concat_images([str(path) for path in sorted(PUBLIC.glob(f"{pattern}.nii.gz"))]).get_fdata()


def from_files(phase: str, magnitude: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The unwrapped echoes and the field."""
    flags = ("--magnitude", PUBLIC / f"{magnitude}.nii.gz") if magnitude else ()
    with tempfile.TemporaryDirectory() as name:
        run_python("-m", "insar_unwrap", "echoes", PUBLIC / f"{phase}.nii.gz", *flags, "-o", Path(name, "out.nii"))
        phases, field = (nibabel.load(Path(name, file), mmap=False) for file in ("out.nii", "out.fieldmap.nii"))
        return phases.get_fdata(), field.get_fdata()


def share_near(field: np.ndarray, other: np.ndarray, period: float, magnitude: np.ndarray) -> str:
    """Of the brightest 40% of voxels, those within 5 Hz but for whole periods."""
    apart = np.abs((field - other + period / 2) % period - period / 2)
    return f"{np.mean(apart[magnitude > np.percentile(magnitude, 60)] < 5):.1%}"


def abdomen_rows() -> Iterator[list[str]]:
    (_, field), magnitude, gap = from_files("mri_siemens/*_ph"), public("mri_siemens/*e1")[..., 0], 0.00246
    difference = np.angle(np.exp(1j * np.pi / 4096 * np.diff(public("mri_siemens/*_ph"))[..., 0]))
    alone = iu.unwrap_volume(difference, magnitude, mask=np.isfinite(field), voxel_size=(3, 3, 5)).phase
    yield ["Siemens", "Near the plain difference", share_near(field, difference / CYCLE / gap, 1 / gap, magnitude)]
    yield ["", "The field's jumps, over its", f"{share_of_jumps(CYCLE * gap * field) / share_of_jumps(alone):.2f}"]

    phase, field = from_files("mri_ge/00721*", "mri_ge/00720*")
    own, magnitude = -0.1 * public("mri_ge/00730*")[..., 0], public("mri_ge/00720*")[..., 0]
    yield ["GE", "Near the scanner's field map", share_near(field, own, GE_PERIOD_HERTZ, magnitude)]
    yield ["", "Neighbours that jump", f"{share_of_jumps(phase):.2%}"]

    phase, field = from_files("mri_bipolar/*_ph")
    # Marrow fades to noise in the later echoes, so the second pair of rows leaves it out.
    mean = public("mri_bipolar/*_e?").mean(axis=3)
    lasting = iu.unwrap_volume(np.zeros_like(mean), mean, auto_mask=True).mask
    is_off = (np.abs(phase[..., 4:] - 2 * phase[..., 2:4] + phase[..., :2]) > np.pi).any(axis=3)
    for title, where in (("Bipolar", np.isfinite(field)), ("Without fading tissue", lasting & np.isfinite(field))):
        yield [title, "Voxels off the line of their polarity", f"{is_off[where].mean():.1%}"]
        yield ["", "Neighbours that jump", f"{share_of_jumps(np.where(where[..., None], phase, np.nan)):.1%}"]


TABLES = {
    "accuracy": (
        "Voxels of all echoes on the wrong cycle, and the field's median error with the automatic mask",
        ["Head", "insar-unwrap", *PEERS, "Field"],
        accuracy_rows,
    ),
    "abdomens": (f"The public scans in {PUBLIC}", ["Scan", "Measure", "Result"], abdomen_rows),
    "time": ("Our time on all cores, as a multiple of that of", ["Head", "One thread", *PEERS], time_rows),
    "volume": (
        f"The time of `scan.unwrap()` for one echo of {LARGE_SHAPE} on all cores, as a multiple of that of",
        ["Mask", "One thread", "The forest"],
        volume_rows,
    ),
    "memory": (f"Peak memory from file to file, for three echoes of {LARGE_SHAPE}", ["Mask", "Memory"], memory_rows),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)} (default: all)")
    chosen = parser.parse_args().tables or list(TABLES)
    if unknown := set(chosen) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()!r}")
    for title, header, rows in map(TABLES.__getitem__, chosen):
        print_table(title, header, rows())
