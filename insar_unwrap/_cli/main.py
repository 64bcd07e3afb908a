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
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command == "run" and not arguments.phase and not arguments.pair_list:
        parser.error("run: the following arguments are required: PHASE, or --pair-list")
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
