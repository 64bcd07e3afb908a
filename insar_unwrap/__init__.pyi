from . import forest
from ._callback import unwrap_callback
from ._errors import InputError
from ._io.reading.dataset import open_dataset
from ._io.reading.network import open_network
from ._mri.scan import VolumeResult
from ._mri.unwrap_volume import unwrap_volume
from ._network.unwrap_network import NetworkResult, unwrap_network
from ._points.unwrap_points import PointsResult, unwrap_points
from ._unwrap import UnwrapResult, label, unwrap
from ._version import __version__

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
    "open_network",
    "unwrap",
    "unwrap_callback",
    "unwrap_network",
    "unwrap_points",
    "unwrap_volume",
]
