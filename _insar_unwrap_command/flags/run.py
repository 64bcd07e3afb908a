"""The flags of `insar-unwrap run`."""

import argparse

from _insar_unwrap_command.flags.shared import Commands, add_command, add_computing, add_files, add_reading, add_solver

_EXAMPLES = """\
examples:
  insar-unwrap run phase.tif --coherence coh.tif --mask water.tif -o unw.tif --plot unw.png
  insar-unwrap run filt_fine.int --coherence phsig.cor -o filt_fine.unw
  insar-unwrap run */*.geo.diff_pha.tif --coherence '{dir}/{name}.geo.cc.tif' -o '{dir}/{name}.unw.tif'
  insar-unwrap run pairs/*.tif --network -o unwrapped/ --plot network.png
  insar-unwrap run pairs/*.int.tif --coherence '{dir}/{name}.cor.tif' --network -o ifgramStack.h5
  insar-unwrap run points.csv -o unwrapped.csv
  insar-unwrap run phase.nii.gz --magnitude mag.nii.gz --auto-mask -o unwrapped.nii.gz
"""


def declare(commands: Commands) -> None:
    run = add_command(commands, "run", "unwrap rasters, volumes or points", "PHASE [PHASE ...] -o OUTPUT", _EXAMPLES)
    add_files(
        run, "wrapped phase or a complex interferogram", "the labels and metrics are named after it", wrapped=True
    )
    add_reading(run)
    _add_unwrapping(run)
    _add_reference(run)
    add_computing(run)


def _add_unwrapping(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("unwrapping")
    add_solver(group, "auto")
    add = group.add_argument
    add("--cost", default="statistical", help="statistical (default), or euclidean for the length of cuts alone")
    add("--network", action="store_true", help="unwrap pairs over the same dates together, so that loops close")
    add("--no-align-slices", action="store_true", help="leave the slices of a volume each on its own cycle")


def _add_reference(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reference and displacement")
    add = group.add_mutually_exclusive_group().add_argument
    add("--reference", type=int, nargs=2, metavar=("ROW", "COL"), help="a pixel that keeps its wrapped value, from 0")
    place = "the same by place, in the file's own coordinates or in longitude and latitude"
    add("--reference-at", type=float, nargs=2, metavar=("X", "Y"), help=place)
    add(
        "--reference-best",
        action="store_true",
        help="the same where the coherence is best in the largest label, over all files",
    )
    add = group.add_argument
    add("--wavelength", type=float, metavar="METRES", help="also write displacement, in metres towards the sensor")
    sign = "the motion that raises the phase: away (default) from the sensor, or towards it"
    add("--positive-phase", default="away", metavar="MOTION", help=sign)
