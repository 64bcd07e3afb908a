"""The command as a process of its own: its start, and the ways in which it can be stopped."""

import os
import signal
import subprocess
import sys

import pytest
from file_kit import PHASE, assert_unwrapped, read_gdal, save_gdal

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
LAUNCH = "from insar_unwrap._cli.launch import launch; launch()"
# Stops for ever once the phase has been written, while the labels have not.
STALL = """
import signal, time
from insar_unwrap._io import save
signal.signal(signal.SIGINT, signal.default_int_handler)
write = save.write_geotiff
def stall(*arguments):
    write(*arguments)
    print("stalled", flush=True)
    time.sleep(600)
save.write_geotiff = stall
"""


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


def test_help_imports_no_numerical_library():
    arguments = [sys.executable, "-X", "importtime", "-c", LAUNCH, "run", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "--coherence" in done.stdout
    assert "argparse" in done.stderr
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not imported & {"xarray", "numba", "dask", "scipy", "rasterio", "pyproj", "ortools", "matplotlib"}


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_spoils_no_earlier_output(command, folder, name):
    command("run", save_gdal("a.tif", PHASE), "-o b.tif")
    save_gdal("a.tif", -PHASE)
    before, number = visible(folder), getattr(signal, name)
    arguments = [sys.executable, "-c", STALL + LAUNCH, "run", "a.tif", "--tile", "40", "-o", "b.tif"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "stalled\n"
            if name == "SIGKILL":
                command("run a.tif -o b.tif --tile 40")  # must leave the scratch folder of a live run alone
                before = visible(folder)
            process.send_signal(number)
            assert "Traceback" not in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == -number
    assert visible(folder) == before
    left = [path for path in folder.rglob("*") if path.name not in before]
    assert bool(left) == (name == "SIGKILL")
    assert all(path.suffix == ".partial" for path in left)
    command("run a.tif -o b.tif")
    assert sorted(os.listdir()) == sorted(before)


FULL_DISK = """
import resource, signal, sys
from insar_unwrap._cli.main import main
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
sys.dont_write_bytecode = True
main(["run", "a.tif", "-o", "b.tif", "--tile", "40"])
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
print([main(["run", "a.tif", "-o", *line.split()]) for line in sys.argv[1:]])
"""


def test_a_full_disk_spoils_no_earlier_output(folder):
    """A limit on the size of files stands in for the disk."""
    save_gdal("a.tif", PHASE)
    outputs = ["b.tif", "b.tif --tile 40", "b.tif --tile 100", "c.unw", "c.img", "c.nc", "c.zarr", "c.nii"]
    done = subprocess.run([sys.executable, "-c", FULL_DISK, *outputs], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == str([1] * len(outputs)), done.stderr
    assert done.stderr.count("Nothing was replaced") == len(outputs)
    assert "Traceback" not in done.stderr
    assert sorted(os.listdir()) == ["a.tif", "b.conncomp.tif", "b.metrics.json", "b.tif"]
    assert_unwrapped(read_gdal("b.tif"))
