"""Outputs that appear whole or not at all."""

from __future__ import annotations

import os
import shutil
import signal
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats.netcdf import is_zarr
from insar_unwrap._io.versions import Versions

_SUFFIX = ".partial"
_LOCK_NAME = f".insar-unwrap-lock{_SUFFIX}"
# GDAL would lay an earlier raster's statistics, georeferencing and overviews over the new one.
_STALE_SUFFIXES = (".aux.xml", ".ovr")


def require_free(outputs: Iterable[Path], inputs: Iterable[str | Path]) -> None:
    """Refuse outputs that would replace an input, under any of its names, or a folder."""
    sources = [Path(path).resolve() for path in inputs if os.path.exists(path)]
    # A Zarr store is a folder: it is lost with a folder above it, and spoilt by a file put inside it.
    holding = {_identity(folder): source for source in sources for folder in (source, *source.parents)}
    stores = {_identity(source): source for source in sources if source.is_dir()}
    for output in outputs:
        if output.is_dir() and not (output.suffix.lower() == ".zarr" and is_zarr(output)):
            raise InputError(f"{output}: is a folder, which an output will not replace; choose another name")
        above = (stores.get(_identity(folder)) for folder in output.resolve().parents if folder.exists())
        if source := (output.exists() and holding.get(_identity(output))) or next(filter(None, above), None):
            raise InputError(f"{output}: writing it would replace the input {source}; choose another name")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


class Stage:
    """Hidden scratch folders beside the outputs, so that renaming a file into place cannot fail halfway."""

    def __init__(self, outputs: Sequence[Path], cleanup: ExitStack) -> None:
        self._folders: dict[Path, Path] = {}
        for output in outputs:
            if output.parent not in self._folders:
                self._folders[output.parent] = cleanup.enter_context(_scratch_folder(output))
        self.drafts = {path: self._hidden(path, f"new-{number}") for number, path in enumerate(outputs)}
        self.scratch = self._folders[outputs[0].parent]
        self.obsolete: list[Path] = []  # files beside the outputs that go when these arrive

    def _hidden(self, output: Path, name: str) -> Path:
        """No name in a scratch folder looks like a finished file."""
        return self._folders[output.parent] / f"{name}{_SUFFIX}"

    def publish(self, inputs: Versions) -> None:
        """The last output is the first to go and the last to arrive, so it never stands beside a mixture."""
        written = {path: draft for path, draft in self.drafts.items() if draft.exists()}
        for draft in filter(Path.is_file, written.values()):  # the files of a store are synced by their writers
            with open(draft, "r+b") as handle:
                os.fsync(handle.fileno())
        stale = [Path(f"{path}{suffix}") for path in written for suffix in _STALE_SUFFIXES]
        with ExitStack() as turns:
            for folder in sorted({folder.resolve() for folder in self._folders}):
                turns.enter_context(_turn_in(folder))
            inputs.require_unchanged()
            earlier = filter(os.path.lexists, dict.fromkeys([*reversed(written), *stale, *self.obsolete]))
            moves = [(path, self._hidden(path, f"old-{number}")) for number, path in enumerate(earlier)]
            with _uninterrupted(), ExitStack() as undo:
                for source, target in [*moves, *((draft, path) for path, draft in written.items())]:
                    os.replace(source, target)
                    undo.callback(os.replace, target, source)
                undo.pop_all()


@contextmanager
def staged(outputs: Sequence[Path], inputs: Versions | None = None) -> Iterator[Stage]:
    """Drafts replace their outputs on a normal exit, unless one of the `inputs` has changed. Else nothing does."""
    inputs = inputs or Versions()
    with ExitStack() as cleanup:
        try:
            stage = Stage(outputs, cleanup)
        except OSError as error:
            raise InputError(f"{outputs[0]}: cannot write there ({error.strerror}); choose another folder") from error
        try:
            with inputs.blamed():
                yield stage
            stage.publish(inputs)
        except UnicodeEncodeError as error:
            raise InputError(f"{outputs[0]}: the path is not UTF-8, which this format needs; choose another") from error
        except OSError as error:
            cause = f"could not write {outputs[0]}: {error.strerror or error}. Nothing was replaced"
            raise OSError(error.errno, cause) from error


@contextmanager
def _scratch_folder(output: Path) -> Iterator[Path]:
    parent = output.parent.resolve()
    parent.mkdir(parents=True, exist_ok=True)
    prefix = f".insar-unwrap-{zlib.crc32(os.fsencode(output.name)):08x}-"
    with ExitStack() as cleanup:
        # Between its making and its claiming, a folder would look abandoned to another run.
        with _turn_in(parent):
            for abandoned in parent.glob(f"{prefix}*{_SUFFIX}"):
                with _claimed(abandoned) as is_ours:
                    if is_ours:
                        shutil.rmtree(abandoned, ignore_errors=True)
            with _uninterrupted():
                folder = Path(tempfile.mkdtemp(_SUFFIX, prefix, parent))
                cleanup.enter_context(_claimed(folder))
                cleanup.callback(_remove, folder)
        yield folder


def _remove(folder: Path) -> None:
    with _uninterrupted():
        # Workers may still be saving blocks into it, and renaming it stops them: none of them makes it again.
        with suppress(OSError):
            folder = folder.rename(folder.with_suffix(f".ended{_SUFFIX}"))
        for _ in range(2):  # a file that was being made at that very moment can outlast the first
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _turn_in(folder: Path) -> Iterator[None]:
    """Runs that write to one folder take turns, where its file system has locks. The lock's file goes with it."""
    lock = folder / _LOCK_NAME
    with ExitStack() as cleanup:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                is_ours = False
                while not is_ours:  # the run before may have removed the file while this one waited on it
                    cleanup.close()
                    file = cleanup.enter_context(open(lock, "ab"))
                    with suppress(OSError):
                        fcntl.flock(file, fcntl.LOCK_EX)
                    with suppress(FileNotFoundError):
                        is_ours = os.path.samestat(lock.stat(), os.fstat(file.fileno()))
                cleanup.callback(_unlink, lock)
        yield


def _unlink(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _claimed(folder: Path) -> Iterator[bool]:
    """Whether the folder's lock could be taken. The system frees the lock of a run that is killed."""
    with ExitStack() as cleanup:
        is_ours = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                cleanup.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_ours = True
        yield is_ours


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and a polite kill until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is not None]
    handlers = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
