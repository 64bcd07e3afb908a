import numpy as np
import pytest
from scenes import simulate
from scipy import ndimage

from insar_unwrap._phase import gradients
from insar_unwrap._phase.inputs import Inputs, clean
from insar_unwrap._phase.rasters import arithmetic
from insar_unwrap._phase.rasters.boxes import grown, within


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


@pytest.mark.parametrize("family", ["coast", "hills", "city"])
def test_nothing_beyond_its_reach_changes_the_gradients(family):
    """Tiles rely on this. NaN beyond the reach would spread to any value that depends on it."""
    scene = simulate(family, 256)
    magnitude = np.random.default_rng(0).rayleigh(size=scene.phase.shape)
    layers = clean(Inputs(scene.phase, scene.coherence, scene.valid, magnitude))
    box, everything = np.s_[90:170, 80:175], np.s_[0:256, 0:256]
    whole = gradients.estimate_gradients(layers, everything, None, False, 1)
    window = grown(box, gradients.REACH, (256, 256))
    part = gradients.estimate_gradients(layers.crop(window), within(box, window), None, False, 1)
    for ours, theirs in zip(part, whole, strict=True):
        np.testing.assert_array_equal(ours, theirs[..., *box])

    poisoned = np.full_like(layers.phase, np.nan)
    poisoned[window] = layers.phase[window]
    with np.errstate(invalid="ignore"):
        spoilt = gradients._estimate_block(layers._replace(phase=poisoned), box, None, False)
    for ours, theirs in zip(spoilt, whole, strict=True):
        np.testing.assert_array_equal(ours, theirs[..., *box])
