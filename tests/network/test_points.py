"""Tables of points: arrays, xarray and CSV."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from network_kit import closures, neighbours, share_wrong
from surfaces import wrap

import insar_unwrap as iu

X, Y = np.random.default_rng(0).uniform(0, 100, (2, 3000))


def surface(x, y):
    return 14 * np.exp(-((x - 45) ** 2 + (y - 55) ** 2) / 1200) + 0.08 * x


def noisy(truth, noise=0.2):
    return truth + np.random.default_rng(1).normal(0, noise, np.shape(truth))


TRUTH = noisy(surface(X, Y))
PHASE = wrap(TRUTH)


def wrong(phase, truth=TRUTH):
    return share_wrong(np.atleast_2d(phase), np.atleast_2d(truth))


def layouts():
    rng = np.random.default_rng(2)
    towns = rng.uniform(5, 95, (2, 12)).repeat(500, axis=1) + rng.normal(0, 0.3, (2, 6000))
    along = rng.uniform(0, 100, 3000)
    return {
        "even": (X, Y),
        "lattice": np.mgrid[:100:2, :100:2].reshape(2, -1),
        "towns in open country": np.hstack([towns, [X[:1500], Y[:1500]]]),
        "each point five times": (X.repeat(5), Y.repeat(5)),
        "a slanting strip": (along, along + rng.normal(0, 0.05, 3000)),
    }


@pytest.mark.parametrize("layout", layouts())
def test_any_layout_is_unwrapped_under_one_label(layout):
    x, y = layouts()[layout]
    truth = noisy(surface(x, y))
    result = iu.unwrap_points(wrap(truth), x, y)
    assert wrong(result.phase, truth) < 0.002
    np.testing.assert_allclose(wrap(result.phase - truth), 0, atol=1e-4)
    assert np.mean(result.conncomp == 1) > 0.9
    assert result.metrics["labelled_pixels"] == np.count_nonzero(result.conncomp)


def test_a_stray_point_and_points_with_no_data_disturb_nothing():
    x, phase, mask = X + 5e5, PHASE.copy(), np.arange(len(X)) != 3
    x[0], x[1], phase[2] = 0, np.nan, np.nan
    result = iu.unwrap_points(phase, x, Y, mask=mask, reference=7)
    assert np.flatnonzero(np.isnan(result.phase)).tolist() == [1, 2, 3] and (result.conncomp[:4] != 1).all()
    assert wrong(result.phase[4:], TRUTH[4:]) == 0
    assert result.phase[7] == pytest.approx(phase[7])


def test_noise_gets_no_label():
    with pytest.warns(UserWarning, match="almost nothing can be trusted"):
        result = iu.unwrap_points(np.random.default_rng(3).uniform(-np.pi, np.pi, len(X)), X, Y)
    assert np.mean(result.conncomp > 0) < 0.02


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_few_points(count):
    phase = 0.5 * np.arange(count) + 2.5
    assert wrong(iu.unwrap_points(wrap(phase), np.arange(count), np.zeros(count)).phase, phase) == 0


def test_points_on_one_line():
    assert wrong(iu.unwrap_points(wrap(0.4 * X), X, 0 * X).phase, 0.4 * X) == 0


def test_no_valid_point():
    with pytest.warns(UserWarning, match="no pixel is valid"):
        assert np.isnan(iu.unwrap_points(PHASE, np.nan * X, Y).phase).all()


def test_an_estimate_carries_what_the_points_are_too_sparse_for():
    truth = TRUTH + 5 * X
    result = iu.unwrap_points(np.exp(1j * truth), X, Y, estimate=5 * X + surface(X, Y) * 0.9)
    np.testing.assert_allclose(result.phase, truth, atol=1e-3)


def test_pairs_guide_each_other():
    pairs = neighbours(3, 5)
    step = 1.2 * np.sign(Y - 50) * np.clip(1 - ((X - 50) / 45) ** 2, 0, None)
    truth = noisy(np.array([(second - first) * (step + 0.05 * X) for first, second in pairs]))
    result = iu.unwrap_points(wrap(truth), X, Y, pairs=pairs)
    assert wrong(result.phase, truth) < 0.02 < 0.05 < wrong(iu.unwrap_points(wrap(truth), X, Y).phase, truth)
    np.testing.assert_array_equal(result.misclosed, np.count_nonzero(closures(result.phase, pairs), axis=0))


@pytest.mark.parametrize("is_biased", [False, True])
def test_scatterers_close_their_loops_one_by_one(is_biased):
    rng, pairs = np.random.default_rng(0), [pair[:: (-1) ** n] for n, pair in enumerate(neighbours(3, 8))]
    dates = 0.03 * np.arange(8)[:, None] * X + rng.normal(0, 0.9, (8, len(X)))
    bias = is_biased * (rng.uniform(-3, 3, (len(pairs), 1)) + rng.normal(0, 0.02, (len(pairs), 1)) * Y)
    truth = np.array([dates[second] - dates[first] for first, second in pairs]) + bias
    alone = iu.unwrap_points(wrap(truth), X, Y)
    result = iu.unwrap_points(wrap(truth), X, Y, pairs=pairs, reference=5)
    assert wrong(result.phase, truth) < 0.8 * wrong(alone.phase, truth)
    assert not result.misclosed.any()
    errors = closures(result.phase - truth, pairs)
    assert not np.ptp(errors, axis=1).any() and (is_biased or not errors.any())


def test_scatterers_of_the_wrong_sign_are_named_and_left_alone():
    pairs = neighbours(3, 5)
    truth = noisy(np.array([(second - first) * surface(X, Y) / 3 for first, second in pairs]))
    truth[3] *= -1
    with pytest.warns(UserWarning, match="does not fit the network.*1 to 2.*sign"):
        result = iu.unwrap_points(wrap(truth), X, Y, pairs=pairs)
    assert wrong(result.phase, truth) == 0 and not result.misclosed.any()


def test_the_sample_table_has_one_label(sample_data):
    table = np.genfromtxt(sample_data / "scatterers.csv", delimiter=",", names=True)
    labels = iu.unwrap_points(table["phase"], table["x"], table["y"], table["coherence"]).conncomp
    assert labels.max() == 1 and labels.mean() > 0.9


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"x": X[1:]}, "x has shape"),
        ({"coherence": np.ones(5)}, "coherence has shape"),
        ({"phase": np.degrees(PHASE)}, "in degrees"),
        ({"phase": PHASE[None, None]}, "phase has shape"),
        ({"reference": (1, 2)}, "the number of a point"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(iu.InputError, match=cause):
        iu.unwrap_points(**{"phase": PHASE, "x": X, "y": Y} | changes)


def test_a_table_in_xarray_is_not_taken_for_an_image(folder):
    truth = np.outer([0.5, 1], TRUTH)
    places = {"lon": ("point", (359.95 + X / 1000) % 360 - 180), "lat": ("point", 70 + Y / 2900)}  # on the date line
    table = xr.Dataset({"phase": (("point", "time"), wrap(truth).T), "coherence": ("point", 0.9 - X / 500)} | places)
    out = table.chunk(point=999).unwrap(reference_at=(-179.99, 70.02), wavelength=0.05)
    assert out.unwrapped_phase.dims == ("point", "time") and wrong(out.unwrapped_phase.values.T, truth) == 0
    (point,) = np.flatnonzero((out.displacement == 0).all("time"))
    assert np.hypot(X[point] - 60, Y[point] - 58) < 3
    assert X[table.unwrap(reference_at="best").unwrap.metrics()["options"]["reference"]] < 5
    out.unwrap.plot("points.png"), out.to_netcdf("points.nc")
    with xr.open_dataset("points.nc") as stored:
        assert stored.unwrap.metrics()["valid_pixels"] == truth.size


def save_table(header="id,x,y,phase", row="{0:05},{1:.3f},{2:.3f},{3:.4f}", encoding="utf-8", change=str):
    lines = [change(row.format(number, *values)) for number, values in enumerate(zip(X, Y, PHASE, strict=True))]
    Path("in.csv").write_bytes("\r\n".join([header, *lines, ""]).encode(encoding))


@pytest.mark.parametrize(
    ("form", "delimiter", "encoding"),
    [
        ({}, ",", "utf-8"),
        ({"header": "Track 12\n\nID, X (m), Y (m), Phase", "encoding": "utf-16"}, ",", "utf-8-sig"),
        ({"header": "id;x;y;phase", "change": lambda line: line.replace(",", ";").replace(".", ",")}, ";", "utf-8"),
        ({"header": "id  x  y  phase", "row": "{0:05} {1:9.3f} {2:9.3f} {3:9.4f}"}, " ", "utf-8"),
        ({"header": "id,x,y,phase,名", "row": '{0:05},{1},{2},{3},"東, 京"', "encoding": "cp932"}, ",", "cp932"),
        ({"row": '{0:05},"500,{1:07.3f}",{2:.3f},{3:.4f}'}, ",", "utf-8"),
    ],
    ids=["plain", "title", "decimal comma", "spaces", "code page", "thousands"],
)
def test_a_csv_keeps_its_other_columns_as_text(command, form, delimiter, encoding):
    save_table(**form)
    command("run in.csv -o out.csv")
    with open("out.csv", encoding=encoding, newline="") as file:
        header, *rows = csv.reader(file, delimiter=delimiter)
    assert header[-2:] == ["unwrapped_phase", "conncomp"]
    assert [row[0] for row in rows] == [f"{number:05}" for number in range(len(X))]
    assert wrong(np.array([float(row[-2].replace(",", ".")) for row in rows])) == 0
    assert encoding != "cp932" or rows[0][4] == "東, 京"


def test_a_csv_of_pairs_in_degrees(command):
    names, spans = ["20240106_20240118", "20240118_20240130", "20240106_20240130"], np.array([0.5, 0.5, 1])
    values = np.column_stack([X / 1000, Y / 1000, np.degrees(wrap(np.outer(TRUTH, spans)))])
    values[5, 2] = np.nan
    np.savetxt("in.csv", values, delimiter=",", header=",".join(["lon", "lat", *names]))
    assert "--phase-scale degrees" in command("run in.csv -o out.csv", status=1).err
    command("run in.csv --network --phase-scale degrees -o out/ --plot out/in.png")
    out = np.genfromtxt("out/in.unw.csv", delimiter=",", names=True)
    found = np.array([out[f"{name}_unwrapped_phase"] for name in names])
    assert wrong(found, np.outer(spans, TRUTH)) == 0 and np.isnan(found[0, 5]) and not out["misclosed"].any()


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("a,b,phase\n1,2,0.5", "", "no line names the columns"),
        ("x,y,angle\n1,2,0.5", "", "one of x, y, angle"),
        ("x,y,phase\n", "", "no points"),
        ("x,y,phase\n1,2,0.5\n1,3,high", "", "line 3: phase is 'high'"),
        ("x,y,phase\n1,2,0,5", "", "line 2 has 4 cells"),
        ("x;y;phase\n1,234;2;1", "", "decimals or thousands"),
        ("x;y;phase\n1,5;2;1\n2.5;2;1", "", "use one"),
        ('x,y,phase\n1,2,"0.5\n3,4,1', "", "check its quotes"),
        ("x,y,phase,Phase \n1,2,0.5,1", "--variable PHASE", "2 columns are named"),
        ("x,y,phase,conncomp\n1,2,0.5,1", "", "has a column 'conncomp' already"),
        ("x,y,phase\n1,2,0.5", "--coherence c.tif", "names a column"),
        ("x,y,phase\n1,2,0.5", "--bounds 0 0 1 1", "--bounds is for rasters"),
    ],
)
def test_a_bad_csv_names_its_cause_and_writes_nothing(command, text, flags, cause):
    Path("in.csv").write_text(text)
    assert cause in command("run in.csv -o out.csv", flags, status=1).err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_only_whole_words_mark_a_dated_column_as_no_phase(command):
    words = {"corrected": True, "ifg": True, "coh": False, "Corr": False, "amp": False, "cc": False}
    names = [f"{word}_20200101_20200113" for word in words]
    table = np.column_stack([X, Y, *[wrap(TRUTH)] * len(names)])
    np.savetxt("in.csv.gz", table, delimiter=",", header=",".join(["x", "y", *names]), comments="")
    command("run in.csv.gz -o out/")
    out = np.genfromtxt("out/in.unw.csv", delimiter=",", names=True)
    assert [f"{name}_unwrapped_phase" in out.dtype.names for name in names] == list(words.values())
    assert wrong(out[f"{names[0]}_unwrapped_phase"], TRUTH) == 0
