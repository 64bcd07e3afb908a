"""A file gives the same Dataset wherever it lies, or a refusal that names the cause."""

import gc
import gzip
import itertools
import os
import pickle
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path
from urllib.parse import quote

import h5py
import numpy as np
import pytest
import rasterio.shutil
import tifffile
import xarray as xr
from file_kit import (
    COHERENCE,
    COLUMNS,
    HDR,
    IGRAM,
    PAIR,
    PHASE,
    UTM,
    assert_unwrapped,
    read_gdal,
    save_aria,
    save_gdal,
    save_grd,
    save_headed,
    save_nifti,
    save_nisar,
    save_snap,
)
from server_kit import serving

import insar_unwrap as iu
from insar_unwrap._io.storage import servers

pytestmark = pytest.mark.usefixtures("folder")
LAYERS = xr.Dataset({"phase": (("y", "x"), PHASE), "coherence": (("y", "x"), COHERENCE)})
LARGE = np.tile(PHASE, (8, 6))


@pytest.fixture
def server(folder, monkeypatch):
    monkeypatch.setattr(servers, "_PAUSES", (0, 0, 0))
    with serving(monkeypatch, folder) as server:
        yield server


def by_gdal(name, driver):
    rasterio.shutil.copy(save_gdal("source.tif", PHASE, **UTM), name, driver=driver)


def vrt_of(source):
    rasterio.shutil.copy(source, "a.vrt", driver="VRT")


def raw_vrt():
    by_gdal("source.vrt", "VRT")
    band = '<VRTRasterBand dataType="CFloat32" band="1" subClass="VRTRawRasterBand">'
    band += '<SourceFilename relativeToVRT="1">a.raw</SourceFilename></VRTRasterBand></VRTDataset>'
    (
        IGRAM.tofile("a.raw"),
        Path("a.vrt").write_text(Path("source.vrt").read_text().partition("<VRTRasterBand")[0] + band),
    )


def packed_tiff():
    Path("a.tif.gz").write_bytes(gzip.compress(save_gdal("b.tif", PHASE).read_bytes()))


def packed_envi():
    Path("a.img").write_bytes(gzip.compress(PHASE.astype(">f4").tobytes()))
    Path("a.hdr").write_text(HDR + "file compression = 1\n")


# By name: the file to open, the one that holds the values, and what saves them.
FORMATS = {
    "geotiff": ("a.tif", "a.tif", lambda: save_gdal("a.tif", PHASE, **UTM)),
    "world file": ("a.tif", "a.tif", lambda: save_gdal("a.tif", PHASE, profile="baseline", tfw="yes", **UTM)),
    "pages": ("a.tif", "a.tif", lambda: tifffile.imwrite("a.tif", np.stack([PHASE, -PHASE]), imagej=True)),
    "gzip": ("a.tif.gz", "a.tif.gz", packed_tiff),
    "vrt": ("a.vrt", "source.tif", lambda: by_gdal("a.vrt", "VRT")),
    "vrt of netcdf": ("a.vrt", "a.nc", lambda: vrt_of(save_grd("a.nc", PHASE, "NETCDF4"))),
    "vrt of envi": ("a.vrt", "a.img", lambda: vrt_of(save_gdal("a.img", PHASE, "ENVI"))),
    "raw vrt": ("a.vrt", "a.raw", raw_vrt),
    "esri": ("a.bil", "a.bil", lambda: by_gdal("a.bil", "EHdr")),
    "geopackage": ("a.gpkg", "a.gpkg", lambda: by_gdal("a.gpkg", "GPKG")),
    "isce": ("a.int", "a.int", lambda: save_headed("a.int.xml")),
    "roi_pac": ("a.int", "a.int", lambda: save_headed("a.int.rsc")),
    "gamma": ("a.diff", "a.diff", lambda: save_headed("a.diff.par")),
    "envi": ("a.img", "a.img", lambda: save_headed("a.hdr")),
    "packed envi": ("a.img", "a.img", packed_envi),
    "snap": ("pair.dim", f"pair.data/q_ifg_{PAIR}.img", save_snap),
    "snap's folder": ("pair.data", f"pair.data/coh_{PAIR}.img", save_snap),
    "gmt": ("a.grd", "a.grd", lambda: save_grd("a.grd", PHASE)),
    "netcdf": ("a.nc", "a.nc", lambda: LAYERS.to_netcdf("a.nc")),
    "aria": ("a.nc", "a.nc", lambda: save_aria("a.nc")),
    "zarr": ("a.zarr", "a.zarr/phase/c/0/0", lambda: LAYERS.to_zarr("a.zarr", consolidated=False)),
    "zarr 2": ("a.zarr", "a.zarr/phase/0.0", lambda: LAYERS.to_zarr("a.zarr", zarr_format=2)),
    "nisar": ("a.h5", "a.h5", lambda: save_nisar("a.h5", "GUNW")),
    "numpy": ("a.npy", "a.npy", lambda: np.save("a.npy", np.asfortranarray(np.stack([PHASE, -PHASE])))),
    "nifti": ("a.nii.gz", "a.nii.gz", lambda: save_nifti("a.nii.gz", PHASE[..., None])),
}  # fmt: skip


