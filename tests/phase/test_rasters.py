import numpy as np
import pytest
from scipy import ndimage

from insar_unwrap._phase.rasters import arithmetic
from insar_unwrap._phase.rasters.cells import at_pixels, cell_means


@pytest.mark.parametrize("radius", [1, 4, 8, 17, 19])
@pytest.mark.parametrize("shape", [(1, 1), (7, 50), (45, 41)])
def test_blur_is_a_triangular_window(shape, radius):
    rng = np.random.default_rng(0)
    field = (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)
    taps = np.bartlett(2 * radius + 3) / (radius + 1)
    if radius > 7:  # in two stages, of which the first loses what it spreads beyond the raster
        field[:3] = field[-3:] = field[:, :3] = field[:, -3:] = 0
    expected = ndimage.convolve1d(ndimage.convolve1d(field, taps, 0, mode="constant"), taps, 1, mode="constant")
    np.testing.assert_allclose(arithmetic.blur(field, radius), expected, atol=1e-6)
    np.testing.assert_allclose(arithmetic.blur(field.real, radius), expected.real, atol=1e-6)


def test_trigonometry():
    phase = np.linspace(-7, 7, 10000, dtype=np.float32).reshape(100, 100)
    field = arithmetic.phasor(phase, np.full_like(phase, 2))
    np.testing.assert_allclose(field, 2 * np.exp(1j * phase), atol=3e-5)
    np.testing.assert_allclose(np.exp(1j * arithmetic.angle(field)), np.exp(1j * phase), atol=3e-5)


@pytest.mark.parametrize("radius", [0, 1, 2, 5, 16])
def test_near_is_a_dilation(radius):
    marked = np.random.default_rng(0).random((60, 70)) < 0.003
    marked[0, 1] = marked[-2, -1] = True
    np.testing.assert_array_equal(arithmetic.near(marked, radius), ndimage.maximum_filter(marked, 2 * radius + 1))


@pytest.mark.parametrize("side", [2, 4])
def test_cells_keep_a_plane(side):
    rows, cols = np.indices((40, 48))
    plane = (0.5 * rows - 0.25 * cols + 1j * cols).astype(np.complex64)
    means = cell_means(plane, side)
    np.testing.assert_allclose(means, plane.reshape(40 // side, side, -1, side).mean(axis=(1, 3)), atol=1e-5)
    inside = np.s_[side:-side, side:-side]
    np.testing.assert_allclose(at_pixels(means, side, plane.shape)[inside], plane[inside], atol=1e-4)
