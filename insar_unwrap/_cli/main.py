"""Parsing a command line, executing its command, and turning its failures into messages."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence

from insar_unwrap._cli.flags import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    arguments = build_parser().parse_args(argv)
    # Imported only now, so that --help and a mistake in the flags load no solver.
    from insar_unwrap._cli.report import FAILURES, complain

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for π or an accent on a terminal that lacks it
    try:
        status: int = importlib.import_module(f"insar_unwrap._cli.{arguments.command}").execute(arguments)
    except FAILURES as error:
        complain(error)
        return 1
    return status
