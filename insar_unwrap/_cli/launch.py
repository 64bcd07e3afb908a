"""The command as a process of its own."""

import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from insar_unwrap._cli.main import main
from insar_unwrap._io.storage.copies import remove_copies

_OPEN_FILES = 10240  # the most that macOS grants


def launch() -> NoReturn:
    """`main` as a process, which a signal stops at once and cleanly."""
    signal.signal(signal.SIGTERM, _interrupt)
    _allow_many_files()
    try:
        sys.exit(main(is_own_process=True))
    except KeyboardInterrupt as interruption:
        print("\ninsar-unwrap: interrupted; no unfinished output was kept", file=sys.stderr, flush=True)
        sys.stdout.flush()
        # Scratch files are gone by now. A normal exit would wait for every thread's tile to be solved.
        number = interruption.args[0] if interruption.args else signal.SIGINT
        remove_copies()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)  # so that a shell's loop stops too
        os._exit(128 + number)


def _allow_many_files() -> None:
    """A network holds a lock in the folder of every pair, and the usual limit is only 1024 open files, or 256."""
    if sys.platform != "win32":
        import resource

        usual, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            if 0 <= usual < _OPEN_FILES:
                resource.setrlimit(resource.RLIMIT_NOFILE, (min(_OPEN_FILES, most) if most > 0 else _OPEN_FILES, most))


def _interrupt(number: int, _frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)
