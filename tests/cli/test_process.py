"""The command as a process of its own: its start, and the ways in which it can be stopped."""

import glob
import importlib
import os
import pkgutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
from file_kit import PHASE, assert_unwrapped, read_gdal, save_gdal
from numba.extending import is_jitted

import insar_unwrap
from insar_unwrap._cli.workers import Processes

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
LAUNCH = "from _insar_unwrap_command import start; start()"
# Stops for ever once the phase has been written, while the labels have not.
STALL = """
import signal, time
from insar_unwrap._io.writing import geotiff
signal.signal(signal.SIGINT, signal.default_int_handler)
write = geotiff.write_geotiff
def stall(*arguments):
    write(*arguments)
    print("stalled", flush=True)
    time.sleep(600)
geotiff.write_geotiff = stall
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


def test_a_small_job_needs_no_solver_library_and_keeps_to_one_thread(folder):
    program = """
import sys, threading
from insar_unwrap._cli.main import main
start, threads = threading.Thread.start, []
threading.Thread.start = lambda thread: threads.append(start(thread))
main(["run", *sys.argv[1:], "-q", "--workers", "1"], is_own_process=True)
late = "_mri.scan", "_network.plan", "_points.gridded", "_plots.rasters"
print(len(threads), {"ortools", "matplotlib", "aiohttp", *(f"insar_unwrap.{name}" for name in late)} & set(sys.modules))
"""
    save_gdal("a.tif", np.hstack([PHASE, PHASE[:, ::-1]] * 12))
    done = subprocess.run([sys.executable, "-c", program, "a.tif", "-ob.tif"], capture_output=True, text=True)
    assert done.stdout == "1 set()\n", done.stderr


def test_nothing_is_left_to_compile(folder, command):
    command("compile")
    for found in pkgutil.walk_packages(insar_unwrap.__path__, "insar_unwrap."):
        for name, value in vars(importlib.import_module(found.name)).items():
            if is_jitted(value):
                assert value.signatures or name == "_fill_run", name  # which only another kernel calls


@contextmanager
def at_work(scheduler):
    """The command in a group of its own, as a terminal starts it, and its worker, which has only just appeared."""
    save_gdal("a.tif", PHASE)
    program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);" + LAUNCH
    line = [
        sys.executable,
        "-c",
        program,
        *f"run a.tif -qo b.tif --tile 20 --workers 1 --scheduler {scheduler}".split(),
    ]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            workers = []
            while not (workers and glob.glob(".insar-unwrap-*")):
                assert process.poll() is None
                time.sleep(0.01)
                children = psutil.Process(process.pid).children()
                workers = [child for child in children if "spawn_main" in " ".join(child.cmdline())]
            yield process, workers[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("scheduler", ["processes", "distributed"])
def test_ctrl_c_with_workers_says_one_line(folder, scheduler):
    with at_work(scheduler) as (process, _):
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=120)[1]
    assert said.strip() == "insar-unwrap: interrupted; no unfinished output was kept"
    assert os.listdir() == ["a.tif"]


def test_a_worker_ends_with_its_parent(folder):
    with at_work("processes") as (process, _):
        time.sleep(0.1)
        process.kill()
        process.communicate(timeout=120)  # the worker holds the pipe for as long as it lives


def test_a_cluster_replaces_its_only_worker(folder):
    with at_work("distributed") as (process, worker):
        worker.kill()
        assert process.communicate(timeout=240)[1] == ""
    assert_unwrapped(read_gdal("b.tif"))


def test_workers_serve_many_graphs_and_are_replaced_after_a_failure():
    with Processes(1, quiet=True) as get:
        first, second = (get({"a": (os.getpid,)}, "a") for _ in range(2))
        with pytest.raises(ValueError, match="invalid literal"):
            get({"a": (int, "word")}, "a")
        third = get({"a": (os.getpid,)}, "a")
    assert first == second != third
    assert not any(map(psutil.pid_exists, (first, third)))
