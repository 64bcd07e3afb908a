"""Parsing a command line, executing its command, and turning its failures into messages."""

from __future__ import annotations

import gc
import importlib
import sys
from collections.abc import Sequence

from insar_unwrap._cli.flags import build_parser
from insar_unwrap._cli.imports import import_without_dask_arrays
from insar_unwrap._collector import collector_paused

_WITHOUT_RASTERS = ("solve", "compile")


def main(argv: Sequence[str] | None = None, is_own_process: bool = False) -> int:
    """Returns the exit status."""
    arguments = build_parser().parse_args(argv)
    # Imported only now, so that --help and a mistake in the flags load no solver.
    with collector_paused():
        if is_own_process and arguments.command not in _WITHOUT_RASTERS:
            import_without_dask_arrays()
        from insar_unwrap._cli.report import FAILURES, complain
        from insar_unwrap._jit import announce_compiling

        command = importlib.import_module(f"insar_unwrap._cli.{arguments.command}")
        if is_own_process:
            gc.freeze()  # the libraries stay to the end, so no collection need look at them
            announce_compiling(not vars(arguments).get("quiet"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for π or an accent on a terminal that lacks it
    try:
        status: int = command.execute(arguments)
    except FAILURES as error:
        complain(error)
        return 1
    return status
