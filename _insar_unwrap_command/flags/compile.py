"""The flags of `insar-unwrap compile`."""

from _insar_unwrap_command.flags.shared import Commands, add_command


def declare(commands: Commands) -> None:
    epilog = "The code is kept beside the package, or in NUMBA_CACHE_DIR if set. It fits one kind of processor."
    command = add_command(commands, "compile", "compile everything now, so that no later run has to", "", epilog)
    command.usage = "%(prog)s [options]"
    command.add_argument("-q", "--quiet", action="store_true", help="print only errors")
