"""Nothing is published from an input that changed while it was in use."""

import os
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import xarray as xr
from file_kit import COHERENCE, HDR, PHASE, assert_unwrapped, read_gdal, save_gdal

import insar_unwrap as iu
from insar_unwrap._io.formats.flat import FlatArray
from insar_unwrap._io.writing import staging

pytestmark = pytest.mark.usefixtures("folder")


def replaced(name):
    shutil.copy2(name, "copy")
    os.replace("copy", name)


def rewritten_with_its_old_time(name):
    before = os.stat(name)
    while os.stat(name).st_ctime_ns == before.st_ctime_ns:  # the clock of a file system moves in ticks
        with open(name, "r+b") as file:
            file.seek(-4, os.SEEK_END)
            file.write(b"\0\0\0\0")
        os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))


def cut_short(name):
    os.truncate(name, os.path.getsize(name) // 2)


@pytest.fixture
def meanwhile(monkeypatch):
    """Do something once a run has opened its inputs and made its scratch folder."""

    def arrange(action, name):
        begin = staging.Stage.__init__
        monkeypatch.setattr(staging.Stage, "__init__", lambda *given: (begin(*given), action(name))[0])

    return arrange


def make_inputs():
    (
        np.save("a.npy", PHASE),
        save_gdal("c.tif", COHERENCE),
        PHASE.astype(">f4").tofile("a.img"),
        Path("a.hdr").write_text(HDR),
    )
    xr.Dataset({"phase": (("y", "x"), PHASE)}).to_zarr("a.zarr", zarr_format=2)
    nibabel.save(nibabel.Nifti1Image(np.stack([PHASE[:12, :12]] * 4, -1), np.eye(4)), "a.nii")
    Path("a.json").write_text('{"EchoTime": 0.005}')
    np.exp(1j * PHASE).astype("c8").tofile("a.int")
    return sorted(os.listdir())


@pytest.mark.parametrize(
    ("line", "action", "name"),
    [
        ("run a.npy -o u.tif", replaced, "a.npy"),
        ("run a.npy -o u.tif --tile 40", cut_short, "a.npy"),
        ("run a.npy -o u.zarr --tile 40", rewritten_with_its_old_time, "a.npy"),
        ("run a.npy -o u.tif --tile 40 --coherence c.tif", replaced, "c.tif"),
        ("run a.img -o u.tif", replaced, "a.hdr"),
        ("run a.zarr -o u.tif --tile 40", replaced, "a.zarr/phase/0.0"),
        ("label a.npy -o u.tif --tile 40", replaced, "a.npy"),
        ("echoes a.nii -o u.nii", replaced, "a.json"),
        (f"snaphu a.int {PHASE.shape[1]} -o u.unw", cut_short, "a.int"),
    ],
)
def test_the_command_publishes_nothing(command, meanwhile, line, action, name):
    before = make_inputs()
    meanwhile(action, name)
    assert f"{name.partition('/')[0]}: changed" in command(line, status=1).err
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("action", [lambda name: os.chmod(name, 0o400), lambda name: os.link(name, "other")])
def test_new_rights_or_a_new_name_are_no_change(command, meanwhile, action):
    np.save("a.npy", PHASE)
    meanwhile(action, "a.npy")
    command("run a.npy -o u.tif --tile 40")
    assert_unwrapped(read_gdal("u.tif"))


@pytest.mark.parametrize("action", [replaced, os.remove])
def test_only_a_lazy_result_depends_on_its_files(action):
    np.save("a.npy", PHASE)
    lazy, computed = (iu.open_dataset("a.npy", chunks=chunks).unwrap() for chunks in (40, None))
    action("a.npy")
    for finish in (lazy.compute, lambda: lazy.unwrap.to_raster("u.tif")):
        with pytest.raises(iu.InputError, match=r"a\.npy: .*changed"):
            finish()
    computed.unwrap.to_raster("u.tif")
    assert_unwrapped(read_gdal("u.tif"))


def test_a_file_that_xarray_opened(meanwhile):
    xr.Dataset({"phase": (("y", "x"), PHASE)}).to_netcdf("a.nc")
    meanwhile(replaced, "a.nc")
    with xr.open_dataset("a.nc", chunks=40) as scene, pytest.raises(iu.InputError, match=r"a\.nc: changed"):
        scene.unwrap().unwrap.to_raster("u.tif")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(3, 5, 7), (1, 5, 1), (4, 1, 6)])
def test_any_window_of_a_flat_file(order, shape):
    values = np.asarray(np.arange(np.prod(shape), dtype=">i4").reshape(shape), order=order)
    Path("flat").write_bytes(b"abc" + values.tobytes(order))
    flat = FlatArray(Path("flat"), shape, values.dtype, 3, values.strides)
    for window in (np.s_[:, :, :], np.s_[1:, :3, 2:], np.s_[::2, 1::3, ::4], np.s_[:0, :, :]):
        np.testing.assert_array_equal(flat[window], values[window])
