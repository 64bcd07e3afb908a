"""Echoes, time series and companions through the accessor and `run`."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
import xarray as xr
from file_kit import AFFINE, assert_unwrapped, save_nifti, wrap

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
X, Y, Z = np.meshgrid(np.linspace(-1, 1, 26), np.linspace(-1, 1, 22), np.linspace(-1, 1, 5), indexing="ij")
HERTZ, TIMES = 120 * X - 40 * Y + 15 * Z, [0.003, 0.008, 0.012]
TRUTH = -1 + 2 * np.pi * HERTZ[..., None] * TIMES
PHASE = xr.DataArray(wrap(TRUTH).astype("f4"), {"echo": [1, 2, 3]}, ("x", "y", "z", "echo"))
INSIDE = X + Y < 1.2


@pytest.mark.parametrize("dims", [("x", "y", "z", "echo"), ("echo", "z", "y", "x")])
def test_the_dataset_gains_a_field_map(dims):
    mask = xr.DataArray(INSIDE, dims=("x", "y", "z"))
    result = PHASE.transpose(*dims).unwrap(mask=mask, echo_times=TIMES)
    assert result.unwrapped_phase.dims == dims
    assert (result.field_map.dims, result.field_map.units) == (tuple(dim for dim in dims if dim != "echo"), "Hz")
    result = result.transpose(*PHASE.dims)
    np.testing.assert_allclose(result.unwrapped_phase, np.where(INSIDE[..., None], TRUTH, np.nan), atol=1e-4)
    np.testing.assert_allclose(result.field_map, np.where(INSIDE, HERTZ, np.nan), atol=0.01)
    assert result.unwrap.metrics()["echo_times"] == TIMES


def test_one_slice_of_echoes():
    np.testing.assert_allclose(PHASE.isel(z=2).unwrap(echo_times=TIMES).field_map, HERTZ[..., 2], atol=0.01)


@pytest.mark.parametrize("chunks", [None, "auto"])
def test_a_scan_is_written_as_the_command_writes_it(command, chunks):
    files = save_nifti("p.nii", PHASE.values), None, save_nifti("m.nii", INSIDE.astype("u1"))
    result = iu.open_dataset(*files, chunks=chunks).unwrap(echo_times=TIMES)
    result.unwrap.to_raster("a.nii")
    command("echoes p.nii --mask m.nii -o b.nii --echo-times", *map(str, TIMES))
    for ending in ("nii", "fieldmap.nii", "mask.nii", "conncomp.nii"):
        assert Path(f"a.{ending}").read_bytes() == Path(f"b.{ending}").read_bytes()
    result.unwrap.to_raster("a.nc")
    with xr.open_dataset("a.nc") as stored:
        np.testing.assert_array_equal(stored.field_map, result.field_map)
    assert "Field map" in [panel.get_title() for panel in result.unwrap.plot("a.png").axes]


@pytest.mark.parametrize(
    ("options", "message"), [({"tile": 16}, "tile is for rasters"), ({"coherence": X}, "coherence")]
)
def test_options_for_rasters_are_refused(options, message):
    with pytest.raises(iu.InputError, match=message):
        PHASE.unwrap(echo_times=TIMES, **options)


def test_run_points_to_echoes_and_keeps_a_time_series_on_one_cycle(command):
    assert "insar-unwrap echoes" in command("run", save_nifti("echoes.nii", PHASE.values), "-o a.nii").err
    truth = (5 * X + 2.6)[..., None] + 0.3 * np.arange(5)
    Path("series.json").write_text(json.dumps({"EchoTime": 0.03}))
    assert not command("run", save_nifti("series.nii", wrap(truth).astype("f4")), "-o b.nii").err
    assert_unwrapped(nibabel.load("b.nii").get_fdata(), truth)


def test_companions_may_be_turned_and_may_have_echoes_that_the_phase_lacks():
    magnitude = np.random.default_rng(0).uniform(1, 2, TRUTH.shape).astype("f4")
    masks = np.stack([INSIDE, Z < 1], axis=-1)
    nibabel.Nifti1Image(magnitude, AFFINE).as_reoriented([[1, -1], [2, 1], [0, 1]]).to_filename("magnitude.nii")
    nibabel.Nifti1Image(masks.astype("u1"), AFFINE).as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename("mask.nii")
    scan = iu.open_dataset(save_nifti("p.nii", PHASE.values[..., 0]), mask="mask.nii", magnitude="magnitude.nii")
    np.testing.assert_array_equal(scan.mask, INSIDE & (Z < 1))
    np.testing.assert_allclose(scan.magnitude, magnitude.mean(axis=-1), rtol=1e-6)


@pytest.mark.parametrize(("shape", "remedy"), [((26, 22, 4), "resample_from_to"), ((26, 22, 5, 2), "fslroi")])
def test_a_companion_that_does_not_fit_gets_an_mri_remedy(shape, remedy):
    with pytest.raises(iu.InputError, match=remedy):
        iu.open_dataset(save_nifti("p.nii", PHASE.values), magnitude=save_nifti("m.nii", np.ones(shape, "f4")))
