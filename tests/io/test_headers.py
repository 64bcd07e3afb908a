"""Text headers and sidecars, as editors save them and as accidents leave them."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from file_kit import DEGREES, HEADED, PHASE, RSC, UTM, save_headed, save_nifti
from hypothesis import given, settings
from hypothesis import strategies as st

import insar_unwrap as iu

pytestmark = pytest.mark.usefixtures("folder")

VARIANTS = {
    "plain": str.encode,
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "upper": lambda text: text.upper().encode(),
    "lower": lambda text: text.lower().encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "tight": lambda text: re.sub(" *([=:]) *", r"\1", text).strip().encode(),
    "loose": lambda text: ("\n " + re.sub("([=:])", r"  \1  ", text).replace("\n", " \n\n  ")).encode(),
}
SIDECAR = '{\n  "Units": "degrees",\n  "Manufacturer": "Genérico",\n  "ImageType": ["ORIGINAL", "P"]\n}\n'


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("header", HEADED)
def test_a_header_reads_the_same_however_it_was_saved(header, variant):
    _, values, text = HEADED[header]
    dataset = iu.open_dataset(save_headed(header, VARIANTS[variant](text)))
    np.testing.assert_array_equal(dataset.phase, values)
    assert dataset.rio.transform().almost_equals(DEGREES["transform"], 1e-9)
    assert dataset.rio.crs == DEGREES["crs"]


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_sidecar_reads_the_same_however_it_was_saved(variant):
    Path("a.json").write_bytes(VARIANTS[variant](SIDECAR))
    np.testing.assert_allclose(iu.open_dataset(save_nifti("a.nii", np.degrees(PHASE))).phase, PHASE, atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("WIDTH   84", "", "has no 'width'"),
        ("WIDTH   84", "WIDTH 84\nwidth 85", "twice"),
        ("84", "8 4", "one number"),
        ("84", "84.5", "whole number"),
        ("150.91", "150,91", "a point for decimals"),
        ("X_STEP 0.001", "X_STEP 0", "not 0"),
        ("X_STEP 0.001", "", "has no 'x_step'"),
    ],
)
def test_a_wrong_field_is_named(old, new, cause):
    with pytest.raises(iu.InputError, match=f"a.int.rsc: .*{cause}"):
        iu.open_dataset(save_headed("a.int.rsc", RSC.replace(old, new).encode()))


def test_a_gamma_map_in_utm():
    fields = "DEM_projection: UTM\nprojection_zone: 33\nfalse_northing: 10000000.000 m\nwidth: 84\nnlines: 60\n"
    fields += "corner_north: 8000000.0 m\ncorner_east: 500000.0 m\npost_north: -30.0 m\npost_east: 30.0 m\n"
    dataset = iu.open_dataset(save_headed("a.diff.par", fields.encode()))
    assert (dataset.rio.crs, dataset.rio.transform()) == (UTM["crs"], UTM["transform"])


WORDS = [
    "",
    "0",
    "-1",
    "1e999",
    "1e308",
    "1e-320",
    "nan",
    "9" * 5000,
    "٣",
    "²",
    "{",
    "}",
    "<",
    "&",
    "\n",
    "\0",
    "=",
    "[",
    '"',
]
WORDS += ["\nEPSG 1\n", "\nUTM_ZONE 99S\n", "\nbands = 2\n", "\ngeo points = {1, 2}\n", "\ndata gain values = {1, x}\n"]
EDITS = st.lists(st.tuples(st.integers(0, 200), st.sampled_from(WORDS) | st.text(max_size=4)), min_size=1, max_size=3)


def edited(text, edits):
    words = re.split(r"([\w.-]+)", text)
    for place, word in edits:
        words[place % len(words)] = word
    return "".join(words).encode()


@pytest.mark.parametrize("header", HEADED)
@settings(max_examples=150)
@given(content=EDITS | st.binary(max_size=60))
def test_any_header_gives_a_result_or_an_input_error(header, content):
    text = HEADED[header][2]
    with suppress(iu.InputError):
        dataset = iu.open_dataset(save_headed(header, content if isinstance(content, bytes) else edited(text, content)))
        assert dataset.phase.ndim == 2


@pytest.mark.filterwarnings("ignore:.*never wraps")
@settings(max_examples=100)
@given(content=EDITS | st.binary(max_size=60))
def test_any_sidecar_gives_a_result_or_an_input_error(content):
    Path("a.json").write_bytes(content if isinstance(content, bytes) else edited(SIDECAR, content))
    with suppress(iu.InputError):
        assert iu.open_dataset(save_nifti("a.nii", np.degrees(PHASE[:4, :4]))).phase.shape == (4, 4)


@settings(max_examples=150)
@given(
    content=st.binary(min_size=1, max_size=16),
    repeats=st.sampled_from([1, 3, 48, 1024]),
    width=st.sampled_from([1, 2, 3, 64]),
    dtype=st.sampled_from([None, "uint8", "float32", "float64", "complex64", "cint16", "two-band"]),
)
def test_any_bytes_give_a_result_or_an_input_error(content, repeats, width, dtype):
    Path("a.raw").write_bytes(content * repeats)
    with suppress(iu.InputError):
        assert iu.open_dataset("a.raw", coherence="a.raw", width=width, dtype=dtype).phase.shape[1] == width
