"""The same scene, as each processor saves it, gives the same cycles."""

import pickle
from contextlib import nullcontext, suppress
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import rasterio
import xarray as xr
from file_kit import (
    AMPLITUDE,
    COHERENCE,
    COLUMNS,
    DEGREES,
    HDR,
    IGRAM,
    LAND,
    PAR,
    PHASE,
    ROWS,
    TRUTH,
    UTM,
    assert_unwrapped,
    by_line,
    ramp,
    read_gdal,
    save_gdal,
    save_grd,
    save_headed,
    save_nisar,
    wrap,
)

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
FILLED = np.where(LAND, PHASE, 0)


def licsar():
    save_gdal("a.geo.diff_pha.tif", FILLED, **DEGREES)
    save_gdal("a.geo.cc.tif", np.rint(255 * COHERENCE * LAND).astype("u1"), **DEGREES)
    return "a.geo.diff_pha.tif --coherence a.geo.cc.tif", DEGREES


def hyp3():
    save_gdal("a_wrapped_phase.tif", PHASE, nodata=0, compress="deflate", **UTM)
    save_gdal("a_corr.tif", COHERENCE, nodata=0, **UTM)
    save_gdal("a_water_mask.tif", LAND.astype("u1"), **UTM)
    return "a_wrapped_phase.tif --coherence {name}_corr.tif --mask {name}_water_mask.tif", UTM


def dolphin():
    save_gdal("a.int.tif", IGRAM * LAND, nodata=0, tiled=True, blockxsize=32, blockysize=32, **UTM)
    save_gdal("a.cor.tif", COHERENCE, **UTM)
    return "a.int.tif --coherence a.cor.tif", UTM


def isce2():
    save_gdal("a.int", IGRAM, "ISCE")
    save_gdal("a.cor", np.stack([AMPLITUDE, COHERENCE]), "ISCE", scheme="BIL")
    save_gdal("water.rdr", np.where(LAND, 0, 255).astype("u1"), "ISCE")
    return "a.int --coherence a.cor --mask water.rdr --invert-mask", None


def virtual():
    (IGRAM * LAND).tofile("a.flat")
    Path("a.flat.vrt").write_text(
        f'<VRTDataset rasterXSize="{COLUMNS}" rasterYSize="{ROWS}"><VRTRasterBand dataType="CFloat32" band="1" '
        'subClass="VRTRawRasterBand"><SourceFilename relativeToVRT="1">a.flat</SourceFilename></VRTRasterBand>'
        "</VRTDataset>"
    )
    return "a.flat", None


def roi_pac():
    save_gdal("a.int", IGRAM * LAND, "ROI_PAC", **DEGREES)
    save_gdal("a.cor", np.stack([AMPLITUDE, COHERENCE]), "ROI_PAC", **DEGREES)
    return "a.int --coherence a.cor", DEGREES


def envi():
    save_gdal(
        "a.dat", np.stack([COHERENCE, np.where(LAND, PHASE, -99), PHASE]), "ENVI", nodata=-99, interleave="bip", **UTM
    )
    return "a.dat --band 2 --coherence a.dat:1", UTM


def snap():
    for name, values in (("Phase_ifg_VV", FILLED), ("coh_VV", COHERENCE)):
        values.astype("<f4").tofile(f"{name}.snaphu.img")
        Path(f"{name}.snaphu.hdr").write_text(HDR)
    return "Phase_ifg_VV.snaphu.img --coherence coh_VV.snaphu.img", DEGREES


def gamma():
    (IGRAM * LAND).astype(">c8").tofile("a_b.diff")
    COHERENCE.astype(">f4").tofile("a_b.cc")
    Path("a_b.off").write_text(f"title: x\ninterferogram_azimuth_lines: {ROWS}\ninterferogram_width: {COLUMNS}\n")
    return "a_b.diff --coherence a_b.cc", None


def gamma_short_integers():
    np.rint(np.stack([IGRAM.real, IGRAM.imag], -1) * 20 * LAND[..., None]).astype(">i2").tofile("a_b.diff")
    Path("dem_seg.par").write_text(PAR)
    Path("a.slc.par").write_text("range_samples: 5000\nazimuth_lines: 900\n")
    return "a_b.diff", DEGREES


def gmtsar():
    save_grd("phasefilt.grd", PHASE[::-1])
    save_grd("corr.grd", COHERENCE[::-1], "NETCDF4")
    save_grd("mask.grd", np.where(LAND, 1, np.nan).astype("f4")[::-1])
    return "phasefilt.grd --coherence corr.grd --mask mask.grd", DEGREES


