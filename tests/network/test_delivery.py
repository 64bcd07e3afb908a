"""Networks as processors deliver them, and as MintPy takes them."""

import json
import os
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from file_kit import UTM, read_gdal, save_gdal
from network_kit import COLS, CYCLE, ROWS, SHAPE, neighbours, observed, share_wrong
from rasterio.transform import Affine
from scipy.ndimage import binary_erosion
from surfaces import wrap

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
PAIRS = neighbours(2, 4)
DAYS = [datetime(2023, 12, 25, 5, 11, 22) + timedelta(12 * number) for number in range(4)]
NAMES = [f"{DAYS[first]:%Y%m%d}_{DAYS[second]:%Y%m%d}" for first, second in PAIRS]
PHASE, TRUTH = observed(np.arange(4)[:, None, None] * (2.0 * COLS + np.sin(ROWS / 9)), PAIRS)  # the long pairs alias
PHASE = PHASE.astype("f4")
COHERENCE = np.linspace(0.5, 0.9, len(PAIRS), dtype="f4")[:, None, None] + 0 * PHASE
DATES = ("reference_date", "secondary_date")
CORNERS = [(4, 3), (0, 6), (8, 0), (2, 2), (5, 1)]


def differing_extents():
    is_held = np.zeros(PHASE.shape, bool)
    for number, (row, col) in enumerate(CORNERS):
        is_held[number, row : row + SHAPE[0] - 8, col : col + SHAPE[1] - 6] = True
    return is_held


def save_pairs(names=NAMES, phases=PHASE, grid=UTM):
    for name, phase, coherence in zip(names, phases, COHERENCE, strict=True):
        Path(name).parent.mkdir(exist_ok=True, parents=True)
        save_gdal(f"{name}.tif", phase, **grid), save_gdal(f"{name}.cor.tiff", coherence, **grid)
    return [f"{name}.tif" for name in names]


def days_of(stack):
    columns = (stack[name].dt.strftime("%Y%m%d").values for name in DATES)
    return [f"{first}_{second}" for first, second in zip(*columns, strict=True)]


def scene(day):
    return f"{day:%Y%m%dT%H%M%S}_{day + timedelta(seconds=27):%Y%m%dT%H%M%S}"


@pytest.mark.parametrize(
    "spell",
    [
        lambda a, b: f"{a:%Y-%m-%d}_{b:%Y-%m-%d}",
        lambda a, b: f"{a:%y%m%d}-{b:%y%m%d}",
        lambda a, b: f"ifg_{a:%d%b%Y}_{b:%d%b%Y}",
        lambda a, b: f"S1AA_{a:%Y%m%dT%H%M%S}_{b + timedelta(seconds=3):%Y%m%dT%H%M%S}_VVP012_INT80_G_ueF_1A2B",
        lambda a, b: f"NISAR_{scene(a)}_{scene(b)}_D00340",
        lambda a, b: f"VV_{a:%Y%m%dT%H%M%SZ}_{b:%Y%m%dT%H%M%SZ}_v1.0_20250301T101010Z",
        lambda a, b: f"made20250301_ifg_{a:%Y%m%d}_{b:%Y%m%d}",
        lambda a, b: "intf/{}/phasefilt".format("_".join(f"{x.year}{x.timetuple().tm_yday - 1:03}" for x in (a, b))),
        lambda a, b: f"20230101_20241231/{a:%Y%m%d}_{b:%Y%m%d}/merged/geo/filt",
    ],
)
def test_dates_as_processors_spell_them(spell):
    files = save_pairs([spell(DAYS[first], DAYS[second]) for first, second in PAIRS])
    stack = iu.open_network(files)
    assert days_of(stack) == NAMES and not stack.secondary_date.dt.hour.any()


def test_flights_of_one_day_are_told_apart_all_the_way_to_mintpy(command):
    times = ["20230405T1410", "20230405T1850", "20230406T1400", "20230407T1400"]
    files = save_pairs([f"{times[first]}_{times[second]}" for first, second in PAIRS])
    command("run", *files, "--network -o stack.tif")
    command("run stack.tif --phase-scale radians --network -o stack.h5")
    with h5py.File("stack.h5") as stack:
        assert share_wrong(stack["unwrapPhase"][:], TRUTH) == 0
        assert stack["date"][0].tolist() == [b"20230405T1410", b"20230405T1850"]


