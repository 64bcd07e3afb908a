"""The version, which is kept where `insar-unwrap --version` can read it without importing this package."""

from _insar_unwrap_command.version import __version__

__all__ = ["__version__"]