def pack():
    files = [path for path in Path().rglob("*") if path.is_file() and path.stem != "all"]
    with zipfile.ZipFile("all.zip", "w", zipfile.ZIP_DEFLATED) as zipped, tarfile.open("all.tgz", "w:gz") as tarred:
        for path in files:
            zipped.write(path, f"in/{path}"), tarred.add(path)


def places(server):
    pack()
    return ["all.zip/in/{}", "all.tgz/{}", server.url + "/{}?Expires=1", f"zip+{server.url}/all.zip!in/{{}}"]


def read(name, **options):
    dataset = iu.open_dataset(name, **options)
    for layer in dataset.values():
        del layer.attrs["source_files"]
    return dataset


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_is_the_same_from_every_place(server, kind):
    name, _, save = FORMATS[kind]
    save()
    expected = read(name)
    for place in places(server) + ["s3://bucket/{}"] * (kind != "zarr"):  # this bucket cannot be listed
        xr.testing.assert_identical(read(place.format(name)), expected)
    for place in places(server)[::2]:
        lazy = read(place.format(name), chunks=50)
        xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), expected)


@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_that_is_cut_short_is_refused_in_every_place(server, kind):
    name, values, save = FORMATS[kind]
    save()
    server.drops = Path(values).name.__eq__
    with pytest.raises(iu.InputError, match="connection was dropped"):
        read(f"{server.url}/{name}")
    server.drops = "".__eq__
    os.truncate(values, os.path.getsize(values) // 2 if kind != "pages" else PHASE.nbytes * 3 // 2)
    for place in ["{}", *places(server)]:
        with pytest.raises(iu.InputError, match="truncated"):
            read(place.format(name))


@pytest.mark.parametrize("lost", [1, 40, 200])
@pytest.mark.parametrize("kind", ["geotiff", "bigtiff", "pages", "geopackage"])
def test_the_loss_of_a_few_last_bytes_is_noticed(kind, lost):
    if kind.endswith("tiff"):  # an edit moves the tags to the end
        with rasterio.open(save_gdal("a.tif", PHASE, bigtiff="yes" if kind == "bigtiff" else "no"), "r+") as file:
            file.crs, file.transform, file.nodata = UTM["crs"], UTM["transform"], -9999
    elif kind == "pages":
        tifffile.imwrite("a.tif", np.stack([PHASE] * 5), imagej=True)
    else:
        FORMATS[kind][2]()
    name = "a.gpkg" if kind == "geopackage" else "a.tif"
    whole = read(name)
    os.truncate(name, os.path.getsize(name) - lost)
    try:
        xr.testing.assert_identical(read(name), whole)
    except iu.InputError as error:
        assert "truncated" in str(error)


def test_options_and_companions_are_found_in_any_place(server):
    IGRAM.tofile("a.flat"), COHERENCE.tofile("a.coh"), save_headed("a.diff.par").with_suffix(".par").write_text("")
    os.rename("a.diff.par", "grid.txt")
    Path("m.geojson").write_text('{"type": "Polygon", "coordinates": [[[150.9, -34.1], [151, -34.2], [150.9, -34.3]]]}')
    for place in places(server):
        at = place.format
        xr.testing.assert_identical(*(read(f("a.flat"), coherence=f("a.coh"), width=COLUMNS) for f in (at, str)))
        xr.testing.assert_identical(*(read(f("a.diff"), mask=f("m.geojson"), header=f("grid.txt")) for f in (at, str)))


@pytest.mark.parametrize(
    "address",
    ["/vsicurl/{url}/a.nc", "/vsicurl_streaming/{url}/a.nc", "/vsicurl?max_retry=1&url={quoted}%2Fa.nc",
     "{url}/a.nc:phase", "{url}/moved/a.nc",
     "/vsizip//vsicurl/{url}/all.zip/in/a.nc", "/vsizip/vsicurl/{url}/all.zip/in/a.nc", "{url}/all.zip/in/a.nc",
     "/vsizip/{{/vsicurl/{url}/all.zip?key=1}}/in/a.nc", "tar+{url}/all.tgz!a.nc", "/vsis3/bucket/a.nc",
     "gs://bucket/a.nc",
     "az://bucket/a.nc", "/vsioss/bucket/a.nc", "zip+s3://bucket/all.zip!in/a.nc", "/vsis3_streaming/bucket/a.nc",
     'NETCDF:"/vsicurl/{url}/a.nc":phase', 'NETCDF:"/vsizip/all.zip/in/a.nc":phase', "/vsizip/one.zip",
     "/vsizip//vsizip/outer.zip/all.zip/in/a.nc", "/vsizip/{{/vsizip/{{outer.zip}}/all.zip}}/in/a.nc",
     "/vsisubfile/0,a.nc", "gzip://a.nc.gz", "{url}/a.nc.gz", "file://{folder}/a%2Enc", "file://localhost{folder}/a.nc"],
)  # fmt: skip
def test_every_form_of_address(server, folder, address):
    LAYERS.to_netcdf("a.nc"), pack(), Path("a.nc.gz").write_bytes(gzip.compress(Path("a.nc").read_bytes()))
    for archive, member in (("one.zip", "a.nc"), ("outer.zip", "all.zip")):
        with zipfile.ZipFile(archive, "w") as file:
            file.write(member)
    dataset = read(address.format(url=server.url, quoted=quote(server.url, ""), folder=folder))
    np.testing.assert_array_equal(dataset.phase, PHASE)
    np.testing.assert_array_equal(dataset.coherence, COHERENCE)


def test_a_file_in_gdals_memory_and_a_connection_string():
    with rasterio.MemoryFile(save_gdal("a.tif", PHASE, **UTM).read_bytes()) as file:
        for name in (file.name, "GTIFF_DIR:1:a.tif", "vrt://a.tif?bands=1"):
            xr.testing.assert_equal(read(name), read("a.tif"))


@pytest.fixture(params=["fsspec", "GDAL"])
def url(request, server, monkeypatch):
    if request.param == "GDAL":
        monkeypatch.setenv("GDAL_HTTP_USERAGENT", "test")
    return server.url


@pytest.mark.parametrize("driver", ["GTiff", "ENVI"])
def test_a_failure_that_passes_is_tried_again_and_one_that_lasts_is_named(server, url, driver):
    name = save_gdal("a.img", LARGE, driver, **UTM)
    turns, drops = itertools.count(), itertools.count()
    server.refusal, server.drops = lambda _: 503 * (next(turns) % 7 == 0), lambda file: next(drops) < 2
    xr.testing.assert_identical(read(f"{url}/{name}"), read(name))
    server.refusal, server.drops = lambda _: None, "a.img".__eq__
    with pytest.raises(iu.InputError, match=r"a\.img.*connection was dropped.*4 tries"):
        read(f"{url}/{name}")
    for status, words in ((500, "HTTP 500.*4 tries"), (403, "HTTP 403"), (404, "HTTP 404|no such file")):
        server.refusal = lambda _, status=status: status
        with pytest.raises(iu.InputError, match=words):
            read(f"{url}/{name}")


@pytest.mark.parametrize(("kind", "header"), [("world file", "a.tfw"), ("isce", "a.int.xml"), ("gamma", "a.diff.par")])
def test_a_header_that_the_server_fails_to_give_is_not_taken_for_absent(server, url, kind, header):
    FORMATS[kind][2]()
    server.refusal = lambda request: 502 * request.path.endswith(header)
    with pytest.raises(iu.InputError, match=f"{header}.*HTTP 502"):
        read(f"{url}/{FORMATS[kind][0]}")


def test_a_link_that_is_signed_for_one_file_and_for_get(server):
    save_gdal("a b.tif", PHASE, **UTM)
    signed = "/a%20b.tif?Signature=a%2Fb%3D~&x=1:2"
    server.refusal = lambda request: 403 * ((request.command, request.path) != ("GET", signed))
    xr.testing.assert_equal(read(server.url + signed), read("a b.tif"))


@pytest.mark.parametrize("scheme", ["s3://", "gs://", "az://", "/vsioss/"])
def test_a_bucket_that_denies_what_it_lacks(server, scheme):
    save_gdal("a.tif", PHASE, **UTM)
    for status in (404, 403):
        server.refusal = lambda request, status=status: status * (request.path != "/bucket/a.tif")
        xr.testing.assert_identical(read(f"{scheme}bucket/a.tif"), read("a.tif"))


def test_ftps_word_for_an_absent_sidecar_is_no_failure(server, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_USERAGENT", "test")
    server.refusal = lambda request: 550 * (request.path != "/a.tif")
    xr.testing.assert_identical(read(f"{server.url}/{save_gdal('a.tif', PHASE, **UTM)}"), read("a.tif"))


def test_a_zip_in_deflate64_as_windows_makes_large_ones():
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=0) as file:  # plain blocks are alike in both
        file.write(save_gdal("a.tif", PHASE))
    content = bytearray(Path("a.zip").read_bytes())
    content[8] = content[content.rindex(b"PK\x01\x02") + 10] = 9
    Path("a.zip").write_bytes(content)
    np.testing.assert_array_equal(read("a.zip/a.tif").phase, PHASE)
    Path("a.zip").write_bytes(content.replace(PHASE[30].tobytes(), PHASE[31].tobytes()))
    with pytest.raises(iu.InputError, match="checksum"):
        read("a.zip/a.tif")


def test_a_mask_file_is_found_with_a_world_file(server):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(FORMATS["world file"][2](), "r+") as file:
        file.write_mask(PHASE > 0)
    for place in places(server):
        np.testing.assert_array_equal(read(place.format("a.tif")).phase.notnull(), PHASE > 0)


def test_credentials_are_sent_as_gdal_sent_them(server, monkeypatch):
    save_gdal("a.tif", PHASE)
    server.refusal = lambda request: 401 * (request.headers["Authorization"] != "Basic bWU6d29yZA==")
    assert read(f"http://me:word@{server.host}/a.tif").phase.any()
    with rasterio.Env(GDAL_HTTP_HEADERS="Authorization: Basic bWU6d29yZA=="):
        assert read(f"{server.url}/a.tif").phase.any()
    with pytest.raises(iu.InputError, match="HTTP 401"):
        read(f"{server.url}/a.tif")
    Path("_netrc" if os.name == "nt" else ".netrc").write_text("machine 127.0.0.1 login me password word\n")
    assert read(f"{server.url}/a.tif").phase.any()


def test_a_server_that_sends_only_whole_files(server, url):
    server.has_ranges = False
    phase = read(f"{url}/{save_gdal('a.tif', LARGE, tiled=True)}", chunks=200).phase
    np.testing.assert_array_equal(phase, LARGE)
    assert "cannot send a part" in phase.source_notes
    server.drops = "a.tif".__eq__
    with pytest.raises(iu.InputError, match=r"dropped|only a part"):
        read(f"{url}/a.tif")


def test_zarr_on_a_server_that_lists_nothing(server):
    server.lists = False
    LAYERS.to_zarr("a.zarr", zarr_format=2), LAYERS.to_zarr("b.zarr", consolidated=False)
    xr.testing.assert_identical(read(f"{server.url}/a.zarr/"), read("a.zarr"))
    with pytest.raises(iu.InputError, match="consolidate"):
        read(f"{server.url}/b.zarr")
    server.refusal = lambda request: 403 * request.path.endswith("0.0")
    with pytest.raises(iu.InputError, match="403"):
        read(f"{server.url}/a.zarr")


def test_one_window_of_a_large_geotiff_fetches_only_that_part(server, url):
    values = np.tile(PHASE, (30, 24))
    name = save_gdal("a.tif", values, tiled=True, blockxsize=64, blockysize=64)
    phase = read(f"{url}/{name}", chunks=256).phase
    assert server.sent < values.nbytes / 4
    server.sent = 0
    np.testing.assert_array_equal(phase[768:1024, 768:1024], values[768:1024, 768:1024])
    assert 0 < server.sent < 3 * 256 * 256 * 4


def test_a_file_that_changes_on_the_server_is_not_mixed(server):
    values = np.tile(PHASE, (30, 24))
    phase = read(f"{server.url}/{save_gdal('a.tif', values)}", chunks=256).phase
    save_gdal("a.tif", -values)
    with pytest.raises(iu.InputError, match="changed on the server"):
        phase.compute()
    np.testing.assert_array_equal(read(f"{server.url}/a.tif").phase, -values)


@pytest.mark.parametrize("archive", ["a.zip", "b.zip", "a.tgz", "a.tar", "a.tif.gz"])
def test_a_damaged_archive_is_refused_even_for_a_window_that_is_whole(archive):
    content = save_gdal("a.tif", LARGE + np.random.default_rng(0).normal(0, 1e-3, LARGE.shape)).read_bytes()
    if archive.endswith(".zip"):
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED * (archive == "b.zip")) as file:
            file.write("a.tif")
    elif archive.endswith(".gz"):
        Path(archive).write_bytes(gzip.compress(content, 1))
    else:
        with tarfile.open(archive, "w:gz" if archive == "a.tgz" else "w") as file:
            file.add("a.tif")
    whole = Path(archive).read_bytes()
    flipped = whole[:-50_000] + bytes([whole[-50_000] ^ 1]) + whole[-49_999:]
    for damaged in [whole[:-50_000]] + [flipped] * (archive != "a.tar"):  # tar has no checksum
        Path(archive).write_bytes(damaged)
        with pytest.raises(iu.InputError, match="truncated or damaged"):
            read(archive if archive.endswith(".gz") else f"{archive}/a.tif", bounds=(0, 0, 9, 9))


