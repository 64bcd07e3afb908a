"""`insar-unwrap snaphu`: its arguments, its files and its refusals."""

import errno
import os
import re
from pathlib import Path

import numpy as np
import pytest
from file_kit import AMPLITUDE, COHERENCE, COLUMNS, LAND, PHASE, SHAPE, TRUTH, assert_unwrapped, read_gdal
from snaphu_kit import FLOAT_FORMATS, load, save, save_stamps_files
from surfaces import wrap

from insar_unwrap._cli.main import main
from insar_unwrap._cli.snaphu import keywords, unwrapping

REAL_FORMATS = ["FLOAT_DATA", "ALT_LINE_DATA", "ALT_SAMPLE_DATA"]
PLAIN = f"snaphu phase {COLUMNS} -f conf"


@pytest.fixture(autouse=True)
def files(folder):
    save("phase", "FLOAT_DATA", PHASE)
    save("corr", "FLOAT_DATA", COHERENCE)
    LAND.astype("u1").tofile("mask")
    Path("conf").write_text(FLOAT_FORMATS)


def unwrapped(name="snaphu.out", form="FLOAT_DATA", shape=SHAPE):
    phase = load(name, form, shape)[1]
    assert np.isfinite(phase).all()
    return np.where(phase == 0, np.nan, phase)


def labels(name="labels", dtype="u1"):
    return np.fromfile(name, dtype).reshape(SHAPE)


def test_the_default_formats_and_name(command):
    save("igram", "COMPLEX_DATA", TRUTH, AMPLITUDE * LAND)
    save("corr", "ALT_LINE_DATA", COHERENCE)
    command(f"snaphu -c corr igram -sv {COLUMNS} -dg labels")
    assert_unwrapped(unwrapped(form="ALT_LINE_DATA"), valid=LAND)
    np.testing.assert_allclose(load("snaphu.out", "ALT_LINE_DATA")[0], AMPLITUDE * LAND, rtol=1e-6)
    np.testing.assert_array_equal(labels(), LAND)


@pytest.mark.parametrize("form", REAL_FORMATS)
def test_every_format_of_every_file(command, form):
    steep = 4.0 * np.arange(COLUMNS) + np.zeros(SHAPE)
    for name, values in {"phase": wrap(TRUTH + steep), "corr": COHERENCE, "estimate": steep + 20 * np.pi}.items():
        save(name, form, values)
    Path("conf").write_text(FLOAT_FORMATS.replace("FLOAT_DATA", form))
    command(PLAIN, "-c corr -e estimate -M mask")
    assert_unwrapped(unwrapped(form=form), TRUTH + steep, LAND)


@pytest.mark.parametrize("form", [*REAL_FORMATS, "COMPLEX_DATA"])
def test_a_magnitude_of_zero_is_no_data(command, form):
    save("magnitude", form, AMPLITUDE * LAND if form == "FLOAT_DATA" else PHASE, AMPLITUDE * LAND)
    command(PLAIN, f"-m magnitude -C 'MAGFILEFORMAT {form}'")
    assert_unwrapped(unwrapped(), valid=LAND)


@pytest.mark.parametrize("flags", ["-a both", "-A both", "--aa one one", "--AA one one"])
def test_brightness_files(command, flags):
    save("both", "ALT_SAMPLE_DATA", AMPLITUDE)
    save("one", "FLOAT_DATA", AMPLITUDE)
    command(PLAIN, flags)
    assert_unwrapped(unwrapped())


def test_gmtsars_zeros_nan_and_stray_coherence(command):
    phase, coherence = np.where(LAND, PHASE + 6 * np.pi, 0), np.where(LAND, COHERENCE, 0)
    phase[3, 3], coherence[9, 9], coherence[9, 70] = np.nan, 7, -1
    save("phase", "FLOAT_DATA", phase)
    save("corr", "FLOAT_DATA", coherence)
    command(PLAIN, "-c corr -o unwrap.out -v -s -g labels")
    assert_unwrapped(unwrapped("unwrap.out"), valid=LAND & np.isfinite(phase))
    assert not labels()[~LAND].any()


def test_snaps_export_whatever_its_headers_say(command):
    save("Phase.snaphu.img", "FLOAT_DATA", PHASE * LAND)
    save("coh.snaphu.img", "FLOAT_DATA", COHERENCE * LAND)
    header = f"ENVI\nsamples = {COLUMNS}\nlines = {SHAPE[0]}\nbands = 1\ndata type = 4\nbyte order = {{}}\n"
    for stem, order in {"Phase": 1, "coh": 1, "UnwPhase": 0}.items():
        Path(f"{stem}.snaphu.hdr").write_text(header.format(order))
    names = "CORRFILE \t\tcoh.snaphu.img\nOUTFILE \t\tUnwPhase.snaphu.img\nLOGFILE \t\tsnaphu.log\n"
    tuning = "STATCOSTMODE \t TOPO \nBASELINE \t\t97.3\nNCORRLOOKS \t\t23.8\nNTILEROW 10\nROWOVRLP 200\n# End"
    Path("snaphu.conf").write_text(FLOAT_FORMATS + names + tuning)
    command(f"snaphu -f snaphu.conf Phase.snaphu.img {COLUMNS}")
    assert Path("UnwPhase.snaphu.hdr").read_text() == header.format(0)
    assert_unwrapped(np.where(LAND, read_gdal("UnwPhase.snaphu.img"), np.nan), valid=LAND)


