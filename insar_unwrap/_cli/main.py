"""Parsing a command line, executing its command, and turning its failures into messages."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from _insar_unwrap_command.flags import build_parser
from insar_unwrap._cli.report import FAILURES, announcing_compilation, complain


def main(argv: Sequence[str] | None = None, is_own_process: bool = False) -> int:
    """Returns the exit status."""
    arguments = build_parser().parse_args(argv)
    command = importlib.import_module(f"insar_unwrap._cli.{arguments.command}")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for π or an accent on a terminal that lacks it
    try:
        with announcing_compilation() if is_own_process and not vars(arguments).get("quiet") else nullcontext():
            status: int = command.execute(arguments)
    except FAILURES as error:
        complain(error)
        return 1
    return status
