"""Tables of points in every shape, and their lines as they stood."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from file_kit import read_gdal
from network_kit import CYCLE, neighbours, share_wrong
from surfaces import wrap

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")
X, Y = np.random.default_rng(0).uniform(0, 100, (2, 1500)).round(2)
TRUTH = 0.15 * X + 0.05 * Y
DAYS = ["20240106", "20240118", "20240130", "20240211", "20240223", "20240306"]
PAIRS = neighbours(2, 4)
CREEP = 1.2 * np.sign(Y - 50) + 0.03 * X  # under half a cycle from one date to the next


def write(name, header, lines, ending="\n"):
    Path(name).write_bytes("".join(line + ending for line in [header, *lines]).encode())


def column(name, path="out.csv", **dialect):
    with open(path, newline="") as file:
        return np.array([float(row[name] or "nan") for row in csv.DictReader(file, **dialect)])


def wrong(found, truth=TRUTH):
    np.testing.assert_allclose(wrap(np.nan_to_num(found - truth)), 0, atol=0.01)
    return share_wrong(np.atleast_2d(found), np.atleast_2d(truth))


@pytest.mark.parametrize(
    ("header", "form", "delimiter"),
    [
        ('"id","x","y","phase"', '"{:05}",{},{},{:.4f}', ","),
        ("id, x, y, phase, size", '#{}, {}, {}, {:.4f}, 12" pipe', ","),
        ("# id x y phase (rad)", "  {:5}   {}\t{}  {:.4f}", " "),
        ("id\tx\ty\tphase\tnote\tnote", '{}\t{}\t{}\t{:.4f}\t"two\nlines"\t 7', "\t"),
    ],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_results_are_appended_to_each_line_as_it_stood(command, header, form, delimiter, ending):
    lines = [form.format(number, *values) for number, values in enumerate(zip(X, Y, wrap(TRUTH), strict=True))]
    lines = [line.replace("\n", ending) for line in lines]
    write("in.txt", header, ["# a comment, with 1, 2, 3, 4, 5, 6 commas", *lines], ending)
    assert "left out: 1" in command("run in.txt -o out.txt").out
    rest, found = Path("out.txt").read_bytes().decode(), []
    for line in [header, *lines]:
        assert rest.startswith(line + delimiter)
        added, _, rest = rest[len(line) + 1 :].partition(ending)
        found.append(added.split(delimiter))
    assert not rest and found[0] == ["unwrapped_phase", "conncomp"]
    assert wrong(np.array(found[1:], float)[:, 0]) == 0


@pytest.mark.parametrize(("name", "delimiter"), [("out.tsv", "\t"), ("out.csv", ",")])
def test_the_outputs_name_can_ask_for_another_separator(command, name, delimiter):
    lines = (f"a, b|{x}|{y}|{phase}".replace(".", ",") for x, y, phase in zip(X, Y, wrap(TRUTH), strict=True))
    write("in.txt", "id|x|y|phase", lines)
    command("run in.txt -o", name)
    with open(name, newline="") as file:
        rows = list(csv.DictReader(file, delimiter=delimiter))
    assert {row["id"] for row in rows} == {"a, b"}
    assert wrong(np.array([float(row["unwrapped_phase"].replace(",", ".")) for row in rows])) == 0


@pytest.mark.parametrize(
    ("header", "scales", "flags"),
    [
        ("x,y,phase (cycles)", (1, 1, 1 / CYCLE), ""),
        ("x (km),y [m],Phase [deg]", (1e-3, 1, 360 / CYCLE), ""),
        ("range,azimuth,phase", (1, 1, 1), ""),
        ("E_UTM,N_UTM,phase", (1, 1, 1), "--place-columns E_UTM N_UTM"),
        ("x,y,phase (mm)", (1, 1, 4), "--phase-scale 0.25"),
    ],
)
def test_places_and_units_by_their_names(command, header, scales, flags):
    np.savetxt("in.csv", np.transpose([X, Y, wrap(TRUTH)]) * scales, "%.6f", ",", header=header, comments="")
    if flags:
        assert flags.split()[0] in command("run in.csv -o out.csv", status=1).err
    command("run in.csv -o out.csv", flags)
    assert wrong(column("unwrapped_phase")) == 0 and np.mean(column("conncomp") == 1) > 0.9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('id,x,y,phase\n"a,1,2,0.5\nb,3,4,1\nc",5,6,1', "line 2"),
        ("x,y,20240106_20240118,20240106_20240118\n1,2,0.5,1", "2 columns are named"),
        ("x,y,phase (pi)\n1,2,0.5", "--phase-scale"),
        ("id x y phase\na 1 2 0.5\n1 2 0.5", "line 3"),
    ],
)
def test_what_would_lose_or_shift_a_cell_is_refused(command, text, cause):
    Path("in.csv").write_text(text)
    assert cause in command("run in.csv -o out.csv", status=1).err


@pytest.mark.parametrize(
    ("key", "form", "flags"),
    [("pair", "{}_{}", "--network"), ("first,second", "{},{}", "--network"), ("ifg", "no{2}", "")],
)
def test_a_row_for_each_point_and_pair(command, key, form, flags):
    rate = CREEP if flags else TRUTH / 2
    rows = [
        (f"{form.format(DAYS[first], DAYS[second], number)},{x},{y},{wrap(value):.4f}", value, number)
        for number, (first, second) in enumerate(PAIRS)
        for x, y, value in zip(X, Y, (second - first) * rate, strict=True)
    ]
    lines, truth, numbers = map(
        np.array, zip(*(rows[at] for at in np.random.default_rng(0).permutation(len(rows))[9:]), strict=True)
    )
    write("in.csv", f"{key},x,y,phase", lines)
    command("run in.csv -o out.csv", flags)
    found = column("unwrapped_phase")
    assert max(wrong(found[numbers == number], truth[numbers == number]) for number in range(len(PAIRS))) < 0.02


def test_repeated_places_with_nothing_to_tell_them_apart_are_warned_of(command):
    values = np.transpose([np.tile(X, 2), np.tile(Y, 2), wrap(np.r_[TRUTH, -TRUTH])])
    np.savetxt("in.csv", values, "%.4f", ",", header="x,y,phase", comments="")
    assert "several pairs" in command("run in.csv -o out.csv").err


def test_a_column_for_each_date_is_a_network(command):
    truth = (np.arange(len(DAYS))[:, None] - 2) * CREEP
    given = wrap(truth)
    given[3, 7] = np.nan
    header = ",".join(["x", "y", *(f"D{day}" for day in DAYS)])
    np.savetxt("in.csv", np.transpose([X, Y, *given]), "%.4f", ",", header=header, comments="")

    def run(flags):
        command(f"run in.csv -o out.csv --reference-at {X[3]} {Y[3]}", flags)
        return [np.array([column(f"D{day}_{name}") for day in DAYS]) for name in ("unwrapped_phase", "conncomp")]

    (alone, _), (found, labels) = run(""), run("--network")
    assert wrong(found, truth) < 0.02 < 0.1 < wrong(alone, truth)
    assert np.argwhere(np.isnan(found)).tolist() == [[3, 7]] and np.mean(labels == 1) > 0.7
    assert wrong(np.where(labels == 1, found, np.nan), truth) < 0.005
    np.testing.assert_allclose(found[:, 3], given[:, 3], atol=1e-3)


def test_label_takes_a_table(command):
    unwrapped = TRUTH + CYCLE * (X > 70)
    np.savetxt("in.csv", np.transpose([X, Y, unwrapped]), "%.4f", ",", header="x,y,phase", comments="")
    assert "insar-unwrap label" in command("run in.csv -o out.csv", status=1).err
    command("label in.csv -o out.csv")
    labels = column("conncomp")
    assert np.mean(labels == 1 + (X > 70)) > 0.95 and not (labels[X > 70] == 1).any()
    table = xr.Dataset({"phase": ("point", unwrapped.round(4)), "x": ("point", X), "y": ("point", Y)})
    np.testing.assert_array_equal(table.unwrap.label(), labels)


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_points_in_netcdf_whose_places_are_variables(command, output):
    truth = np.outer(TRUTH, [0.5, 1, 0.7])
    xr.Dataset({"phase": (("space", "time"), wrap(truth)), "azimuth": ("space", Y), "range": ("space", X)}).to_netcdf(
        "in.nc"
    )
    assert ".nc or .zarr" in command("run in.nc -o out.tif", status=1).err
    command("run in.nc -o", output)
    out = xr.load_dataset(output)
    assert wrong(out.unwrapped_phase.values.T, truth.T) == 0 and out.unwrap.metrics()["valid_pixels"] == truth.size


def test_points_with_no_places_never_pass_for_an_image(command):
    matrix = wrap(np.outer(TRUTH, [0.1, 0.5, 1, 2]))
    np.save("in.npy", matrix)
    assert "may be points by pairs" in command("run in.npy -o out.tif").err
    with pytest.warns(UserWarning, match="may be points by pairs"):
        xr.DataArray(matrix.T).unwrap()
    with pytest.raises(iu.InputError, match="give their places"):
        xr.DataArray(matrix, dims=("space", "time")).unwrap()


def test_a_text_that_holds_a_grid_can_become_a_raster(command):
    rows, cols = np.indices((20, 30))
    values = np.transpose([30.0 * cols.ravel(), -30.0 * rows.ravel(), wrap(0.5 * cols).ravel()])
    np.savetxt("in.csv", values, "%.4f", ",", header="x,y,phase", comments="")
    command("run in.csv -o out.tif")
    assert np.ptp(read_gdal("out.tif") - 0.5 * cols) < 1e-3


def test_the_best_point_is_in_the_largest_label():
    x = np.where(X > 85, X + 2000, X)
    table = xr.DataArray(wrap(TRUTH), {"x": ("point", x), "y": ("point", Y)}, "point")
    out = table.unwrap(np.where(X > 85, 0.95, 0.6), reference_at="best")
    assert out.conncomp[out.unwrap.metrics()["options"]["reference"]] == 1 < out.conncomp.max()
