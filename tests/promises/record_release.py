"""Record what a release promises: `python tests/promises/record_release.py COMMIT`, with that commit installed.

It writes the public signatures, the command's flags and one small file of each kind into a folder named after the
commit. A recorded folder is never edited.
"""

import argparse
import inspect
import json
import os
import sys
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

import nibabel
import numpy as np
import rioxarray  # noqa: F401  (registers .rio)
import xarray as xr

import insar_unwrap as iu

ROWS, COLS = np.indices((12, 16))
# A ramp with one vortex, so that the residues, the cuts and the solver's metrics are not empty.
PHASE = np.angle(np.exp(1j * (0.5 * COLS + 0.2 * ROWS + np.arctan2(ROWS - 2.5, COLS - 8.5)))).astype("f4")
PHASE[9:, :3] = np.nan
ECHO_TIMES = (0.004, 0.008, 0.012)
SAMPLES = Path(__file__).resolve().parents[2] / "sample_data"
# The name of each pair of one triangle, and its share of the phase.
TRIANGLE = {"20240106_20240118": 0.5, "20240118_20240130": 0.5, "20240106_20240130": 1.0}
POINTS = "# x y charge\nborder 0 0 40 30\n10 10 +1\n13 14 -1\n38 5 +1\n"


def launch(*words):
    (script,) = entry_points(group="console_scripts", name="insar-unwrap")
    with mock.patch.object(sys, "argv", ["insar-unwrap", *words]), mock.patch("signal.signal"):
        try:
            script.load()()
        except SystemExit as stop:
            assert not stop.code, words


def public_callables():
    found = {f"iu.{name}": getattr(iu, name) for name in iu.__all__}
    found |= {f"iu.forest.{name}": getattr(iu.forest, name) for name in iu.forest.__all__}
    found |= {"DataArray.unwrap": xr.DataArray.unwrap, "Dataset.unwrap": xr.Dataset.unwrap}
    for name, item in list(found.items()):
        if inspect.isclass(item):
            own = {member for base in item.__mro__ if "insar_unwrap" in base.__module__ for member in vars(base)}
            public = (member for member in sorted(own) if member == "__call__" or not member.startswith("_"))
            found |= {f"{name}.{member}": getattr(item, member) for member in public}
    return found


def signatures():
    """For each public name, its parameters as [name, kind, default], or None if it cannot be called."""

    def parameters(item):
        if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
            return None
        each = inspect.signature(item).parameters.values()
        return [[one.name, one.kind.name, None if one.default is one.empty else repr(one.default)] for one in each]

    return {name: parameters(item) for name, item in public_callables().items()}


def parser():
    """The parser that the installed command builds."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit) as parse:
        launch("--version")
    return parse.call_args.args[0]


def flags():
    """For each command, each flag's number of values, whether it is required, and its choices."""
    (commands,) = (action.choices for action in parser()._actions if action.dest == "command")
    return {
        name: {
            flag: {"nargs": action.nargs, "required": action.required, "choices": sorted(action.choices or ())}
            for action in command._actions
            for flag in action.option_strings or [action.metavar]
        }
        for name, command in commands.items()
    }


def write_files():
    coords = {"y": 5_000_000 - 30.0 * np.arange(12), "x": 400_000 + 30.0 * np.arange(16)}
    phase = xr.DataArray(PHASE, coords, ("y", "x"), "phase").rio.write_crs("EPSG:32632")
    stack = xr.concat([phase, -phase], "time").assign_coords(time=[0, 1])
    result = phase.unwrap()
    for name in ("raster.tif", "raster.unw", "raster.nc", "raster.zarr"):
        result.unwrap.to_raster(name)
    results = stack.unwrap()
    for name in ("stack.nc", "stack.zarr"):
        results.unwrap.to_raster(name)
    phase.chunk().unwrap().to_netcdf("lazy.nc")
    np.savez_compressed("expected.npz", **{name: layer.values for name, layer in result.items()})
    for header in Path().glob("*.xml"):  # ISCE2's names the folder in which it was written
        header.write_text(header.read_text().replace(f"{Path.cwd()}{os.sep}", ""))
    Path("points.txt").write_text(POINTS)
    launch("solve", "points.txt", "--method", "exact", "-o", "forest.json")


def write_echoes():
    hertz = 8.0 * np.indices((12, 10, 6)).sum(axis=0) - 100
    phase = np.angle(np.exp(2j * np.pi * hertz[..., None] * ECHO_TIMES)).astype("f4")
    nibabel.save(nibabel.Nifti1Image(phase, np.eye(4)), "wrapped_echoes.nii.gz")
    launch("echoes", "wrapped_echoes.nii.gz", "--echo-times", *map(str, ECHO_TIMES), "-o", "echoes.nii.gz")


def write_network():
    coords = {"y": 5_000_000 - 30.0 * np.arange(12), "x": 400_000 + 30.0 * np.arange(16)}
    for name, share in TRIANGLE.items():
        wrapped = np.angle(np.exp(1j * share * (0.9 * COLS + 0.2 * ROWS))).astype("f4")
        xr.DataArray(wrapped, coords, ("y", "x")).rio.write_crs("EPSG:32632").rio.to_raster(f"{name}.tif")
    for output in ("pairs/", "network.nc", "network.zarr"):
        launch("run", *(f"{name}.tif" for name in TRIANGLE), "--network", "-o", output)


def write_table():
    x, y = np.random.default_rng(0).uniform(0, 20, (2, 200))
    phases = [np.angle(np.exp(1j * share * (0.5 * x + 0.2 * y))) for share in TRIANGLE.values()]
    header = ",".join(["x", "y", *TRIANGLE])
    np.savetxt("wrapped_table.csv", np.column_stack([x, y, *phases]), "%.3f", ",", header=header, comments="")
    launch("run", "wrapped_table.csv", "--network", "-o", "table.csv")


def sample_cycles():
    """The whole cycles that the installed version adds to each of the samples, and 0 where it gives no value."""
    scene = iu.open_dataset(SAMPLES / "phase.tif", coherence=SAMPLES / "coherence.tif", mask=SAMPLES / "water_mask.tif")
    files = sorted((SAMPLES / "network").glob("*.phase.tif"))
    members = [iu.open_dataset(file, coherence=str(file).replace(".phase.", ".coherence.")) for file in files]
    stack, coherence = (np.array([member[name] for member in members]) for name in ("phase", "coherence"))
    pairs = [file.name.split(".")[0].split("_") for file in files]
    table = np.genfromtxt(SAMPLES / "scatterers.csv", delimiter=",", names=True)
    points = iu.unwrap_points(table["phase"], table["x"], table["y"], table["coherence"])
    added = {
        "raster": scene.unwrap().unwrapped_phase.values - scene.phase.values,
        "network": iu.unwrap_network(stack, coherence, pairs=pairs).phase - stack,
        "points": points.phase - table["phase"],
    }
    return {name: np.rint(np.nan_to_num(radians) / (2 * np.pi)).astype("i1") for name, radians in added.items()}


if __name__ == "__main__":
    release = Path(__file__).resolve().parent / sys.argv[1]
    release.mkdir()
    os.chdir(release)
    Path("interface.json").write_text(json.dumps({"signatures": signatures(), "flags": flags()}, indent=1) + "\n")
    write_files()
    write_echoes()
    write_network()
    write_table()
    np.savez_compressed("sample_cycles.npz", **sample_cycles())
