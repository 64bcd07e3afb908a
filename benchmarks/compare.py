"""Compare accuracy, speed and memory with SNAPHU, whirlwind and scikit-image, and print the tables."""

from __future__ import annotations

import argparse
import pickle
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import print_table, run_python
from peers import TOOLS, our_result
from public_scenes import PUBLIC
from real_scenes import FARMLAND, farmland, fringes_to_the_rupture, invented_cycles, wrong_across_the_hinge
from scenes import CORE, FAMILIES, Scene, label_quality, simulate, wrong_percent

OURS = "insar-unwrap"
CORE_NAMES = [family.__name__ for family in CORE]
_UNWRAP_ONE = """
import pickle, sys
sys.path.insert(0, sys.argv[1])
from peers import TOOLS
with open(sys.argv[2], "rb") as file:
    scene = pickle.load(file)
TOOLS[sys.argv[3]](scene)
"""


def _cases(args: argparse.Namespace) -> Iterator[tuple[str, list[Scene]]]:
    for name in args.scenes or [*FAMILIES, *(PUBLIC if args.data else ())]:
        if name in FARMLAND:
            yield name, farmland(args.data, name)
        elif name in PUBLIC:
            yield name, [PUBLIC[name](args.data)]
        else:
            yield name, [simulate(name, args.size or 512, seed) for seed in args.seeds]


def real(args: argparse.Namespace) -> None:
    if not args.data:
        return
    cases = {kind: farmland(args.data, kind) for kind in FARMLAND}

    def row(tool: str) -> list[str]:
        unwrap, cells = TOOLS[tool], []
        for scenes in cases.values():
            results = [(unwrap(scene), scene) for scene in scenes]
            wrong, invented = ([measure(*each) for each in results] for measure in (wrong_percent, invented_cycles))
            cells.append(f"{np.mean(wrong):.3g} ({max(invented):.1f})")
        measures = (fringes_to_the_rupture, wrong_across_the_hinge)
        return [tool, *cells, *(f"{measure(args.data, unwrap):.1f}" for measure in measures)]

    title = "Real data: percent of pixels on the wrong cycle (and the largest invented signal, in cycles)"
    tools = args.tools or [OURS, "snaphu-smooth", "whirlwind", "whirlwind-tuned", "blur"]
    print_table(title, ["", *FARMLAND, "Dinar, cycles followed", "Petermann"], map(row, tools))


def accuracy(args: argparse.Namespace) -> None:
    tools = args.tools or [tool for tool in TOOLS if tool != "blur"]

    def row(name: str, scenes: list[Scene]) -> list[str]:
        wrong = [np.mean([wrong_percent(TOOLS[tool](scene), scene) for scene in scenes]) for tool in tools]
        cells = [f"{value:.3f}" if value < 1 else f"{value:.3g}" for value in wrong]
        return [name, *(f"**{cell}**" if float(cell) == min(map(float, cells)) else cell for cell in cells)]

    print_table("Percent of pixels on the wrong cycle", ["Scene", *tools], (row(*case) for case in _cases(args)))


def labels(args: argparse.Namespace) -> None:
    def row(name: str, scenes: list[Scene]) -> list[str]:
        results = [(our_result(scene), scene) for scene in scenes]
        labelled, off = np.mean([label_quality(out.phase, out.conncomp, scene) for out, scene in results], axis=0)
        return [name, f"{labelled:.1f}", f"{off:.3f}"]

    header = ["Scene", "Labelled", "Off their label's cycle"]
    print_table("Labels, in percent", header, (row(*case) for case in _cases(args)))


def speed(args: argparse.Namespace) -> None:
    size, tools = args.size or 2048, args.tools or ["whirlwind", "scikit-image", OURS]
    for tool in tools:
        for name in CORE_NAMES:
            TOOLS[tool](simulate(name, 128))

    def row(name: str) -> list[str]:
        scene, seconds = simulate(name, size), np.empty((args.runs, len(tools)))
        for run, place in np.ndindex(seconds.shape):
            started = time.perf_counter()
            TOOLS[tools[place]](scene)
            seconds[run, place] = time.perf_counter() - started
        first, *others = np.median(seconds, axis=0)
        return [name, f"{first:.1f} s", *(f"{other / first:.3f}" for other in others)]

    title = f"Time at {size} x {size}, as a share of that of {tools[0]}"
    print_table(title, ["Scene", *tools], map(row, args.scenes or CORE_NAMES))


def memory(args: argparse.Namespace) -> None:
    size, tools = args.size or 2048, args.tools or ["whirlwind", "scikit-image", OURS]

    def row(name: str) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            path, scene = Path(folder, "scene"), simulate(name, size)
            scene.truth = np.empty(0)
            path.write_bytes(pickle.dumps(scene))
            peaks = [run_python("-c", _UNWRAP_ONE, Path(__file__).parent, path, tool)[1] for tool in tools]
        return [name, *(f"{peak / size**2:.0f}" for peak in peaks)]

    title = f"Peak bytes a pixel at {size} x {size}, with the interpreter and the inputs"
    print_table(title, ["Scene", *tools], map(row, args.scenes or ["mountains"]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, accuracy, labels, speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, help="the folder of public scenes; without it they are left out")
    parser.add_argument("--tools", nargs="+", choices=TOOLS)
    parser.add_argument("--scenes", nargs="+", choices=[*FAMILIES, *PUBLIC, *FARMLAND])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--size", type=int, help="512 for accuracy and labels, 2048 for speed and memory")
    parser.add_argument("--runs", type=int, default=3, help="of each tool, for the median time")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "almost nothing can be trusted")
    if not arguments.data and set(arguments.scenes or ()) & {*PUBLIC, *FARMLAND}:
        parser.error("the public scenes need --data")
    for part in arguments.only:
        parts[part](arguments)
