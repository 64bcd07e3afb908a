"""Phase unwrapping for InSAR and MRI with balanced spanning forests.

Importing the package registers the `unwrap` accessor, and rioxarray's `rio`, on xarray's Dataset and DataArray.
"""

import rioxarray as _rioxarray  # noqa: F401  (registers .rio)

from insar_unwrap import _accessor, forest  # noqa: F401  (registers .unwrap)
from insar_unwrap._callback import unwrap_callback
from insar_unwrap._errors import InputError
from insar_unwrap._io.reading.dataset import open_dataset
from insar_unwrap._mri.scan import VolumeResult
from insar_unwrap._mri.unwrap_volume import unwrap_volume
from insar_unwrap._network.unwrap_network import NetworkResult, unwrap_network
from insar_unwrap._points.unwrap_points import PointsResult, unwrap_points
from insar_unwrap._unwrap import UnwrapResult, label, unwrap
from insar_unwrap._version import __version__

__all__ = [
    "InputError",
    "NetworkResult",
    "PointsResult",
    "UnwrapResult",
    "VolumeResult",
    "__version__",
    "forest",
    "label",
    "open_dataset",
    "unwrap",
    "unwrap_callback",
    "unwrap_network",
    "unwrap_points",
    "unwrap_volume",
]
