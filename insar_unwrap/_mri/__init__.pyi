from .scan import Scan, Slices, Volumes, readout_notes
from .series import follow_in_time
from .sliced_volume import unwrap_sliced
from .unwrap_volume import checked_times, checked_voxel_size
from .volume.slices import align_slices, branch_cuts

__all__ = [
    "Scan",
    "Slices",
    "Volumes",
    "align_slices",
    "branch_cuts",
    "checked_times",
    "checked_voxel_size",
    "follow_in_time",
    "readout_notes",
    "unwrap_sliced",
]
