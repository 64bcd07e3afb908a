"""The flags of `insar-unwrap echoes`."""

import argparse

from _insar_unwrap_command.flags.shared import Commands, add_command, number_or_word

SPACE_AXES = ("i", "j", "k")
_EXAMPLES = """\
examples:
  insar-unwrap echoes sub-01_echo-*_part-phase_MEGRE.nii.gz -o unwrapped.nii.gz --plot field.png
  insar-unwrap echoes phase.nii --magnitude mag.nii --echo-times 0.004 0.008 0.012 --mask brain.nii -o unwrapped.nii
  insar-unwrap echoes sub-01_phasediff.nii.gz --zeros -o unwrapped.nii.gz
"""


def declare(commands: Commands) -> None:
    purpose = "unwrap the echoes of an MRI scan together, into a field map"
    echoes = add_command(commands, "echoes", purpose, "PHASE [PHASE ...] -o OUTPUT", _EXAMPLES)
    echoes.add_argument(
        "phase", nargs="+", metavar="PHASE", help="one 4D NIfTI file, or one for each echo in any order"
    )

    add = echoes.add_argument_group("files").add_argument
    named = "a .nii or .nii.gz name for the echoes; the field map, mask, labels and metrics are named after it"
    add("-o", "--output", required=True, help=named)
    found = "one file, or one for each echo (default: found by name)"
    add("--magnitude", nargs="+", action="extend", default=[], metavar="FILE", help=found)
    parts = "the imaginary parts, when PHASE is the real parts (default: found by name)"
    add("--imaginary", nargs="+", action="extend", default=[], metavar="FILE", help=parts)
    add("--mask", action="append", default=[], metavar="FILE", help="non-zero where the voxel is valid")
    add("--zeros", action="store_true", help="write 0 outside the mask in place of NaN, as FSL and QSM tools need")
    add("--plot", metavar="FILE", help="draw the result, as .png, .jpg, .pdf or .svg")
    add("-q", "--quiet", action="store_true", help="print only errors and warnings")

    add = echoes.add_argument_group("the scan").add_argument
    add("--echo-times", nargs="+", type=float, metavar="SECONDS", help="one for each echo (default: from the sidecars)")
    units = "radians in one unit, or radians, degrees, cycles, milliradians or siemens"
    add("--phase-scale", type=number_or_word, metavar="S", help=units)
    fill = "the stored value of the phase that means no data, or nan for none (default: 0 where it fills an area)"
    add("--nodata", type=float, metavar="VALUE", help=fill)
    across = "the file's axis across the slices (default: as the header says, and slice flips are sought along all)"
    add("--slice-axis", choices=SPACE_AXES, help=across)
    add("--echo-axis", type=int, choices=(4, 5), help="the axis of a 5D file that holds its echoes (default: found)")
    dark = "mask voxels whose magnitude is at the level of the noise (default: unless --mask is given)"
    add("--auto-mask", action=argparse.BooleanOptionalAction, help=dark)
    flips = "take out pi on every other slice, as GE scanners add it (default: if the phase shows it)"
    add("--slice-flips", action=argparse.BooleanOptionalAction, help=flips)
    apart = "unwrap each slice by itself, with its field nearest to 0 Hz, for slices that were shimmed apart"
    add("--no-align-slices", dest="align_slices", action="store_false", help=apart)

    echoes.set_defaults(scheduler="threads", skip_finished=False)  # what other commands have flags for
    add = echoes.add_argument_group("computing").add_argument
    add("--workers", type=int, metavar="N", help="how many threads to use (default: one for each core)")
