"""Phase unwrapping for InSAR and MRI with balanced spanning forests.

Importing the package registers the `unwrap` accessor on xarray's Dataset and DataArray.
"""

from insar_unwrap import _accessor, forest  # noqa: F401  (registers the accessor)
from insar_unwrap._callback import unwrap_callback
from insar_unwrap._errors import InputError
from insar_unwrap._io.dataset import open_dataset
from insar_unwrap._unwrap import UnwrapResult, label, unwrap
from insar_unwrap._version import __version__

__all__ = ["InputError", "UnwrapResult", "__version__", "forest", "label", "open_dataset", "unwrap", "unwrap_callback"]
