"""The flags and help, with no numerical library. Values are checked by the library, which has the same options.

Each module here but `shared` declares the command of its name, which the namesake in `_cli` then executes.
"""

import argparse
import importlib
import pkgutil

from _insar_unwrap_command.version import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "insar-unwrap",
        description="Unwrap phase from InSAR and MRI with balanced spanning forests.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"insar-unwrap {__version__}", help="show the version and exit"
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in pkgutil.iter_modules(__path__):
        if module.name != "shared":
            importlib.import_module(f"{__name__}.{module.name}").declare(commands)
    return parser