def test_a_vrt_on_a_disk_does_not_hide_damage_elsewhere(server):
    raw_vrt(), pack()
    Path("a.vrt").write_text(Path("a.vrt").read_text().replace('"1">a.raw', f'"0">/vsicurl/{server.url}/a.raw'))
    np.testing.assert_array_equal(read("a.vrt").phase, IGRAM)
    server.drops = "a.raw".__eq__
    with pytest.raises(iu.InputError, match="dropped"):
        read("a.vrt")
    with zipfile.ZipFile("a.zip", "w") as file:
        file.write("source.tif")
    rasterio.shutil.copy("/vsizip/a.zip/source.tif", "b.vrt", driver="VRT")
    Path("a.zip").write_bytes(Path("a.zip").read_bytes().replace(PHASE[30].tobytes(), PHASE[31].tobytes()))
    with pytest.raises(iu.InputError, match="wrong checksum"):
        read("b.vrt")


def test_workers_in_other_processes_read_from_archives_and_servers(server, command):
    save_gdal("a.tif", PHASE, **UTM), np.save("c.npy", COHERENCE), pack()
    command(f"run {server.url}/a.tif --coherence all.zip/in/c.npy --tile 64 --scheduler processes --workers 1 -o u.tif")
    assert_unwrapped(read_gdal("u.tif"))