def test_a_name_with_three_dates_of_the_network_is_refused_and_a_list_mends_that(command):
    files = save_pairs([f"{NAMES[0][:8]}_{name}" for name in NAMES])
    assert "--pair-list" in command("run", *files, "--network -o stack.tif", status=1).err
    Path("pairs.txt").write_text("".join(f"{file} {name}\n" for file, name in zip(files, NAMES, strict=True)))
    command("run --pair-list pairs.txt --network -o stack.nc")
    assert days_of(xr.load_dataset("stack.nc")) == NAMES


def test_a_header_that_contradicts_a_name_is_warned_of(command):
    files = save_pairs()
    with rasterio.open(files[1], "r+") as file:
        file.update_tags(DATE12="240301-240313")
    said = command("run", *files, "--network -o stack.nc").err
    assert all(words in said for words in (files[1], "2024-03-01", "--pair-list"))
    assert days_of(xr.load_dataset("stack.nc")) == NAMES


@pytest.mark.parametrize(
    ("heading", "line", "encoding"),
    [
        ("", "{0} {1:%Y%m%d} {2:%Y%m%d}\n", "utf-8"),
        ("file,first,second\r\n", '"{0}",{1:%Y-%m-%d},{2:%Y-%m-%d},,\r\n', "utf-8-sig"),
        ("# my pairs\n\n", "{0}\t{1:%Y-%m-%d %H:%M:%S}\t{2:%Y-%m-%dT%H:%M:%S}  # checked\n", "utf-16"),
        ("", "{1:%d%b%Y};{2:%d%b%Y};{0}\n", "cp1252"),
    ],
)
def test_a_list_of_pairs_as_people_save_it(heading, line, encoding):
    save_pairs([f"lists/pair é {letter}" for letter in "abcde"])
    lines = (
        line.format(f"pair é {letter}.tif", DAYS[a], DAYS[b]) for letter, (a, b) in zip("abcde", PAIRS, strict=True)
    )
    Path("lists/pairs.txt").write_bytes((heading + "".join(lines)).encode(encoding))
    stack = iu.open_network(pair_list="lists/pairs.txt")
    assert days_of(stack) == NAMES
    np.testing.assert_array_equal(stack.phase, PHASE)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.tif 20240106 20240118", "line 2"),
        (f"{NAMES[1]}.tif 06/01/2024 07/02/2024", "write the dates like"),
        (f"{NAMES[1]}.tif 20240106", "line 2"),
        (f"{NAMES[0]}.tif 20240106 20240118", "listed twice"),
    ],
)
def test_a_bad_list_names_its_line(command, line, cause):
    save_pairs()
    Path("pairs.txt").write_text(f"{NAMES[0]}.tif\n{line}\n")
    assert cause in command("run --pair-list pairs.txt --network -o out/", status=1).err


@pytest.mark.parametrize("chunks", [None, "auto"])
def test_pairs_of_differing_extent_share_the_grid_that_holds_them_all(command, chunks):
    is_held = differing_extents()
    for number, (name, (row, col)) in enumerate(zip(NAMES, CORNERS, strict=True)):
        box = np.s_[number, row : row + SHAPE[0] - 8, col : col + SHAPE[1] - 6]
        grid = UTM | {"transform": UTM["transform"] * Affine.translation(col, row)}
        save_gdal(f"{name}.tif", PHASE[box], **grid), save_gdal(f"{name}.cor.tiff", COHERENCE[box], **grid)
    stack = iu.open_network("*.tif", coherence="{dir}/{name}.cor.tiff", chunks=chunks)
    assert (stack.rio.transform(), stack.rio.crs) == (UTM["transform"], UTM["crs"])
    np.testing.assert_array_equal(stack.phase, np.where(is_held, PHASE, np.nan))
    command("run *.tif --coherence {name}.cor.tiff --network --reference-best -o out/")
    found = np.array([read_gdal(f"out/{name}.unw.tif") for name in NAMES])
    np.testing.assert_array_equal(found, stack.unwrap(pairs=DATES, reference_at="best").unwrapped_phase)
    is_short = [second - first == 1 for first, second in PAIRS]
    assert share_wrong(found[is_short], TRUTH[is_short]) == 0


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="a rim and one column of the aliased pairs stay wrong")
def test_aliased_pairs_are_mended_wherever_all_pairs_have_data():
    is_held = differing_extents()
    phase = xr.DataArray(np.where(is_held, PHASE, np.nan), dims=("pair", "y", "x"))
    found = phase.unwrap(coherence=phase.copy(data=COHERENCE), pairs=PAIRS).unwrapped_phase.values
    inside = binary_erosion(is_held.all(axis=0), np.ones((5, 5)))  # since a pixel follows its neighbours
    assert share_wrong(found[:, inside], TRUTH[:, inside]) == 0