def test_a_failure_halfway_leaves_no_output(command, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("insar_unwrap._cli.snaphu.outputs.write_components", fail)
    before = set(Path().iterdir())
    assert "No space" in command(PLAIN, "-g labels -l log", status=1).err
    assert set(Path().iterdir()) == before


def test_a_piece_with_the_edges_of_the_whole_file_masked(command):
    command(PLAIN, "--piece 3 11 50 70 -M mask -C 'EDGEMASKTOP 5' -C 'EDGEMASKRIGHT 6'")
    valid = LAND.copy()
    valid[:5] = valid[:, -6:] = False
    assert_unwrapped(unwrapped(shape=(50, 70)), TRUTH[2:52, 10:80], valid[2:52, 10:80])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", [2, 1]),
        ("-C 'MAXNCOMPS 1'", [0, 1]),
        ("-C 'MINCONNCOMPFRAC 0.3'", [0, 1]),
        ("-C 'MINCONNCOMPFRAC 0.3' --tile 2 2 0 0", [2, 1]),
        ("-C 'MINCONNCOMPFRAC 0.3' --tile 2 2 0 0 -S", [0, 1]),
    ],
)
def test_which_components_are_kept(command, flags, expected):
    mask = np.ones(SHAPE, "u1")
    mask[:, 20:40] = 0
    mask.tofile("mask")
    command(PLAIN, "-M mask -g labels -C 'CONNCOMPOUTTYPE UINT'", flags)
    assert labels(dtype="u4")[0, [0, -1]].tolist() == expected


def test_unwrapped_input_is_labelled_or_unwrapped_again(command):
    save("phase", "FLOAT_DATA", TRUTH + 2 * np.pi * (np.arange(COLUMNS) >= 50))
    command(PLAIN, "-G labels")
    assert labels()[0, [0, -1]].tolist() == [1, 2]
    assert not Path("snaphu.out").exists()
    command(PLAIN, "-u")
    assert_unwrapped(unwrapped())


def test_a_large_scene_goes_through_tiles_to_the_same_files(command, monkeypatch):
    save("igram", "COMPLEX_DATA", TRUTH)
    save("estimate", "FLOAT_DATA", TRUTH / 2)
    flags = "-f conf -C 'INFILEFORMAT COMPLEX_DATA' -C 'OUTFILEFORMAT ALT_LINE_DATA' -c corr -M mask -e estimate"
    command(f"snaphu igram {COLUMNS}", flags, "-o whole -g whole.labels")
    monkeypatch.setattr(unwrapping._tiling, "MOST_PIXELS_IN_MEMORY", 100)
    monkeypatch.setattr("insar_unwrap._tiling.DEFAULT_TILE", 32)
    monkeypatch.setattr("insar_unwrap._tiling.dask_graph.DEFAULT_TILE", 32)
    command(f"snaphu igram {COLUMNS}", flags, "-g labels")
    np.testing.assert_allclose(load("snaphu.out", "ALT_LINE_DATA"), load("whole", "ALT_LINE_DATA"), atol=1e-4)
    np.testing.assert_array_equal(labels(), labels("whole.labels"))
    command(f"snaphu whole {COLUMNS} -G again")
    np.testing.assert_array_equal(labels("again"), LAND)
    Path("mask").write_bytes(bytes(LAND.size))
    assert "no pixel is valid" in command(PLAIN, "-M mask").err


@pytest.mark.parametrize(("flags", "part"), [("", np.s_[:, :]), ("--piece 11 5 40 60", np.s_[10:50, 4:64])])
def test_stamps_costs_carry_steps_that_the_phase_alone_cannot_show(command, flags, part):
    truth = save_stamps_files(6 * TRUTH, points=400, noise=0.3)[part]
    assert (np.abs(np.diff(truth)) > np.pi).mean() > 0.1
    command(f"snaphu -d -f snaphu.conf {COLUMNS} -g labels", flags)
    assert_unwrapped(unwrapped(shape=truth.shape), truth)


def test_the_last_value_holds_and_the_rest_of_a_line_is_a_comment(command):
    lines = f"INFILE phase\nLINELEN {COLUMNS} pixels\n; a note\n\n  OUTFILE second # é\nASSEMBLEONLY no\n"
    Path("more").write_text(lines, "utf-16", newline="\r\n")
    command("snaphu -o first -f conf -f more")
    command("snaphu -f conf -f more -o third")
    assert not Path("first").exists()
    assert_unwrapped(unwrapped("second"))
    assert_unwrapped(unwrapped("third"))


