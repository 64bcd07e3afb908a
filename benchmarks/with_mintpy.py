"""Load networks into MintPy, unwrapped pair by pair and together, and let MintPy count its non-zero closures."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from measure import print_table

sys.path.insert(0, str(Path(__file__).parents[1]))
from sample_data import simulate

GALAPAGOS = Path(__file__).parents[2] / "shared" / "data" / "galapagos" / "galapagos.npz"
# What MintPy requires of a header. Its count of closures depends on none of the values.
FIELDS = {"WAVELENGTH": 0.0555, "P_BASELINE_TOP_HDR": 0, "P_BASELINE_BOTTOM_HDR": 0, "ALOOKS": 4, "RLOOKS": 20}
TEMPLATE = """\
mintpy.load.processor    = isce
mintpy.load.unwFile      = */*.unw
mintpy.load.corFile      = ../pairs/*.cor
mintpy.load.connCompFile = */*.unw.conncomp
"""


def galapagos() -> tuple[list[str], np.ndarray, np.ndarray]:
    """The names, phase and coherence of all pairs but the last, which is in no triangle."""
    data = dict(np.load(GALAPAGOS))
    phase = np.where(data["land"], data["phase"] * (np.pi / 128), np.nan)
    return list(data["pairs"][:-1]), phase[:-1], data["coherence"][:-1] / 255


def simulated() -> tuple[list[str], np.ndarray, np.ndarray]:
    stack = simulate.network(dates=12)
    return [simulate.pair_name(*pair) for pair in stack.pairs], stack.phase, stack.coherence


def write_pairs(folder: Path, names: list[str], phases: np.ndarray, coherences: np.ndarray) -> list[Path]:
    """As ROI_PAC writes them."""
    folder.mkdir()
    for name, phase, coherence in zip(names, phases, coherences, strict=True):
        land = ~np.isnan(phase)
        np.nan_to_num(np.exp(1j * phase)).astype("c8").tofile(folder / f"{name}.int")
        np.stack([land, np.where(land, coherence, 0)], axis=1).astype("f4").tofile(folder / f"{name}.cor")
        fields = FIELDS | {"WIDTH": land.shape[1], "FILE_LENGTH": len(land), "DATE12": f"{name[2:8]}-{name[11:]}"}
        for suffix in ("int", "cor"):
            (folder / f"{name}.{suffix}.rsc").write_text("".join(f"{key} {value}\n" for key, value in fields.items()))
    return sorted(folder.glob("*.int"))


def count_closures(folder: Path, pairs: list[Path], mintpy: Path, *flags: str) -> list[str]:
    def run(*words: object) -> str:
        return subprocess.run(list(map(str, words)), cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout

    folder.mkdir()
    given = *pairs, "--coherence", "{dir}/{name}.cor", "--reference-best", *flags
    said = run(sys.executable, "-m", "insar_unwrap", "run", *given, "-o", "{name}/filt.unw")
    row, column = said.partition("the reference is row ")[2].replace(",", "").split()[:3:2]
    (folder / "own.txt").write_text(TEMPLATE)
    run(mintpy / "smallbaselineApp.py", "-g")  # writes the default template
    run(mintpy / "load_data.py", "--template", "smallbaselineApp.cfg", "own.txt")
    run(mintpy / "reference_point.py", "inputs/ifgramStack.h5", "--row", row, "--col", column)
    run(mintpy / "unwrap_error_phase_closure.py", "inputs/ifgramStack.h5", "--action", "calculate")
    with (
        h5py.File(folder / "inputs/ifgramStack.h5") as stack,
        h5py.File(folder / "numTriNonzeroIntAmbiguity.h5") as file,
    ):
        is_land = stack["unwrapPhase"][:].all(axis=0)
        counts, loaded = file["mask"][:][is_land], len(stack["connectComponent"])
    return [str(loaded), f"{np.nansum(counts):,.0f}", f"{np.mean(counts > 0):.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mintpy", type=Path, help="the folder that holds MintPy's load_data.py")
    mintpy = parser.parse_args().mintpy.absolute()
    rows, ways = [], {"alone": (), "network": ("--network",)}
    for stack in (simulated, galapagos) if GALAPAGOS.exists() else (simulated,):
        with tempfile.TemporaryDirectory() as name:
            pairs = write_pairs(Path(name, "pairs"), *stack())
            for way, flags in ways.items():
                rows.append([stack.__name__, way, *count_closures(Path(name, way), pairs, mintpy, *flags)])
    print_table("In MintPy", ["Stack", "Way", "Pairs loaded", "Non-zero closures", "Pixels with any"], rows)


if __name__ == "__main__":
    main()
