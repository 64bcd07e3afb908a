import json
import os
import sys
from pathlib import Path

import distributed
import numpy as np
import pytest
import rasterio
from file_kit import (
    COLUMNS,
    DEGREES,
    LAND,
    PAR,
    PHASE,
    SHAPE,
    TRUTH,
    UTM,
    assert_unwrapped,
    ramp,
    read_gdal,
    save_gdal,
    wrap,
)

import insar_unwrap as iu
from insar_unwrap._cli import computing, rasters


def test_the_sample_comes_out_right_with_a_summary(command, sample_data):
    said = command(
        "run", sample_data / "phase.tif", "--coherence {dir}/coherence.tif --mask {dir}/water_mask.tif -o unw.tif"
    )
    land = read_gdal(sample_data / "water_mask.tif") == 1
    cycles = np.rint((read_gdal("unw.tif") - read_gdal(sample_data / "truth.tif"))[land] / (2 * np.pi))
    assert np.mean(cycles != np.median(cycles)) < 0.005
    assert f"{land.mean():.1%} of pixels are valid" in said.out
    assert "wrote unw.tif, unw.conncomp.tif, unw.metrics.json" in said.out
    assert said.err == ""


def test_options_reach_the_unwrapper(command):
    flags = "--nlooks 4 --method matching --cost euclidean --reference 50 70 --tile 40x50 --seed 3 --time-limit 60"
    assert command("run", save_gdal("a.tif", PHASE), flags, "-q -o b.tif").out == ""
    options = {"nlooks": 4, "method": "matching", "cost": "euclidean", "reference": [50, 70], "tile": [40, 50]}
    assert json.loads(Path("b.metrics.json").read_text())["options"] == options | {"seed": 3, "time_limit": 60}
    assert read_gdal("b.tif")[50, 70] == PHASE[50, 70]


def test_a_large_scene_is_tiled_unasked(command, monkeypatch):
    truth = ramp((20, 2500))
    monkeypatch.setattr(rasters, "MOST_PIXELS_IN_MEMORY", truth.size - 1)
    command("run", save_gdal("a.tif", wrap(truth)), "-o b.tif")
    assert len(json.loads(Path("b.metrics.json").read_text())["tiles"]) > 1
    assert_unwrapped(read_gdal("b.tif"), truth)


def test_a_stack_of_three_with_one_unreadable_then_mended(command):
    for name in "abc":
        save_gdal(f"{name}.tif", PHASE)
    os.truncate("b.tif", 900)
    said = command("run a.tif b.tif c.tif -o out", status=1)
    assert said.err.startswith("insar-unwrap: error: ")
    assert "b.tif" in said.err
    assert "2 done, 0 skipped, 1 failed" in said.out
    assert {name.split(".")[0] for name in os.listdir("out")} == {"a", "c"}
    assert_unwrapped(read_gdal("out/c.unw.tif"))

    save_gdal("b.tif", PHASE)
    os.remove("out/c.unw.conncomp.tif")
    finished = os.stat("out/a.unw.tif").st_mtime_ns
    assert "2 done, 1 skipped" in command("run ?.tif -o out --skip-finished").out
    assert os.stat("out/a.unw.tif").st_mtime_ns == finished
    os.utime("a.tif", ns=(finished + 10**10, finished + 10**10))
    assert "1 done, 2 skipped" in command("run ?.tif -o out --skip-finished").out


def test_placeholders_find_each_pairs_files(command):
    for pair, land in (("one", LAND), ("two", LAND[::-1])):
        os.mkdir(pair)
        save_gdal(f"{pair}/fine.tif", PHASE), save_gdal(f"{pair}/fine.land.tif", land.astype("u1"))
    assert "would both write" in command("run */fine.tif -o out/", status=1).err
    command("run */fine.tif --mask {dir}/{stem}.land.tif -o {dir}/{name}.unw.tif")
    assert_unwrapped(read_gdal("two/fine.unw.tif"), valid=LAND[::-1])


