"""Load a real network into MintPy, unwrapped pair by pair and together, and let MintPy count its non-zero closures."""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from measure import print_table

GALAPAGOS = Path(__file__).parents[2] / "shared" / "data" / "galapagos" / "galapagos.npz"
# What MintPy requires of a header. Its count of closures depends on none of the values.
FIELDS = {"WAVELENGTH": 0.0555, "P_BASELINE_TOP_HDR": 0, "P_BASELINE_BOTTOM_HDR": 0, "ALOOKS": 4, "RLOOKS": 20}
TEMPLATE = """\
mintpy.load.processor    = isce
mintpy.load.unwFile      = */*.unw
mintpy.load.corFile      = ../pairs/*.cor
mintpy.load.connCompFile = */*.unw.conncomp
"""


def write_pairs(folder: Path) -> list[Path]:
    """As ROI_PAC writes them, but for the last pair, which is in no triangle."""
    folder.mkdir()
    data = dict(np.load(GALAPAGOS))
    land = data["land"]
    for name, phase, coherence in list(zip(data["pairs"], data["phase"], data["coherence"], strict=True))[:-1]:
        (land * np.exp(1j * np.pi / 128 * phase)).astype("c8").tofile(folder / f"{name}.int")
        np.stack([land, land * coherence / 255], axis=1).astype("f4").tofile(folder / f"{name}.cor")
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
    with tempfile.TemporaryDirectory() as name:
        pairs = write_pairs(Path(name, "pairs"))
        ways = {"alone": (), "network": ("--network",)}
        rows = [[way, *count_closures(Path(name, way), pairs, mintpy, *flags)] for way, flags in ways.items()]
    print_table("Galápagos in MintPy", ["Way", "Pairs loaded", "Non-zero closures", "Pixels with any"], rows)


if __name__ == "__main__":
    main()
