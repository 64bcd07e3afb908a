"""Running a command, and turning its failures into messages."""

from __future__ import annotations

import sys
from argparse import Namespace

from insar_unwrap._cli.rasters import process_rasters
from insar_unwrap._cli.report import FAILURES, complain
from insar_unwrap._cli.solve import solve_file


def execute(arguments: Namespace) -> int:
    """Returns the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for π or an accent on a terminal that lacks it
    try:
        return solve_file(arguments) if arguments.command == "solve" else process_rasters(arguments)
    except FAILURES as error:
        complain(error)
        return 1