def test_one_files_output_never_replaces_anothers_input(command):
    save_gdal("a.tif", PHASE), save_gdal("a.unw.tif", PHASE)
    assert "would replace the input" in command("run a.tif a.unw.tif -o .", status=1).err
    assert sorted(os.listdir()) == ["a.tif", "a.unw.tif"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method best", "method is 'best'"),
        ("--tile 2", "tile is 2"),
        ("--workers 0", "--workers is 0"),
        ("--scheduler fast", "--scheduler is 'fast'"),
        ("--reference 600 0", "reference"),
        ("--width 0", "--width is 0"),
        ("--coherence absent.tif", "absent.tif: cannot be read"),
    ],
)
def test_a_mistake_gets_a_message_and_leaves_nothing(command, flags, cause):
    assert cause in command("run", save_gdal("a.tif", PHASE), flags, "-o b.tif", status=1).err
    assert os.listdir() == ["a.tif"]


def test_a_name_cannot_steer_the_terminal(command):
    assert "\\x1b[2J" in command("run", save_gdal("a\x1b[2J.tif", PHASE), "-o b.tif").out


def test_every_scheduler_writes_the_same_bytes(command):
    save_gdal("a.tif", wrap(TRUTH + np.random.default_rng(0).normal(0, 0.9, SHAPE)), **UTM)
    settings = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **settings) as cluster:
        schedulers = [
            "threads --workers 1",
            "threads",
            "synchronous",
            "processes",
            "distributed",
            cluster.scheduler_address,
        ]
        for number, scheduler in enumerate(schedulers):
            command(f"run a.tif --tile 40 --scheduler {scheduler} -o {number}.tif")
    assert len({Path(f"{number}.tif").read_bytes() for number in range(len(schedulers))}) == 1


def test_progress_is_shown_on_a_terminal(command, monkeypatch):
    monkeypatch.setitem(computing._BAR, "delay", 0)
    arguments = f"run {save_gdal('a.tif', PHASE)} --tile 40 -o b.tif"
    assert "%|" not in command(arguments).err
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True, raising=False)
    assert "%|" in command(arguments).err
    assert "100% Completed" in command(arguments, "--scheduler distributed --workers 1").out


@pytest.mark.parametrize("name", ["b.tif", "b.unw.conncomp", "b.img", "b.nc"])
def test_label(command, name):
    ((TRUTH + 2 * np.pi * (np.arange(COLUMNS) >= 60)) * LAND).astype(">f4").tofile("a.unw")
    Path("dem.par").write_text(PAR)
    assert "2 components" in command("label a.unw -o", name).out
    with rasterio.open(name) as file:
        assert file.read(1)[[5, 5, 42], [10, 75, 20]].tolist() == [1, 2, 0]
        assert file.transform.almost_equals(DEGREES["transform"], 1e-9)


def test_solve(command, sample_data):
    said = command("solve", sample_data / "points.txt", "--method exact -o forest.json")
    forest = json.loads(Path("forest.json").read_text())
    # A pair 5 apart, four points in a line 6 long, and a point 2 from the border.
    assert (forest["cost"], forest["optimal"]) == (pytest.approx(13), True)
    assert sorted(map(sorted, forest["edges"])) == [[-1, 6], [0, 1], [2, 3], [3, 4], [4, 5]]
    assert "proved optimal" in said.out
    Path("good.txt").write_text("0 0 1\n1 1 -1\n")
    Path("bad.txt").write_text("0 0 1\n1 one -1\n")
    assert "line 2" in command("solve bad.txt", status=1).err
    assert "would replace the input" in command("solve good.txt -o good.txt", status=1).err


def test_the_public_names():
    assert all(hasattr(iu, name) for name in iu.__all__)
    assert {name for name in dir(iu) if not name.startswith("_")} == set(iu.__all__) - {"__version__"}


@pytest.mark.parametrize("name", ["`band=3`", "a `label` b", "no\u00a0break\u3000ü"])
def test_a_name_is_printed_as_it_is(command, name):
    said = command("run", save_gdal(f"{name} in.tif", PHASE), "-o", Path(f"{name} out.tif")).out
    assert f"{name} in.tif: unwrapped" in said and f"wrote {name} out.tif" in said
    assert (
        f"{name} m.tif: cannot"
        in command("run", Path(f"{name} in.tif"), "-o a.tif --mask", Path(f"{name} m.tif"), status=1).err
    )


def test_a_name_cannot_break_the_xml(command):
    save_gdal("a.tif", PHASE)
    assert "XML cannot hold" in command("run a.tif -o", Path("b\x01.unw"), status=1).err
    command("run a.tif -o", Path("in\x01/b.unw"))
    assert_unwrapped(iu.open_dataset("in\x01/b.unw.xml").phase)
