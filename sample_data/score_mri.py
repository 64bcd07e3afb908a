"""Score a volume beside scikit-image: `python sample_data/score_mri.py [PHASE MAGNITUDE]`."""

import sys
from pathlib import Path

import nibabel
import numpy as np
from skimage.restoration import unwrap_phase

import insar_unwrap as iu


def jumps(volume: np.ndarray) -> int:
    """Steps over π between neighbouring voxels that both have a value."""
    return sum(np.count_nonzero(np.abs(np.diff(volume, axis=axis)) > np.pi) for axis in range(3))


def wrong_percent(volume: np.ndarray, truth: np.ndarray, inside: np.ndarray) -> float:
    """After one offset for the whole volume. A voxel with no value counts as wrong."""
    cycles = np.rint((np.asarray(volume) - truth)[inside] / (2 * np.pi))
    return 100 * float(np.mean(cycles != np.nanmedian(cycles)))


def unwrap_in_3d(phase: np.ndarray, inside: np.ndarray) -> np.ndarray:
    # scikit-image never returns if there is a NaN, even under the mask.
    return unwrap_phase(np.ma.array(np.nan_to_num(phase), mask=~inside), rng=0).filled(np.nan)


if __name__ == "__main__":
    here = Path(__file__).parent
    phase, magnitude = sys.argv[1:] or (here / "mri_phase.nii.gz", here / "mri_magnitude.nii.gz")
    scan = iu.open_dataset(phase, magnitude=magnitude, auto_mask=True)
    mask = (scan.mask & scan.phase.notnull()).values
    results = {
        "insar-unwrap": scan.unwrap().unwrapped_phase.values,
        "scikit-image": unwrap_in_3d(scan.phase.values, mask),
    }
    for name, result in results.items():
        print(f"{name}: {jumps(result):,} jumps in {mask.sum():,} voxels")
        if not sys.argv[1:]:
            field = nibabel.load(here / "mri_truth.nii.gz").get_fdata()
            print(f"{name}: {wrong_percent(result, field, mask):.3f}% wrong")
