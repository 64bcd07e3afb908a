"""The groups of flags that several commands take."""

import argparse
from collections.abc import Sequence
from typing import Any, TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
_PLACEHOLDERS = (
    "In any file name but the phase's, {dir} stands for the phase's folder, {stem} for its name without the "
    "extension,\nand {name} for its name up to the first dot or '_wrapped_phase'. FILE:2 or FILE:NAME chooses a "
    "band or variable."
)


def add_command(
    commands: Commands, name: str, purpose: str, usage: str, epilog: str | None = None
) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        usage=f"%(prog)s {usage} [options]",
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would break when a flag is added
    )


def add_files(parser: argparse.ArgumentParser, phase: str, output: str, wrapped: bool) -> None:
    # `run` may take its files from a list instead.
    parser.add_argument("phase", nargs="+", metavar="PHASE", help=phase).required = not wrapped
    add = parser.add_argument_group("files", _PLACEHOLDERS).add_argument
    formats = f".tif, .nc, .grd, .zarr, .img (ENVI), {'.unw, ' if wrapped else ''}.h5 (MintPy), .nii, .nii.gz or .csv"
    add("-o", "--output", required=True, help=f"a name that ends in {formats}; {output}. Or a folder, ending in /")
    add("--coherence", metavar="FILE", help="from 0 to 1, or bytes from 0 to 255")
    masks = "a raster on any grid, or GeoJSON; may be repeated"
    add("--mask", action="append", metavar="FILE", help=f"keep where it is non-zero: {masks}")
    add("--exclude", action="append", metavar="FILE", help=f"drop where it is non-zero: {masks}")
    add("--magnitude", metavar="FILE", help="stands in for a missing coherence")
    if wrapped:
        lines = "a text with a line for each pair: its file or URL, and optionally its two dates"
        add("--pair-list", metavar="FILE", help=lines)
        add("--imaginary", metavar="FILE", help="the imaginary part, when PHASE is the real part")
        add("--estimate", metavar="FILE", help="unwrapped radians near the answer, such as a model, on any grid")
        add("--cuts", action="store_true", help="write the residues and cuts too")
        add("--plot", metavar="FILE", help="draw the result, as .png, .jpg, .pdf or .svg")
    add("--skip-finished", action="store_true", help="pass over a PHASE whose outputs are all there and newer than it")
    add("-q", "--quiet", action="store_true", help="print only errors and warnings")


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--band", type=int, metavar="N", help="the phase's band, from 1")
    add("--variable", metavar="NAME", help="the phase's netCDF, Zarr or HDF5 variable, or its columns in a table")
    add("--place-columns", nargs=2, metavar=("X", "Y"), help="the columns of a table that hold the points' places")
    add("--width", type=int, metavar="N", help="the pixels in a row of a file with no header")
    add("--dtype", metavar="TYPE", help="its type, such as uint8, float32, complex64, cint16 or two-band")
    add("--byte-order", choices=("little", "big"), help="its byte order (default: told from the values)")
    add("--header", metavar="FILE", help="the phase's .par, .rsc, .xml or .hdr, if it lies elsewhere")
    corner = "the point of the first pixel that GAMMA's parameter file gives: outer (default) or centre"
    add("--gamma-corner", default="outer", metavar="POINT", help=corner)
    area = "only this area, in the file's own coordinates or in longitude and latitude"
    add("--bounds", type=float, nargs=4, metavar=("XMIN", "YMIN", "XMAX", "YMAX"), help=area)
    add("--lonlat", action="store_true", help="places are longitude and latitude, even if they fit the file's own grid")
    add("--nodata", type=float, metavar="V", help="the phase's value for no data; nan for none")
    units = "radians in one unit, or radians, degrees, cycles, milliradians or siemens"
    add("--phase-scale", type=number_or_word, metavar="S", help=units)
    add("--invert-mask", action="store_true", help="keep where each mask is 0")
    add("--min-coherence", type=float, metavar="C", help="mask pixels of lower coherence")
    add("--auto-mask", action="store_true", help="mask pixels whose magnitude is at the level of the noise")
    add("--nlooks", type=float, metavar="N", help="independent looks in each pixel (default: estimated)")


def add_solver(group: Any, method: str) -> None:
    add = group.add_argument
    add("--method", default=method, help="auto, hils, exact, matching or goldstein (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result (default: 0)")
    add("--time-limit", type=float, metavar="SECONDS", help="for the solver (default: a fixed amount of work)")


def add_computing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("computing").add_argument
    add("--tile", type=_sides, metavar="N", help="tiles of N, or ROWSxCOLS, pixels (default: only for a large scene)")
    add("--workers", type=int, metavar="N", help="how many tiles to work on at once (default: one for each core)")
    kinds = "threads (default), processes, distributed for a cluster on this machine, or a dask scheduler's address"
    add("--scheduler", default="threads", metavar="ADDRESS", help=kinds)


def number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _sides(text: str) -> int | Sequence[int]:
    try:
        sides = tuple(map(int, text.lower().split("x")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 1024 or 512x2048") from None
    return sides[0] if len(sides) == 1 else sides
