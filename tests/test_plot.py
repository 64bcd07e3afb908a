import dask
import dask.array as da
import matplotlib
import numpy as np
import pytest
import xarray as xr
from file_kit import DEGREES, LAND, PHASE, UTM, assert_unwrapped, centres, save_gdal
from matplotlib.backend_bases import MouseEvent

import insar_unwrap as iu

matplotlib.use("agg")


def panels(figure):
    return {axes.get_title(): axes.images[0] for axes in figure.axes if axes.images}


def test_the_four_panels_show_the_result():
    figure = xr.DataArray(PHASE, dims=("y", "x")).unwrap(mask=LAND).unwrap.plot()
    shown = panels(figure)
    assert list(shown) == ["Wrapped phase", "Residues and cuts", "Unwrapped phase", "Labels"]
    assert shown["Wrapped phase"].get_cmap().name == "twilight"
    np.testing.assert_allclose(shown["Wrapped phase"].get_array()[LAND], PHASE[LAND], atol=1e-4)
    assert_unwrapped(shown["Unwrapped phase"].get_array().filled(np.nan), valid=LAND)
    matplotlib.pyplot.close(figure)


@pytest.mark.parametrize(("grid", "across"), [(UTM, "Easting (m)"), (DEGREES, "Longitude (°)")])
@pytest.mark.parametrize("order", [1, -1])
def test_a_map_has_its_coordinates_north_up_and_is_cropped_to_its_data(folder, grid, across, order):
    box, phase = np.s_[10:40, 30:70], np.full_like(PHASE, np.nan)
    phase[box] = PHASE[box]
    figure = iu.open_dataset(save_gdal("a.tif", phase, **grid)).isel(y=slice(None, None, order)).unwrap().unwrap.plot()
    image, (x, y), half = panels(figure)["Unwrapped phase"], centres(grid), grid["transform"].a / 2
    assert image.axes.get_xlabel() == across
    assert image.axes.get_xlim() == pytest.approx((x[box].min() - half, x[box].max() + half), abs=half / 100)
    assert image.axes.get_ylim() == pytest.approx((y[box].min() - half, y[box].max() + half), abs=half / 100)
    figure.canvas.draw()
    pointer = MouseEvent("", figure.canvas, *image.axes.transData.transform((x[12, 65], y[12, 65])))
    assert np.exp(1j * image.get_cursor_data(pointer)) == pytest.approx(np.exp(1j * PHASE[12, 65]), abs=1e-4)
    matplotlib.pyplot.close(figure)


def test_a_large_scene_is_reduced_in_one_pass_and_keeps_a_thin_cut(folder):
    def layer(dtype):
        return da.zeros((3000, 6000), dtype=dtype, chunks=1000)

    cuts = layer(bool)
    cuts[:, 3333] = True
    layers = {"unwrapped_phase": layer("f4"), "conncomp": layer("u2"), "residues": layer("i1"), "branch_cuts": cuts}
    passes = []

    def counting(graph, keys, **_):
        passes.append(dask.get(graph, keys))
        return passes[-1]

    with dask.config.set(scheduler=counting):
        figure = xr.Dataset({name: (("y", "x"), values) for name, values in layers.items()}).unwrap.plot("a.png")
    assert len(passes) == 1
    drawn = panels(figure)["Residues and cuts"].get_array()
    assert drawn.shape[:2] == (600, 600)
    assert np.flatnonzero((drawn[..., :3] == 0).all(axis=(0, 2))).tolist() == [333]
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_draws_an_empty_scene_with_a_name_that_looks_like_markup(command, folder):
    name = save_gdal(r"$\frac{$.tif", PHASE[:1] * np.nan)
    assert "no pixel is valid" in command("run", name, "-o a.tif --plot pictures/a.svg").err
    assert r"$\frac{$.tif" in (folder / "pictures/a.svg").read_text()


def test_an_unknown_kind_of_picture_is_refused():
    with pytest.raises(iu.InputError, match=r"end it with \.png"):
        xr.DataArray(PHASE).unwrap().unwrap.plot("a.doc")


def test_both_signs_of_close_residues_stay_visible_in_a_reduced_picture():
    residues = np.zeros((1200, 1200), "i1")
    residues[::2, ::2], residues[::2, 1::2] = 1, -1
    layers = {"unwrapped_phase": 0.0 * residues, "conncomp": 0 * residues, "branch_cuts": residues != 0}
    result = xr.Dataset({name: (("y", "x"), values) for name, values in (layers | {"residues": residues}).items()})
    figure = result.unwrap.plot()
    figure.canvas.draw()
    (left, bottom), (right, top) = panels(figure)["Residues and cuts"].axes.get_window_extent().get_points().astype(int)
    drawn = np.asarray(figure.canvas.buffer_rgba())[::-1][bottom:top, left:right].astype(int)
    assert 0.4 < np.mean(drawn[..., 0] > drawn[..., 2]) < 0.6
    matplotlib.pyplot.close(figure)