def test_the_log_repeats_the_run(command):
    said = command(PLAIN, "-M mask -l log -v -C 'DEFOMAX_CYCLE 0'").out
    assert re.search("passed over.*: DEFOMAX_CYCLE\n", said)
    command("snaphu -f log -o again -l log2")
    assert Path("again").read_bytes() == Path("snaphu.out").read_bytes()


def test_a_link_is_written_through_and_a_pipe_is_not_replaced(command):
    Path("link").symlink_to("target")
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        command(PLAIN, "-o link -g pipe")
        assert pipe.read() == bytes([1]) * LAND.size
    assert Path("link").is_symlink() and Path("pipe").is_fifo()
    assert_unwrapped(unwrapped("target"))


def test_real_values_read_as_complex_get_a_warning(command):
    assert "look real, but INFILEFORMAT is COMPLEX_DATA" in command(f"snaphu phase {COLUMNS}").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-w corr", "WEIGHTFILE (-w) is not supported"),
        ("-q", "-q is not supported"),
        ("--assemble", "ASSEMBLEONLY (--assemble) is not supported"),
        ("--costoutfile x", "--costoutfile"),
        ("-C 'FLOWFILE x'", "FLOWFILE (-C) is not supported"),
        ("--costinfile corr", "STATCOSTMODE DEFO"),
        ("-d --costinfile corr", "DEFO costs of 60 lines of 84"),
        ("-C 'CORFILE corr'", "did you mean CORRFILE"),
        ("-C CORRFILE", "has no value"),
        ("-C 'NCORRLOOKS 23,8'", "'23,8'; give a number"),
        ("-C 'OUTFILEFORMAT COMPLEX_DATA'", "one of FLOAT_DATA"),
        ("-C 'LINELENGTH 83'", "not whole lines of 83"),
        ("-C 'CORRFILEFORMAT ALT_LINE_DATA' -c corr", "Check the file and CORRFILEFORMAT"),
        ("-C 'INFILEFORMAT ALT_LINE_DATA'", "magnitude is negative"),
        ("-C 'EDGEMASKLEFT 84'", "cover all 84"),
        ("-C 'REGROWCONNCOMPS TRUE'", "CONNCOMPFILE is missing"),
        ("--piece 20 1 50 84", "beyond the 60"),
        ("--tile 2 2 0 -s", "COLOVRLP (--tile) is '-s'"),
        ("-c swapped", "byte order is wrong"),
        ("-c amplitude", "no coherence"),
        ("-c absent", "absent: CORRFILE (-c) cannot be read"),
        ("-c .", "is a folder"),
        ("-f corr", "corr"),
        ("-a corr -A corr", "both given"),
        ("-os", "-o needs its OUTFILE"),
        ("-x", "-x is not one of SNAPHU's flags"),
        ("extra", "one argument too many"),
        ("-g phase", "would replace the input"),
        ("-g conf", "would replace the input"),
        ("-g snaphu.out", "both CONNCOMPFILE and OUTFILE"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(command, flags, cause):
    COHERENCE.byteswap().tofile("swapped")
    AMPLITUDE.tofile("amplitude")
    Path("snaphu.out").write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in command(PLAIN, flags, status=1).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_help_and_the_manual_know_every_flag_and_keyword(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["snaphu", "--help"])
    manual = set(re.findall(r"[\w-]+", (Path(__file__).parents[2] / "docs/snaphu.md").read_text("utf-8")))
    flags = {*keywords.FLAGS, *keywords.REFUSED_FLAGS}
    assert flags <= set(re.findall(r"[\w-]+", capsys.readouterr().out))
    assert {*flags, *keywords.HONOURED, *keywords.CONSULTED, *keywords.REFUSED} <= manual


@pytest.mark.parametrize("name", ["out", "my out", "a\nNCORRLOOKS 1", '"quoted"', "caf\udce9\u2028"])
def test_the_log_can_be_run_whatever_the_names(command, name):
    command(PLAIN, "-l log -o", Path(name))
    first, log = Path(name).read_bytes(), Path("log").read_text()
    assert "NCORRLOOKS 1" not in log.splitlines()
    os.remove(name)
    command("snaphu -f log")
    assert (Path(name).read_bytes(), Path("log").read_text()) == (first, log)


@pytest.mark.parametrize("width", [1, 2_000_000])
def test_the_size_limits_hold(command, width):
    os.truncate("phase", 8 * 2_000_000)
    assert "beyond the limits" in command(f"snaphu phase {width} -f conf", status=1).err


@pytest.mark.parametrize(
    "line", ["NTILEROW " + "9" * 400, "NCORRLOOKS 1_0", "LAMBDA nan", "MAXNCOMPS ٣", "BPERP 1e999"]
)
def test_a_malformed_number_is_refused(command, line):
    assert line.split()[0] in command(PLAIN, "-g labels -C", Path(line), status=1).err