@pytest.mark.parametrize("way", ["command", "python"])
def test_files_become_mintpys_stack_with_pairs_forward_sorted_and_north_up(command, way):
    names, phases = [*NAMES[:0:-1], "_".join(NAMES[0].split("_")[::-1])], [*PHASE[:0:-1], -PHASE[0]]
    south_up = UTM | {"transform": UTM["transform"] * Affine.translation(0, SHAPE[0]) * Affine.scale(1, -1)}
    files = save_pairs(names, np.array(phases)[:, ::-1], south_up)
    for number, name in enumerate(files):
        with rasterio.open(name, "r+") as file:
            file.update_tags(P_BASELINE_TOP_HDR=number, P_BASELINE_BOTTOM_HDR=number + 2, WAVELENGTH=0.236, ALOOKS=4)
    if way == "command":
        command("run", *files, "--coherence {name}.cor.tiff --network --nlooks 9 --reference 70 5 -o stack.h5")
    else:
        stack = iu.open_network(files, coherence="{name}.cor.tiff", chunks="auto")
        stack.unwrap(pairs=DATES, nlooks=9, reference=(70, 5)).unwrap.to_raster("stack.h5")
    with h5py.File("stack.h5") as stack:
        assert ["_".join(pair) for pair in stack["date"][:].astype(str)] == NAMES
        assert share_wrong(stack["unwrapPhase"][:], TRUTH) == 0
        np.testing.assert_array_equal(stack["coherence"], COHERENCE[::-1])
        assert stack["bperp"][:].tolist() == [-5, 4, 3, 2, 1] and stack["dropIfgram"][:].all()
        assert np.mean(stack["connectComponent"][:] == 1) > 0.99 and "MODIFICATION_TIME" in stack["coherence"].attrs
        fields = ("WAVELENGTH", "ALOOKS", "NCORRLOOKS", "REF_Y", "REF_X", "Y_FIRST", "Y_STEP")
        assert [float(stack.attrs[name]) for name in fields] == [0.236, 4, 9, 1, 5, UTM["transform"].f, -30]
    again = iu.open_network("stack.h5", phase_scale="radians")
    assert (again.rio.crs, again.rio.transform(), days_of(again)) == (UTM["crs"], UTM["transform"], NAMES)


def test_what_had_to_be_assumed_is_noted(command):
    said = command("run", *save_pairs(), "--network --positive-phase towards -o stack.h5").out
    assert all(words in said for words in ("--wavelength", "--nlooks", "baselines", "no coherence", "negated"))
    assert any("baselines" in note for note in json.loads(Path("stack.metrics.json").read_text())["notes"])
    with h5py.File("stack.h5") as stack:
        assert share_wrong(-stack["unwrapPhase"][:], TRUTH) == 0 and stack["coherence"][:].min() > 0


def save_stack(phase=PHASE, in_use=(True,) * 5):
    with h5py.File("in.h5", "w") as stack:
        stack["wrapPhase"], stack["coherence"], stack["unwrapPhase"] = phase, COHERENCE * (phase != 0), 0 * PHASE
        stack["date"], stack["dropIfgram"] = np.array([name.split("_") for name in NAMES], "S"), np.array(in_use)
        stack["bperp"], stack["mine/notes"] = np.arange(5, dtype="f4"), [1, 2]
        stack.attrs.update(FILE_TYPE="ifgramStack", LENGTH=str(SHAPE[0]), WIDTH=str(SHAPE[1]), HEADING="-12.3")


