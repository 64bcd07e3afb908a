"""`insar-unwrap snaphu`."""

from __future__ import annotations

import math
import time
import warnings
from argparse import Namespace
from pathlib import Path

from dask.system import CPU_COUNT

from insar_unwrap._cli import report
from insar_unwrap._cli.computing import computing
from insar_unwrap._cli.snaphu import outputs
from insar_unwrap._cli.snaphu.inputs import Scene, open_scene
from insar_unwrap._cli.snaphu.settings import Settings
from insar_unwrap._cli.snaphu.unwrapping import Result, process
from insar_unwrap._errors import InputError
from insar_unwrap._io.versions import Versions
from insar_unwrap._phase.metrics import NOTHING_VALID
from insar_unwrap._version import __version__


def execute(arguments: Namespace) -> int:
    started, settings = time.perf_counter(), Settings(arguments.words)
    written = outputs.named_outputs(settings).values()
    is_quiet = any(map(outputs.is_standard_output, written))
    workers = min(settings["NPROC"] or CPU_COUNT, CPU_COUNT)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        inputs = Versions(settings.input_files)
        scene = open_scene(settings)
        with outputs.drafting(settings, inputs) as drafts, computing("threads", workers, is_quiet):
            try:
                result = process(settings, scene, drafts.scratch, workers, is_quiet)
            except MemoryError as error:  # the usual remedy names flags that this command lacks
                raise InputError("out of memory; give a smaller --nproc, or unwrap a --piece") from error
            lines = _write(settings, scene, result, drafts.files)
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        is_empty = text.startswith(NOTHING_VALID)
        report.warn(
            settings["INFILE"], f"{NOTHING_VALID}, so the output is all 0; check the mask" if is_empty else text
        )
    if not is_quiet:
        done = "labelled" if settings["REGROWCONNCOMPS"] else "unwrapped"
        shape, seconds = " x ".join(map(str, scene.phase.shape)), time.perf_counter() - started
        heading = f"{settings['INFILE']}: insar-unwrap {done} {shape} pixels in {seconds:.1f} s"
        report.say(heading, [*lines, "wrote " + ", ".join(map(str, written))])
    return 0


def _write(settings: Settings, scene: Scene, result: Result, drafts: dict[str, Path]) -> list[str]:
    """Returns the lines of the summary."""
    lines = []
    if result.phase is not None:
        outputs.write_phase(drafts["OUTFILE"], settings["OUTFILEFORMAT"], result.phase, scene.magnitude)
    if result.labels is not None:
        count, pixels = outputs.write_components(drafts["CONNCOMPFILE"], settings, result.labels)
        share = pixels / math.prod(result.labels.shape)
        lines.append(f"{share:.1%} of all pixels are labelled, in {report.counted(count, 'component')}")
    if settings["VERBOSE"] and settings.passed_over:
        lines.append(f"passed over, since they only tune SNAPHU: {' '.join(settings.passed_over)}")
    if "LOGFILE" in drafts:
        log = f"# Written by insar-unwrap {__version__}, standing in for SNAPHU\n{settings.as_configuration()}"
        drafts["LOGFILE"].write_text(log, "utf-8", "surrogateescape")
    return lines