def test_a_member_is_unpacked_once_and_its_copy_goes_with_the_dataset(folder, monkeypatch):
    save_gdal("a.tif", PHASE), pack(), os.mkdir("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "scratch"))
    dataset = read("all.zip/in/a.tif", chunks=20)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(dataset)).phase, PHASE)
    gc.collect()
    assert len(os.listdir("scratch")) == 1
    del dataset
    gc.collect()
    assert not os.listdir("scratch")


def test_without_an_extra_a_packed_map_is_still_read_and_nothing_is_turned_over(monkeypatch):
    with h5py.File("radar.h5", "w") as file:
        file["phase"] = PHASE
    save_nisar("a.h5", "GUNW"), LAYERS.to_netcdf("a.nc"), by_gdal("a.zarr", "Zarr"), pack()
    monkeypatch.setitem(sys.modules, "zarr", None)
    np.testing.assert_array_equal(read("all.zip/in/a.zarr").phase, PHASE)
    expected = read("a.h5")
    monkeypatch.setitem(sys.modules, "h5py", None), monkeypatch.setitem(sys.modules, "netCDF4", None)
    xr.testing.assert_equal(read("all.zip/in/a.h5"), expected)
    np.testing.assert_array_equal(read("all.zip/in/radar.h5").phase, PHASE)
    with pytest.raises(iu.InputError, match="needs netCDF4"):
        read("all.zip/in/a.nc")