def netcdf():
    layers = {"dphi": np.degrees(PHASE), "height": AMPLITUDE, "coherence": COHERENCE * LAND}
    dataset = xr.Dataset({name: (("az", "rg"), values) for name, values in layers.items()})
    dataset.dphi.attrs["units"] = "degrees"
    dataset.to_netcdf("a.nc", group="pair")
    return "a.nc --variable pair/dphi --min-coherence 0.1", None


def zarr():
    dataset = xr.Dataset({"ifg": (("y", "x"), IGRAM), "mask": (("y", "x"), LAND)})
    dataset.to_zarr("a.zarr", consolidated=False)
    return "a.zarr", None


def nisar_rifg():
    np.save("land.npy", LAND)
    return f"{save_nisar('a.h5', 'RIFG')} --mask land.npy", None


def nisar_gunw():
    save_gdal("land.tif", LAND.astype("u1"), **UTM)
    return f"{save_nisar('a.h5', 'GUNW')} --mask land.tif", UTM


def npy():
    np.save("a.npy", np.asfortranarray(np.where(LAND, PHASE, np.nan).astype(">f8")))
    return "a.npy", None


def real_and_imaginary():
    save_gdal("i.tif", IGRAM.real * LAND, **UTM)
    save_gdal("q.tif", IGRAM.imag * LAND, **UTM)
    return "i.tif --imaginary q.tif", UTM


def snaphu_raw():
    IGRAM.tofile("a.in")
    by_line(AMPLITUDE, COHERENCE).tofile("a.corr")
    LAND.astype("i1").tofile("a.mask")
    return f"a.in --width {COLUMNS} --coherence a.corr --mask a.mask", None


def big_endian_floats():
    FILLED.astype(">f4").tofile("a.raw")
    return f"a.raw --width {COLUMNS}", None


def byte_phase():
    (np.rint(TRUTH / (2 * np.pi) * 256) % 256).astype("u1").tofile("a.phase")
    (255 * LAND).astype("u1").tofile("a.mask")
    return f"a.phase --width {COLUMNS} --dtype uint8 --mask a.mask", None


def scaled_integers():
    np.where(LAND, np.rint(PHASE * 1000), -32768).astype(">i2").tofile("a.raw")
    return f"a.raw --width {COLUMNS} --dtype int16 --byte-order big --phase-scale milliradians --nodata -32768", None


SAVERS = [licsar, hyp3, dolphin, isce2, virtual, roi_pac, envi, snap, gamma, gamma_short_integers, gmtsar, netcdf, zarr]
SAVERS += [nisar_rifg, nisar_gunw, npy, real_and_imaginary, snaphu_raw, big_endian_floats, byte_phase, scaled_integers]


@pytest.mark.parametrize("tiles", ["", "--tile 48"])
@pytest.mark.parametrize("save", SAVERS)
def test_every_format_gives_the_true_cycles_on_its_own_grid(command, save, tiles):
    arguments, grid = save()
    command("run", arguments, tiles, "-o out/unw.tif")
    with rasterio.open("out/unw.tif") as file:
        assert_unwrapped(file.read(1), valid=LAND, tolerance=0.02)
        assert file.crs == (grid["crs"] if grid else None)
        assert file.transform.almost_equals(grid["transform"] if grid else rasterio.Affine.identity(), 1e-9)


def test_a_truncated_file_under_a_vrt_is_not_padded_with_zeros():
    path = virtual()[0]
    IGRAM[:-1].tofile(path)
    with pytest.raises(iu.InputError, match="truncated"):
        iu.open_dataset(path)


def test_coherence_is_read_from_the_last_band_and_from_bytes():
    isce2(), licsar(), snaphu_raw()
    np.testing.assert_array_equal(iu.open_dataset("a.int", coherence="a.cor").coherence, COHERENCE)
    np.testing.assert_array_equal(iu.open_dataset("a.int", magnitude="a.cor").magnitude, AMPLITUDE)
    np.testing.assert_array_equal(iu.open_dataset("a.int", coherence="a.corr").coherence, COHERENCE)
    from_bytes = iu.open_dataset("a.int", coherence="a.geo.cc.tif").coherence
    np.testing.assert_allclose(from_bytes, np.where(LAND, COHERENCE, np.nan), atol=1 / 510)


