"""Phase unwrapping for InSAR and MRI with balanced spanning forests."""

from insar_unwrap._errors import InputError
from insar_unwrap._version import __version__

__all__ = ["InputError", "__version__"]
