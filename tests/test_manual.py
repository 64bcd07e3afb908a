"""The manual's examples run, its links lead somewhere, and it knows every flag."""

import glob
import json
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from file_kit import (
    AMPLITUDE,
    COHERENCE,
    DEGREES,
    HDR,
    IGRAM,
    LAND,
    PAR,
    PHASE,
    TRUTH,
    UTM,
    by_line,
    save_aria,
    save_gdal,
    save_grd,
    save_nisar,
    save_snap,
)
from rasterio.transform import from_origin

from insar_unwrap._cli.main import main

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def make_files_that_examples_name():
    shutil.copytree(CHECKOUT / "sample_data", "sample_data")
    for stem in ("pair", "GEOC/a_b/a_b", "GEOC/b_c/b_c"):
        Path(stem).parent.mkdir(parents=True, exist_ok=True)
        save_gdal(f"{stem}.geo.diff_pha.tif", PHASE, **DEGREES)
        save_gdal(f"{stem}.geo.cc.tif", (255 * COHERENCE).astype("u1"), **DEGREES)
    Path("interferograms").mkdir()
    for name, share in {"20240106_20240118": 0.5, "20240118_20240130": 0.5, "20240106_20240130": 1}.items():
        save_gdal(f"interferograms/{name}.int.tif", np.exp(1j * share * TRUTH).astype("c8"), **UTM)
        save_gdal(f"interferograms/{name}.int.cor.tif", COHERENCE, **UTM)
    geotiffs = {"pair_wrapped_phase": PHASE, "pair_corr": COHERENCE, "pair_water_mask": LAND.astype("u1")}
    for stem, values in (geotiffs | {"pair.int": IGRAM, "pair.cor": COHERENCE}).items():
        save_gdal(f"{stem}.tif", values, **UTM)
    for name, values in {"filt_fine.int": IGRAM, "phsig.cor": COHERENCE, "waterBody.rdr": (~LAND).astype("u1")}.items():
        save_gdal(name, values, "ISCE")
    for stem, values in {"Phase_ifg_VV": PHASE, "coh_VV": COHERENCE}.items():
        values.tofile(f"{stem}.snaphu.img")
        Path(f"{stem}.snaphu.hdr").write_text(HDR)
    for stem, values in {"phasefilt": PHASE, "corr": COHERENCE, "mask": np.where(LAND, 1, np.nan)}.items():
        save_grd(f"{stem}.grd", values)
    flat = {"gamma.diff": IGRAM.astype(">c8"), "gamma.cc": COHERENCE.astype(">f4"), "snaphu.in": IGRAM}
    for name, values in (flat | {"snaphu.corr": by_line(AMPLITUDE, COHERENCE)}).items():
        values.tofile(name)
    Path("dem").mkdir()
    Path("dem/dem_seg.par").write_text(PAR, "utf-8")
    save_nisar("GUNW.h5", "GUNW"), save_aria("S1-GUNW.nc"), save_snap()
    save_grd("landmask_ra.grd", np.ones_like(PHASE)), save_gdal("model.tif", TRUTH, **UTM)
    save_gdal("land_in_degrees.tif", np.ones((9, 9), "u1"), crs="EPSG:4326", transform=from_origin(14.9, -18, 0.1, 0.1))
    lake = [[15.004, -18.092], [15.008, -18.092], [15.006, -18.096], [15.004, -18.092]]
    Path("lakes.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [lake]}))
    with zipfile.ZipFile("pair.zip", "w") as archive:
        for stem in geotiffs:
            archive.write(f"{stem}.tif", f"pair/{stem}.tif")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, folder):
    """Of the shell's lines, only the command's are run; the others install or measure."""
    make_files_that_examples_name()
    names = {"__name__": "example"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("insar-unwrap "):
                words = [
                    match for word in shlex.split(line, comments=True) for match in sorted(glob.glob(word)) or [word]
                ]
                assert main(words[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings}


@pytest.mark.parametrize("name", ["run", "label", "solve"])
def test_every_flag_is_in_the_manual(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    flags = set(re.findall(r"^  (?:-\w.*, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE)) - {"--help"}
    assert "--output" in flags
    assert flags <= set(re.findall(r"--[\w-]+", (CHECKOUT / "docs/command.md").read_text("utf-8")))
