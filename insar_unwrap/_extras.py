"""Optional libraries, imported when first needed."""

import importlib
from typing import Any

from insar_unwrap._errors import InputError

# The package that pip installs, which is also the module's name, and the extra that lists it.
EXTRAS = {
    "distributed": "distributed",
    "h5py": "hdf5",
    "matplotlib": "plot",
    "netCDF4": "netcdf",
    "nibabel": "mri",
    "zarr": "zarr",
}


class MissingExtraError(InputError, ImportError):
    """Caught by those who expect either."""


def require(package: str, purpose: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {package}, from the extra [{EXTRAS[package]}], and it cannot be imported ({error}). "
            f"Install it with: python -m pip install {package}"
        ) from error
