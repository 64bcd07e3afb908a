"""What a release wrote still opens whole."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import xarray as xr
from record_release import ECHO_TIMES, TRIANGLE, sample_cycles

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
    rows = {"slices": list(map(timeless, metrics["slices"]))} if "slices" in metrics else {}
    return {name: value for name, value in metrics.items() if name != "seconds"} | rows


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


STACKS = pytest.mark.parametrize(
    "path",
    sorted(path for release in RELEASES for path in release.glob("stack.[nz]*")),
    ids=lambda path: f"{path.parent.name}-{path.name}",
)


@STACKS
def test_a_stored_stack_gives_the_metrics_of_all_rasters_and_of_each(path):
    whole, first = (json.loads(path.with_name(f"{name}.metrics.json").read_text()) for name in ("stack", "raster"))
    with xr.open_dataset(path) as stored:
        found = stored.unwrap.metrics()
        # The two stacks of 0.2 come from two runs, and the metrics file is that of the Zarr store.
        assert timeless(found) == timeless(whole) if path.match("5d4cd82/stack.nc") else found == whole
        assert timeless(stored.isel(time=0).unwrap.metrics()) == timeless(first)
        np.testing.assert_array_equal(
            stored.unwrapped_phase[0], np.load(path.with_name("expected.npz"))["unwrapped_phase"]
        )


def later_pairs(stored, lazy):
    wrapped = np.mod(stored.unwrapped_phase.drop_vars("metrics_json", errors="ignore"), 2 * np.pi)
    wrapped = wrapped.assign_coords(time=[2, 3], spatial_ref=stored.spatial_ref)
    return (wrapped.chunk() if lazy else wrapped).unwrap(seed=5)


@STACKS
@pytest.mark.parametrize("lazy", [False, True])
def test_new_pairs_join_a_stored_stack(path, lazy, folder):
    old = xr.open_dataset(path, chunks={}) if lazy else xr.load_dataset(path)
    new = later_pairs(old, lazy)
    xr.concat([old, new], "time", data_vars="minimal").unwrap.to_raster("after.nc")
    xr.concat([new, old], "time", data_vars="minimal").to_netcdf("before.nc")
    for name in ("after.nc", "before.nc"):
        rows = xr.load_dataset(name).sortby("time").unwrap.metrics()["slices"]
        assert [row["options"]["seed"] for row in rows] == [0, 0, 5, 5]
        assert [row["cost"] for row in rows[:2]] == [row["cost"] for row in old.unwrap.metrics()["slices"]]


@STACKS
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_new_pairs_are_appended_to_a_store(path, folder):
    old = xr.load_dataset(path).drop_encoding()
    if old.metrics_json.dtype.kind == "U":  # which is how netCDF's strings are read, and not how Zarr's were written
        old["metrics_json"] = old.metrics_json.astype(object)
    old.to_zarr("stack.zarr")
    later_pairs(old, lazy=True).chunk(time=2).to_zarr("stack.zarr", append_dim="time")
    rows = xr.load_dataset("stack.zarr").unwrap.metrics()["slices"]
    assert [row["options"]["seed"] for row in rows] == [0, 0, 5, 5]


def assert_layout_kept(before, now):
    """Today's JSON holds every released key with a value of the same kind, so programs that read it keep working."""
    if isinstance(before, dict):
        for name, value in before.items():
            assert_layout_kept(value, now[name])
    elif isinstance(before, list) and before:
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


def releases_with(name):
    holders = [path for path in RELEASES if (path / name).exists()]
    return pytest.mark.parametrize("release", holders, ids=lambda path: path.name)


@releases_with("echoes.nii.gz")
def test_the_files_of_echoes_open_and_keep_their_layout(release, command):
    command("echoes", release / "wrapped_echoes.nii.gz", "-o echoes.nii.gz --echo-times", *map(str, ECHO_TIMES))
    for name in ("echoes.metrics.json", "echoes.fieldmap.json"):
        before, now = (json.loads((place / name).read_text()) for place in (release, Path()))
        assert_layout_kept(before, now)
        assert all(now.get(key) == before.get(key) for key in ("Units", "format_version", "echo_times"))
    for name in ("echoes", "echoes.fieldmap", "echoes.mask", "echoes.conncomp"):
        before, now = (nibabel.load(place / f"{name}.nii.gz") for place in (release, Path()))
        assert (now.shape, now.get_data_dtype()) == (before.shape, before.get_data_dtype())
        np.testing.assert_allclose(now.get_fdata(), before.get_fdata(), atol=0.01)
    stored = iu.open_dataset(release / "echoes.nii.gz", mask=release / "echoes.mask.nii.gz", phase_scale="radians")
    assert stored.phase.size == 12 * 10 * 6 * len(ECHO_TIMES) and stored.mask.all()


@releases_with("pairs")
def test_the_files_of_a_network_open_and_keep_their_layout(release, command):
    command("run", *(release / f"{name}.tif" for name in TRIANGLE), "--network -o pairs/")
    for stored in (release / "pairs").iterdir():
        again = Path("pairs", stored.name)
        if stored.suffix == ".json":
            assert_layout_kept(json.loads(stored.read_text()), json.loads(again.read_text()))
        else:
            before, now = (iu.open_dataset(path, phase_scale="radians").phase for path in (stored, again))
            xr.testing.assert_allclose(now, before)


@releases_with("network.nc")
@pytest.mark.parametrize("name", ["network.nc", "network.zarr"])
def test_a_stored_network_gives_its_metrics_and_is_written_again(release, name, folder):
    whole = json.loads((release / "network.metrics.json").read_text())
    with xr.open_dataset(release / name) as stored:
        assert timeless(stored.unwrap.metrics()) == timeless(whole)
        assert stored.misclosed.dims == ("y", "x")
        stored.unwrap.plot("again.png")
        stored.unwrap.to_raster("again.tif")
    assert json.loads(Path("again.metrics.json").read_text())["network"] == whole["network"]
    assert Path("again.misclosed.tif").exists()


@releases_with("table.csv")
def test_a_table_of_points_keeps_its_columns_and_values(release, command):
    command("run", release / "wrapped_table.csv", "--network -o table.csv")
    before, now = (np.genfromtxt(place / "table.csv", delimiter=",", names=True) for place in (release, Path()))
    assert now.dtype.names == before.dtype.names
    for name in before.dtype.names:
        if not name.endswith("conncomp"):
            np.testing.assert_allclose(now[name], before[name], atol=1e-4)
    assert_layout_kept(*(json.loads((place / "table.metrics.json").read_text()) for place in (release, Path())))


@releases_with("sample_cycles.npz")
def test_the_samples_keep_their_cycles_but_for_corrections(release):
    before = np.load(release / "sample_cycles.npz")
    for name, now in sample_cycles().items():
        assert np.mean(now != before[name]) < 0.01, name
