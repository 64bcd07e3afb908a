"""The start of `insar-unwrap`. It stands apart from `insar_unwrap`, whose import loads xarray, GDAL and numba."""

import importlib
import signal
import sys

from _insar_unwrap_command.flags import build_parser


def start() -> None:
    build_parser().parse_args()  # --help and a mistake in the flags end here, at once
    try:
        command = importlib.import_module("insar_unwrap._cli.launch")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    command.launch()
