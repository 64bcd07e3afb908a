"""What the command says to a person."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from insar_unwrap._errors import InputError
from insar_unwrap._phase.metrics import relative_gap

# Faults of the input or the machine. Anything else is a bug, and keeps its traceback.
FAILURES = (InputError, OSError, MemoryError, BrokenExecutor)
_OUT_OF_MEMORY = "out of memory, or a worker was killed; give a smaller --tile or fewer --workers"


def printable(text: str) -> str:
    """A file's name cannot move the cursor or recolour the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


def _with_flags(text: str) -> str:
    """The library writes an option as `name=value`."""
    flags = re.sub(r"`(\w+)=([^`]*)`", lambda found: f"--{found[1].replace('_', '-')} {found[2]}".strip(), text)
    return printable(flags.replace("`label`", "'insar-unwrap label'"))


def complain(error: BaseException, subject: str = "") -> None:
    if isinstance(error, MemoryError | BrokenExecutor):
        text = _OUT_OF_MEMORY
    else:
        causes = getattr(error, "filename", None), getattr(error, "strerror", None) or error
        text = ": ".join(str(cause) for cause in causes if cause)
    named = text if subject in text else f"{subject}: {text}"
    print(f"insar-unwrap: error: {_with_flags(named)}", file=sys.stderr, flush=True)


def warn(subject: str, text: str) -> None:
    print(f"insar-unwrap: warning: {_with_flags(f'{subject}: {text}')}", file=sys.stderr, flush=True)


def say(heading: str, lines: Iterable[str] = ()) -> None:
    print("\n  ".join(map(_with_flags, [heading, *lines])), flush=True)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def quality(optimal: bool, cost: float, bound: float | None) -> str:
    if optimal:
        return "proved optimal"
    return "no bound computed" if bound is None else f"within {relative_gap(cost, bound):.2%} of the optimum"


def summary(metrics: dict[str, Any], pixels: int, notes: Sequence[str], written: Sequence[Path]) -> list[str]:
    lines = [f"note: {note}" for note in notes]
    components, labelled = counted(metrics["components"], "component"), metrics["labelled_pixels"]
    if "valid_pixels" not in metrics:
        lines.append(f"{labelled / pixels:.1%} of all pixels are labelled, in {components}")
    elif valid := metrics["valid_pixels"]:
        where = f"over {counted(len(metrics['slices']), 'slice')}" if "slices" in metrics else f"in {components}"
        lines.append(f"{valid / pixels:.1%} of pixels are valid; {labelled / valid:.1%} of those are labelled, {where}")
        trees, jumps = counted(metrics["trees"], "tree"), counted(metrics["discontinuities"], "jump")
        lines.append(f"{counted(metrics['residues'], 'residue')}; {jumps} over π in {trees} of cuts")
        if metrics["solver"] and metrics["cost"]:
            bounded = metrics["lower_bound"] is not None
            tiles = f" in {len(metrics['tiles'])} tiles" if len(metrics.get("tiles", ())) > 1 else ""
            proof = f": {quality(metrics['optimal'], metrics['cost'], metrics['lower_bound'])}" if bounded else ""
            lines.append(f"solved by {metrics['solver']}{tiles}{proof}")
    return [*lines, "wrote " + ", ".join(map(str, written))]
