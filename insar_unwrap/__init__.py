"""Phase unwrapping for InSAR and MRI with balanced spanning forests.

Importing the package registers the `unwrap` accessor, and rioxarray's `rio`, on xarray's Dataset and DataArray.
The public names are in `__init__.pyi`, and each is loaded when it is first used.
"""

import lazy_loader as _lazy_loader
import rioxarray as _rioxarray  # noqa: F401  (registers .rio)

from insar_unwrap import _accessor  # noqa: F401  (registers .unwrap)

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
