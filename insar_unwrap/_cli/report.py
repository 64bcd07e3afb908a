"""What the command says to a person."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from numba.core import event

from insar_unwrap._errors import InputError
from insar_unwrap._jit import cache_folder
from insar_unwrap._phase.metrics import is_almost_untrusted, relative_gap

# Faults of the input or the machine. Anything else is a bug, and keeps its traceback.
FAILURES = (InputError, OSError, MemoryError, BrokenExecutor)
_OUT_OF_MEMORY = "out of memory, or a worker was killed; give a smaller --tile or fewer --workers"
_FIRST_USE = "insar-unwrap: compiling code that is used for the first time; later runs will start at once"
_EVERY_USE = "insar-unwrap: compiling code, with nowhere to keep it; set NUMBA_CACHE_DIR to a writable folder"
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# An option stands between words, unlike the same letters inside a file's name.
_OPTION = re.compile(r"(?<![^\s(])`(?:(\w+)=([^`]*)|label)`(?=[.,:;)]?(?:\s|$))")


def printable(text: str) -> str:
    """A file's name cannot move the cursor, recolour the terminal or reverse the line. Nothing else is changed."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def with_flags(text: str, names: Iterable[object] = ()) -> str:
    """The library writes an option as `name=value`. The same letters in one of these file `names` stay."""
    kept = [str(name) for name in names]

    def as_flag(found: re.Match[str]) -> str:
        if any(found[0] in name for name in kept):
            return found[0]
        return f"--{found[1].replace('_', '-')} {found[2]}".strip() if found[1] else "'insar-unwrap label'"

    return _OPTION.sub(as_flag, text)


def complain(error: BaseException, subject: str = "", names: Iterable[object] = ()) -> None:
    if isinstance(error, MemoryError | BrokenExecutor):
        text = _OUT_OF_MEMORY
    else:
        causes = getattr(error, "filename", None), getattr(error, "strerror", None) or error
        text = ": ".join(str(cause) for cause in causes if cause)
    names = [subject, *names]
    is_named = subject in text or any(text.startswith(f"{name}: ") for name in names)
    _tell("error", text if is_named else f"{subject}: {text}", names)


def warn(subject: str, text: str, names: Iterable[object] = ()) -> None:
    _tell("warning", f"{subject}: {text}", [subject, *names])


@contextmanager
def telling_warnings(subject: str, names: Iterable[object] = ()) -> Iterator[Callable[[object], None]]:
    """Each of Python's warnings is told once, and so is whatever is given to the function that this yields."""
    said: set[str] = set()

    def warn_once(message: object, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            warn(subject, str(message), names)

    with warnings.catch_warnings():
        warnings.showwarning = warn_once
        warnings.simplefilter("always", UserWarning)
        yield warn_once


def _tell(kind: str, text: str, names: Iterable[object]) -> None:
    print(f"insar-unwrap: {kind}: {printable(with_flags(text, names))}", file=sys.stderr, flush=True)


def say(heading: str, lines: Iterable[str] = ()) -> None:
    print("\n  ".join(map(printable, [heading, *lines])), flush=True)


class _Announcer(event.Listener):  # type: ignore[misc]
    has_spoken = False

    def on_start(self, _event: object) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            print(_FIRST_USE if cache_folder() else _EVERY_USE, file=sys.stderr, flush=True)

    def on_end(self, _event: object) -> None:
        """numba requires it of a listener."""


def announcing_compilation() -> AbstractContextManager[object]:
    """Say so once if numba compiles in this block. That is only for a process in which all kernels are ours."""
    listening: AbstractContextManager[object] = event.install_listener("numba:compile", _Announcer())
    return listening


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def quality(optimal: bool, cost: float, bound: float | None) -> str:
    if optimal:
        return "proved optimal"
    return "no bound computed" if bound is None else f"within {relative_gap(cost, bound):.2%} of the optimum"


def summary(metrics: dict[str, Any], pixels: int, unit: str = "pixels") -> list[str]:
    """The lines that tell how a result of so many pixels or points came out."""
    lines = []
    components, labelled = counted(metrics["components"], "component"), metrics["labelled_pixels"]
    if "valid_pixels" not in metrics:
        lines.append(f"{labelled / pixels:.1%} of all pixels are labelled, in {components}")
    elif valid := metrics["valid_pixels"]:
        where = (
            f"over {counted(len(metrics['slices']), 'pair' if 'network' in metrics else 'slice')}"
            if "slices" in metrics
            else f"in {components}"
        )
        lines.append(f"{valid / pixels:.1%} of {unit} are valid; {labelled / valid:.1%} of those are labelled, {where}")
        trees, jumps = counted(metrics["trees"], "tree"), counted(metrics["discontinuities"], "jump")
        lines.append(f"{counted(metrics['residues'], 'residue')}; {jumps} over π in {trees} of cuts")
        if metrics["solver"] and metrics["cost"]:
            # The best cuts through noise are still a guess.
            bounded = metrics["lower_bound"] is not None and not is_almost_untrusted(metrics)
            tiles = f" in {len(metrics['tiles'])} tiles" if len(metrics.get("tiles", ())) > 1 else ""
            proof = f": {quality(metrics['optimal'], metrics['cost'], metrics['lower_bound'])}" if bounded else ""
            lines.append(f"solved by {metrics['solver']}{tiles}{proof}")
    return [*lines, *_closure(metrics)]


def _closure(metrics: dict[str, Any]) -> list[str]:
    """What a network changed and left, and the pair and date to look at first."""
    if "slices" not in metrics or not (whole := metrics.get("network")) or not whole["closures"]:
        return []

    def share(row: dict[str, Any]) -> float:
        return float(row["misclosed"] / max(row["closures"], 1))

    groups = f", in {whole['groups']} unconnected groups" * (whole["groups"] > 1)
    longer = whole["loops"] - whole["triangles"]
    loops = counted(whole["triangles"], "triangle") + (f" and {counted(longer, 'longer loop')}" if longer else "")
    lines = [
        f"{counted(whole['pairs'], 'pair')} of {len(whole['dates'])} dates form {loops}{groups}",
        f"closure moved {whole['moved_pixels'] / whole['valid_pixels']:.2%} of the valid pixels; "
        f"{whole['misclosed_before'] / whole['closures']:.2%} of the loops missed, and {share(whole):.2%} still do",
    ]
    pair, date = max((row["network"] for row in metrics["slices"]), key=share), max(whole["dates"], key=share)
    worst = f"the pair {' to '.join(pair['dates'])} ({share(pair):.2%}) and the date {date['date']} ({share(date):.2%})"
    return [*lines, f"most of all for {worst}"] if whole["misclosed"] else lines