def test_nisar_takes_the_copolarised_layer_with_its_coherence_unless_told():
    path = save_nisar("a.h5", "GUNW")
    dataset = iu.open_dataset(path)
    assert set(dataset) == {"phase", "coherence"}
    np.testing.assert_array_equal(dataset.phase, IGRAM)
    np.testing.assert_array_equal(iu.open_dataset(path, variable="HV").phase, IGRAM.conj())
    assert iu.open_dataset(path, variable="unwrappedPhase").coherence.shape == (ROWS // 2, COLUMNS // 2)
    with pytest.raises(iu.InputError, match=r"no variable HH; it has .*VV/wrappedInterferogram"):
        iu.open_dataset(path, variable="HH")


@pytest.mark.parametrize("save", [dolphin, roi_pac, gmtsar, nisar_gunw, npy])
def test_chunks_are_lazy_picklable_and_hold_the_same_values(save):
    path = save()[0].split()[0]
    lazy = pickle.loads(pickle.dumps(iu.open_dataset(path, chunks=(25, 40))))
    assert isinstance(lazy.phase.data, da.Array)
    assert lazy.phase.chunks == ((25, 25, 10), (40, 40, 4))
    xr.testing.assert_identical(lazy.compute(), iu.open_dataset(path))
    np.testing.assert_array_equal(lazy.phase[7, ::-3], lazy.phase.values[7, ::-3])


def test_a_netcdf_stack_keeps_its_dimensions_and_takes_a_flat_mask():
    stack = xr.DataArray(np.stack([PHASE, -PHASE], -1), {"pair": ["a", "b"]}, ("lat", "lon", "pair"))
    stack.to_dataset(name="phase").to_netcdf("a.nc")
    result = iu.open_dataset("a.nc", mask=save_gdal("land.tif", LAND.astype("u1")), chunks="auto").unwrap()
    assert result.unwrapped_phase.dims == stack.dims
    assert_unwrapped(result.unwrapped_phase.sel(pair="b"), -TRUTH, LAND)


@pytest.mark.parametrize(("kept", "dropped", "nodata"), [(1, 255, 255), (1, np.nan, None), (255, 0, None), (1, 0, 0)])
def test_a_mask_drops_its_own_nodata(kept, dropped, nodata):
    values = np.where(LAND, kept, dropped).astype("f4" if np.isnan(dropped) else "u1")
    phase, mask = save_gdal("a.tif", PHASE), save_gdal("mask.tif", values, nodata=nodata)
    np.testing.assert_array_equal(iu.open_dataset(phase, mask=mask).mask, LAND)
    np.testing.assert_array_equal(iu.open_dataset(phase, mask=mask, invert_mask=True).mask, ~LAND & (dropped == 0))


def test_a_geotiffs_own_mask_scale_and_rounded_fill_are_honoured():
    with rasterio.open(save_gdal("a.tif", np.rint(PHASE * 1e4).astype("i2")), "r+") as file:
        file.scales = (1e-4,)
        file.write_mask(LAND)
    np.testing.assert_allclose(iu.open_dataset("a.tif").phase, np.where(LAND, PHASE, np.nan), atol=1e-4)
    save_gdal("b.tif", np.where(LAND, PHASE, np.finfo("f4").min), nodata=-3.40282e38)
    np.testing.assert_array_equal(iu.open_dataset("b.tif").phase.notnull(), LAND)


def test_zero_is_nodata_where_it_is_a_fill_and_not_where_it_is_a_value():
    def valid(values, **options):
        return iu.open_dataset(save_gdal("a.tif", values.astype("f4")), **options).phase.notnull().values

    model = wrap(ramp() * LAND)
    np.testing.assert_array_equal(valid(FILLED), LAND)
    assert valid(FILLED, nodata=np.nan).all()
    assert valid(model).all()
    assert valid(wrap(ramp())).all()
    assert not valid(model, coherence=save_gdal("c.tif", COHERENCE * LAND))[~LAND].any()


@pytest.mark.parametrize("suffix", [".tif", ".nc", ".zarr", ".img", ".unw", ".nii.gz"])
def test_paths_with_spaces_accents_and_markup(command, folder, suffix):
    home = folder / "Volcán & $co_{1}^$ <é>"
    home.mkdir()
    output = home / f"fase [1] ü & <$x_{{}}^$>{suffix}"
    command("run", save_headed("a.int.xml", folder=home), "-o", output)
    assert_unwrapped(iu.open_dataset(output, phase_scale="radians").phase)
    if suffix == ".unw":
        assert_unwrapped(read_gdal(f"{output}.vrt", 2))


@pytest.mark.parametrize("slope", [0.05, 0.4, 1.0, 2.0, 2.6, -2.3])
def test_headerless_floats_and_complex_numbers_are_told_apart(slope):
    phase = wrap(slope * np.arange(COLUMNS) + 0.3 * np.arange(ROWS)[:, None] + 0.1).astype("f4")
    for values in (phase, (AMPLITUDE / 50 * np.exp(1j * phase)).astype("c8")):
        values.tofile("a.raw")
        with suppress(iu.InputError) if abs(slope) > 1 else nullcontext():  # it may ask, but never misread
            np.testing.assert_array_equal(iu.open_dataset("a.raw", width=COLUMNS).phase, values)
