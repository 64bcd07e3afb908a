"""How soon a small job is done: beside `import rioxarray, numba`, and on the first run, which compiles."""

from __future__ import annotations

import argparse
import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import print_table

CHECKOUT = Path(__file__).parents[1]


def timed(arguments: list[str], copy: Path) -> np.ndarray:
    """Seconds on the clock and on the processor."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(copy / "kernels"), "PYTHONPATH": str(copy)}
    before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *arguments], check=True, cwd=copy, env=environment)
    return np.subtract((time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])), before)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout, whose compiling is measured too")
    parser.add_argument("--runs", type=int, default=7, help="for the median time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder, sample = Path(temporary), CHECKOUT / "sample_data"
        job = f"-m insar_unwrap run -q -o {folder}/unw.tif".split()
        job += [f"{sample}/phase.tif", f"--coherence={sample}/coherence.tif", f"--mask={sample}/water_mask.tif"]

        def compiling(checkout: Path, name: str) -> np.ndarray:
            # A copy with Python's bytecode and no kernels, as pip would install it.
            for package in checkout.glob("*insar_unwrap*"):
                shutil.copytree(package, folder / name / package.name, ignore=shutil.ignore_patterns("__pycache__"))
            compileall.compile_dir(folder / name, quiet=1)
            return timed(job, folder / name) - timed(job, folder / name)

        rows = {"Compiling": compiling(CHECKOUT, "ours")}
        if arguments.against:
            rows["Compiling, in the other checkout"] = compiling(arguments.against.resolve(), "other")
        lines = ["-c", "import rioxarray, numba"], job
        runs = [[timed(line, folder / "ours") for line in lines] for _ in range(arguments.runs)]
        rows["`import rioxarray, numba`"], rows["The sample, file to file"] = np.median(runs, axis=0)
    cells = [[name, *(f"{each:.2f} s" for each in seconds)] for name, seconds in rows.items()]
    pairs = [
        ("The sample, file to file", "`import rioxarray, numba`"),
        ("Compiling", "Compiling, in the other checkout"),
    ]
    cells += [[f"{a} over {b}", *(f"{each:.2f}" for each in rows[a] / rows[b])] for a, b in pairs if b in rows]
    print_table("Start-up", ["", "Clock", "Processor"], cells)


if __name__ == "__main__":
    main()
