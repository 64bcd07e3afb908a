"""What a release wrote still opens whole."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import insar_unwrap as iu

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def expected(release):
    return dict(np.load(release / "expected.npz"))


@pytest.fixture
def metrics(release):
    return json.loads((release / "raster.metrics.json").read_text())


def timeless(metrics):
    return {name: value for name, value in metrics.items() if name != "seconds"}


@pytest.mark.parametrize("name", ["raster.tif", "raster.unw", "raster.nc", "raster.zarr"])
def test_a_raster_keeps_its_values_and_its_place(release, expected, name):
    phase = iu.open_dataset(release / name).phase
    np.testing.assert_array_equal(phase, expected["unwrapped_phase"])
    assert phase.rio.crs.to_epsg() == 32632
    assert phase.rio.transform()[:6] == (30, 0, 399_985, 0, -30, 5_000_015)


@pytest.mark.parametrize("name", ["raster.conncomp.tif", "raster.unw.conncomp"])
def test_stored_labels_serve_as_a_mask(release, expected, name):
    np.testing.assert_array_equal(
        iu.open_dataset(release / "raster.tif", mask=release / name).mask, expected["conncomp"] > 0
    )


@pytest.mark.parametrize("name", ["raster.nc", "raster.zarr", "lazy.nc"])
def test_a_stored_result_gives_its_layers_and_metrics_and_is_written_again(release, expected, metrics, name, folder):
    with xr.open_dataset(release / name, **({"consolidated": False} if name.endswith("zarr") else {})) as stored:
        for layer, values in expected.items():
            np.testing.assert_array_equal(stored[layer], values)
        assert timeless(stored.unwrap.metrics()) == timeless(metrics)
        stored.unwrap.to_raster("again.tif")
    assert timeless(json.loads(Path("again.metrics.json").read_text())) == timeless(metrics)


def test_a_stored_stack_gives_the_metrics_of_all_rasters_and_of_each(release, expected, metrics):
    with xr.open_dataset(release / "stack.nc") as stored:
        assert stored.unwrap.metrics() == json.loads((release / "stack.metrics.json").read_text())
        assert timeless(stored.isel(time=0).unwrap.metrics()) == timeless(metrics)
        np.testing.assert_array_equal(stored.unwrapped_phase[0], expected["unwrapped_phase"])


def assert_layout_kept(before, now):
    """Today's JSON holds every released key with a value of the same kind, so programs that read it keep working."""
    if isinstance(before, dict):
        for name, value in before.items():
            assert_layout_kept(value, now[name])
    elif isinstance(before, list):
        assert_layout_kept(before[0], now[0])
    elif before is not None and now is not None:
        assert type(now) is type(before) or {type(now), type(before)} == {int, float}


def test_the_metrics_keep_their_layout(release, metrics):
    wrapped = np.mod(iu.open_dataset(release / "raster.tif").phase, 2 * np.pi)
    now = wrapped.unwrap().unwrap.metrics()
    assert_layout_kept(metrics, now)
    assert now["format_version"] == metrics["format_version"]
    stack = xr.concat([wrapped, wrapped], "time").unwrap().unwrap.metrics()
    assert_layout_kept(json.loads((release / "stack.metrics.json").read_text()), stack)


def test_an_instance_file_gives_the_same_forest_in_the_same_layout(release, command):
    command("solve", release / "points.txt", "--method exact -o forest.json")
    before, now = (json.loads(path.read_text()) for path in (release / "forest.json", Path("forest.json")))
    assert_layout_kept(before, now)
    assert (now["cost"], now["format_version"], now["optimal"]) == (pytest.approx(7), before["format_version"], True)
    assert sorted(map(sorted, now["edges"])) == sorted(map(sorted, before["edges"]))
