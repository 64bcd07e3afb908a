"""Phase unwrapping for InSAR and MRI with balanced spanning forests.

Importing the package registers the `unwrap` accessor on xarray's Dataset and DataArray. xarray, the solvers, dask and
GDAL are loaded when they are first needed.
"""

import importlib
from typing import TYPE_CHECKING

from insar_unwrap import _threads  # noqa: F401  (prepares for forks)
from insar_unwrap._after_import import after_import as _after_import
from insar_unwrap._collector import collector_paused as _collector_paused
from insar_unwrap._errors import InputError
from insar_unwrap._version import __version__

if TYPE_CHECKING:
    from insar_unwrap import forest
    from insar_unwrap._callback import unwrap_callback
    from insar_unwrap._io.reading.dataset import open_dataset
    from insar_unwrap._mri.scan import VolumeResult
    from insar_unwrap._mri.unwrap_volume import unwrap_volume
    from insar_unwrap._unwrap import UnwrapResult, label, unwrap

__all__ = [
    "InputError",
    "UnwrapResult",
    "VolumeResult",
    "__version__",
    "forest",
    "label",
    "open_dataset",
    "unwrap",
    "unwrap_callback",
    "unwrap_volume",
]

_HOMES = {
    "UnwrapResult": "_unwrap",
    "VolumeResult": "_mri.scan",
    "label": "_unwrap",
    "open_dataset": "_io.reading.dataset",
    "unwrap": "_unwrap",
    "unwrap_callback": "_callback",
    "unwrap_volume": "_mri.unwrap_volume",
}

_after_import("xarray", lambda: importlib.import_module(f"{__name__}._accessor"))


def __getattr__(name: str) -> object:
    if name == "forest":
        return importlib.import_module(f"{__name__}.forest")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _collector_paused():
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("_"))})
