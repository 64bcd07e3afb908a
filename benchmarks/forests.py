"""The results in docs/solvers.md: the paper's experiments, and what each operator contributes."""

from __future__ import annotations

import argparse
import functools
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measure import print_table, run_python
from public_scenes import book_phase, book_scene

import insar_unwrap as iu
from insar_unwrap import forest
from insar_unwrap.forest._exact.dual_ascent import RULES, dual_ascent, surviving_arcs
from insar_unwrap.forest._heuristic.neighbourhoods import NEIGHBOURHOODS
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._neighbours import border_edges, point_graph
from insar_unwrap.forest._settings import OPERATORS, STARTS

IMAGES = ("longs", "isola", "head")
SEEDS = range(5)
PAPER_OPERATORS = (*NEIGHBOURHOODS, "perturbation", "set_partitioning")
Rows = Iterator[list[str]]


def uniform(count: int, seed: int) -> forest.Instance:
    """The paper's recipe: as many points of each sign, uniform in a square of side 4 * count."""
    xy = np.random.default_rng([count, seed]).uniform(0, 4 * count, (count, 2))
    return forest.Instance.from_points(xy, np.repeat([1, -1], count // 2), np.minimum(xy, 4 * count - xy).min(axis=1))


def residues(data: Path, name: str) -> forest.Instance:
    """An image's residues as the paper counts them: with no mask, and without the first row and column of loops."""
    phase = book_phase(data, name).astype("f8")
    down, across = (np.angle(np.exp(1j * np.diff(phase[1:, 1:], axis=axis))) for axis in (0, 1))
    charge = np.rint((np.diff(down, axis=1) - np.diff(across, axis=0)) / (2 * np.pi))
    xy = np.argwhere(charge) + 1
    return forest.Instance.from_points(xy, charge[charge != 0], np.minimum(xy, np.subtract(phase.shape, 1) - xy).min(1))


def timed(instance: forest.Instance, method: str, **options: object) -> tuple[forest.Solution, float]:
    started = time.monotonic()
    return forest.solve(instance, method, **options), time.monotonic() - started


@functools.cache
def reference(count: int, seed: int) -> float:
    """The optimum up to 128 points, and beyond that the cost of a search without a time limit."""
    return forest.solve(uniform(count, seed), "exact" if count <= 128 else "hils").cost


def hils(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for count in args.sizes or (8, 16, 32, 64, 96, 128):
            runs = [[timed(uniform(count, k), "hils", seed=seed, time_limit=2) for seed in range(3)] for k in SEEDS]
            gaps = np.array([[100 * (run.cost / reference(count, k) - 1) for run, _ in runs[k]] for k in SEEDS])
            seconds = np.mean([seconds for row in runs for _, seconds in row])
            yield [str(count), f"{abs(gaps.mean()):.3f}", f"{(gaps < 1e-6).sum()}/{gaps.size}", f"{seconds:.2f}"]

    print_table("HILS with a limit of 2 s", ["Points", "Gap, %", "Runs at the optimum", "Seconds"], rows())


def _large(args: argparse.Namespace) -> dict[str, forest.Instance]:
    instances = {name: residues(args.data, name) for name in IMAGES} | {"1024": uniform(1024, 0)}
    return {name: instance for name, instance in instances.items() if name in (args.names or instances)}


def lengths(args: argparse.Namespace) -> None:
    plain = forest.Settings(operators=tuple(name for name in OPERATORS if name != "restarts"))

    def rows() -> Rows:
        for name, instance in _large(args).items():
            runs = [timed(instance, method, time_limit=10) for method in ("matching", "auto")]
            runs.append(timed(instance, "hils", time_limit=10, settings=plain))
            seeds = [forest.solve(instance, seed=seed, time_limit=10).cost for seed in range(3)]
            cells = (f"{solution.cost:,.2f} in {seconds:.2f} s" for solution, seconds in runs)
            yield [name, *cells, " / ".join(f"{cost:,.2f}" for cost in seeds)]

    header = ["Instance", "matching", "auto", "hils without restarts", "hils, three seeds"]
    print_table("Length with a limit of 10 s", header, rows())


def proofs(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for name, instance in _large(args).items():
            solution, seconds = timed(instance, "exact", time_limit=args.limit)
            cost, bound = solution.cost, solution.lower_bound
            gap = "proved" if solution.optimal else f"{100 * (1 - bound / cost):.3f}"
            yield [name, f"{cost:,.2f}", f"{bound:,.2f}", gap, f"{seconds:.0f}"]

    header = ["Instance", "Length", "Bound", "Gap, %", "Seconds"]
    print_table(f"Branch-and-cut with a limit of {args.limit:g} s", header, rows())


def scale(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for count in args.sizes or (10_000, 100_000):
            here = str(Path(__file__).parent)
            call = f"import sys; sys.path.append({here!r}); import forests as f; f.forest.solve(f.uniform({count}, 0))"
            seconds, peak = run_python("-c", call)
            yield [f"{count:,}", f"{seconds:.1f}", f"{peak / 1e6:.0f}"]

    print_table("HILS with no limit, in a new process", ["Points", "Seconds", "Peak MB"], rows())


def _ascent_figures(count: int, seed: int, rule: str) -> tuple[float, float, float]:
    points, cost = uniform(count, seed), reference(count, seed)
    graph = point_graph(points, np.concatenate([np.column_stack(np.triu_indices(count, 1)), border_edges(points)]))
    started = time.monotonic()
    duals = dual_ascent(graph, rule, forest.Settings().scaling_factor, 10, np.random.default_rng(0), Deadline())
    seconds = time.monotonic() - started
    return 100 * (1 - duals.price.sum() / cost), 100 * (1 - surviving_arcs(graph, duals, cost).mean()), seconds


def ascent(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for count in args.sizes or (8, 32, 64, 128, 256):
            means = [np.mean([_ascent_figures(count, seed, rule) for seed in SEEDS], axis=0) for rule in RULES]
            yield [str(count), *(f"{abs(gap):.1f} / {fixed:.0f} / {seconds:.2f}" for gap, fixed, seconds in means)]

    print_table("Dual ascent with 10 rounds of scaling: gap, % / arcs fixed, % / seconds", ["Points", *RULES], rows())


def exact(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for count in args.sizes or (8, 16, 32, 64, 96, 128, 256):
            runs = [timed(uniform(count, seed), "exact", time_limit=args.limit) for seed in SEEDS[: args.instances]]
            gap = np.mean([100 * (1 - solution.lower_bound / solution.cost) for solution, _ in runs])
            proved = f"{sum(solution.optimal for solution, _ in runs)}/{len(runs)}"
            yield [str(count), proved, f"{gap:.2f}", ", ".join(f"{seconds:.2f}" for _, seconds in runs)]

    print_table(f"Branch-and-cut with a limit of {args.limit:g} s", ["Points", "Proved", "Gap, %", "Seconds"], rows())


def _variants() -> Iterator[tuple[str, tuple[str, ...], tuple[str, ...]]]:
    def without(names: tuple[str, ...], *left_out: str) -> tuple[str, ...]:
        return tuple(name for name in names if name not in left_out)

    yield "Default", STARTS, OPERATORS
    for name in without(OPERATORS, *NEIGHBOURHOODS, "restarts"):
        yield f"without {name}", STARTS, without(OPERATORS, name)
    yield "without the seven neighbourhoods", STARTS, without(OPERATORS, *NEIGHBOURHOODS)
    yield "from the spanning tree alone", ("spanning_tree",), OPERATORS
    yield "The paper's start and operators", ("spanning_tree",), PAPER_OPERATORS
    for name in without(PAPER_OPERATORS, *NEIGHBOURHOODS):
        yield f"without {name}", ("spanning_tree",), without(PAPER_OPERATORS, name)


def operators(args: argparse.Namespace) -> None:
    groups = [[uniform(512, seed) for seed in range(3)], [residues(args.data, name) for name in IMAGES]]
    known = {instance: forest.solve(instance, "hils").cost for group in groups for instance in group}

    def excess(time_limit: float | None, **settings: object) -> list[str]:
        options = {"time_limit": time_limit, "settings": forest.Settings(**settings)}
        ratios = [[forest.solve(one, **options).cost / known[one] for one in group] for group in groups]
        return [f"{100 * (np.mean(group) - 1):.2f}" for group in ratios]

    def descents() -> Rows:
        for start in STARTS:
            yield [f"{start} start", *excess(None, starts=(start,), operators=(), sweeps=0)]
        for name in (*NEIGHBOURHOODS, "cycles"):
            yield [f"then {name}", *excess(None, starts=("spanning_tree",), operators=(name,), sweeps=0)]
        yield ["then all seven", *excess(None, starts=("spanning_tree",), operators=NEIGHBOURHOODS, sweeps=0)]

    header = ["Search", "512 points", "Images"]
    print_table("Percent above the default search, after one descent", header, descents())
    rows = ([label, *excess(1, starts=s, operators=chosen, idle_iterations=10**6)] for label, s, chosen in _variants())
    print_table("Percent above the default search, after 1 s", header, rows)


def images(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for name in IMAGES:
            phase, mask = book_phase(args.data, name), None if name == "head" else book_scene(args.data, name).valid
            for method in ("goldstein", "matching", "hils"):
                metrics = iu.unwrap(phase, mask=mask, cost="euclidean", method=method).metrics
                keys = ("residues", "discontinuities", "cut_length", "trees", "isolated_regions")
                yield [name, method, *(f"{metrics[key]:,.0f}" for key in keys)]

    print_table("The paper's measures", ["Image", "Method", "Residues", "N", "L", "T", "I"], rows())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hils, lengths, scale, ascent, exact, proofs, operators, images)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--sizes", nargs="+", type=int, help="numbers of points, in place of each table's own")
    parser.add_argument("--instances", type=int, default=len(SEEDS), help="of each size, for branch-and-cut")
    parser.add_argument("--limit", type=float, default=600, help="seconds for branch-and-cut")
    parser.add_argument("--data", type=Path, help="the folder of public scenes; without it they are left out")
    parser.add_argument("--names", nargs="+", choices=(*IMAGES, "1024"), help="for lengths and proofs, in place of all")
    parser.add_argument("--cpu-time", action="store_true", help="count limits and times in CPU time, on a busy machine")
    arguments = parser.parse_args()
    if arguments.cpu_time:
        time.monotonic = time.process_time  # the solvers' clock too
    for warm_up in forest.METHODS:
        forest.solve(uniform(64, 0), warm_up, time_limit=1)
    for part in arguments.only:
        if part in ("lengths", "proofs", "operators", "images") and arguments.data is None:
            print(f"\nThe table of {part} needs --data.")
        else:
            parts[part](arguments)
