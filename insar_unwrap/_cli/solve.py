"""`insar-unwrap solve`."""

from __future__ import annotations

import json
import time
import warnings
from argparse import Namespace
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from insar_unwrap import forest
from insar_unwrap._cli.computing import interruptibly
from insar_unwrap._cli.report import counted, quality, say, warn
from insar_unwrap._io.versions import Versions
from insar_unwrap._io.writing.staging import require_free, staged

_FORMAT_VERSION = 1


def execute(arguments: Namespace) -> int:
    inputs = Versions([Path(arguments.instance)])
    instance = forest.read_instance(arguments.instance)
    outputs = [Path(arguments.output)] if arguments.output else []
    require_free(outputs, [arguments.instance])
    with staged(outputs, inputs) if outputs else nullcontext() as stage:
        started = time.perf_counter()
        settings = {"method": arguments.method, "seed": arguments.seed, "time_limit": arguments.time_limit}
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(arguments.instance, str(message))
            solution = interruptibly(partial(forest.solve, instance, **settings))
        seconds = time.perf_counter() - started
        if stage is not None:
            fields = {name: getattr(solution, name) for name in ("cost", "lower_bound", "optimal", "trees", "method")}
            record = {"format_version": _FORMAT_VERSION, **fields, "edges": solution.edges.tolist()}
            stage.drafts[outputs[0]].write_text(json.dumps(record) + "\n", "utf-8")
    bound = "" if solution.lower_bound is None else f", lower bound {solution.lower_bound:.10g}"
    say(
        f"{arguments.instance}: {counted(len(instance.charge), 'point')}, {solution.method} took {seconds:.1f} s",
        [
            f"cost {solution.cost:.10g}{bound}: {quality(solution.optimal, solution.cost, solution.lower_bound)}",
            f"{counted(len(solution.edges), 'edge')} in {counted(solution.trees, 'tree')}",
            *(f"wrote {path}" for path in outputs),
        ],
    )
    return 0