@pytest.mark.parametrize("dropped", [0 * PHASE[2], wrap(PHASE[2] + CYCLE * (COLS > 40) * (ROWS / 70))])
def test_mintpys_stack_comes_back_whole_and_its_dropped_pairs_have_no_say(command, dropped):
    in_use = np.arange(len(PAIRS)) != 2
    save_stack(np.where(in_use[:, None, None], PHASE, dropped).astype("f4"), in_use)
    assert command("run in.h5 --network --reference-best -o out.h5").err == ""
    with h5py.File("in.h5") as before, h5py.File("out.h5") as after:
        for name in ("wrapPhase", "coherence", "date", "dropIfgram", "bperp", "mine/notes"):
            np.testing.assert_array_equal(after[name], before[name])
        assert dict(before.attrs).items() <= dict(after.attrs).items()
        assert not after["insar_unwrap/misclosed"][:].any()
        found = after["unwrapPhase"][:][in_use]
    np.testing.assert_allclose(wrap(found - PHASE[in_use]), 0, atol=1e-4)
    rows = json.loads(Path("out.metrics.json").read_text())["slices"]
    assert [row["network"]["left_out"] for row in rows] == [None, None, "dropped", None, None]


def test_labels_alone_go_into_the_stack_that_they_came_from(command):
    save_stack()
    with h5py.File("in.h5", "a") as stack:
        stack["unwrapPhase"][:] = 1 + 0.1 * COLS + CYCLE * (COLS > 60) + 0 * PHASE
    command("label in.h5 -o out.h5")
    with h5py.File("in.h5") as before, h5py.File("out.h5") as after:
        np.testing.assert_array_equal(after["unwrapPhase"], before["unwrapPhase"])
        assert after["connectComponent"][0, 30, [10, 80]].tolist() == [1, 2]


def test_a_part_of_mintpys_stack_is_written_as_a_stack_of_its_own():
    save_stack()
    part = iu.open_network("in.h5").isel(pair=[0, 1, 2], x=slice(20, None)).unwrap(pairs=DATES)
    with pytest.warns(UserWarning, match="only its attributes were kept"):
        part.unwrap.to_raster("out.h5")
    with h5py.File("out.h5") as stack:
        assert share_wrong(stack["unwrapPhase"][:], TRUTH[:3, :, 20:]) == 0 and "wrapPhase" not in stack
        assert (stack.attrs["WIDTH"], stack.attrs["HEADING"], stack["bperp"][:].tolist()) == ("70", "-12.3", [0, 1, 2])


def test_a_raster_with_no_dates_is_no_stack_for_mintpy(command):
    assert "--network" in command("run", save_gdal("a.tif", PHASE[0]), "-o a.h5", status=1).err
    assert os.listdir() == ["a.tif"]


@pytest.mark.parametrize("parted_by", ["water", "a fault"])
@pytest.mark.parametrize("flags", ["--network", ""])
def test_the_best_reference_lies_in_the_largest_label_of_every_pair(command, parted_by, flags):
    is_beyond = COLS > 65
    throws = np.array([1, 2, 1, 2, 1])[:, None, None] * (5.3 + 0.2 * ROWS) * is_beyond
    truth = observed(0.1 * np.arange(4)[:, None, None] * COLS, PAIRS)[1] + throws
    gap = abs(COLS - 55) < 11 if parted_by == "water" else False
    files = save_pairs(phases=np.where(gap, np.nan, wrap(truth)).astype("f4"))
    save_gdal("cor.tiff", np.where(is_beyond, 0.95, 0.7), **UTM)
    assert command("run", *files, flags, "--coherence cor.tiff --reference-best --wavelength 0.05 -o out/").err == ""
    for name in NAMES:
        pixel = tuple(json.loads(Path(f"out/{name}.unw.metrics.json").read_text())["options"]["reference"])
        labels = read_gdal(f"out/{name}.unw.conncomp.tif")
        assert labels[pixel] == 1 and read_gdal(f"out/{name}.unw.displacement.tif")[pixel] == 0
    assert not is_beyond[pixel]


def test_a_reference_that_one_pair_lacks_names_that_pair():
    phase = PHASE.copy()
    phase[3, 9, 9] = np.nan
    with pytest.raises(iu.InputError, match="no data in the pair 1 to 3"):
        iu.unwrap_network(phase, pairs=PAIRS, reference=(9, 9))


@pytest.mark.parametrize("output", ["out/", "stack.h5"])
def test_only_the_outputs_of_just_these_pairs_are_finished(command, output):
    files = save_pairs()

    def is_skipped(names):
        return "already finished" in command("run", *names, "--network --skip-finished -o", output).out

    assert [is_skipped(names) for names in (files[:4], files[:4], files, files, files[1:])] == [0, 1, 0, 1, 0]
    if output == "out/":
        command("run", files[2], "-o out/")
        assert not is_skipped(files[1:])
