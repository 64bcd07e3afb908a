"""The package's one exception."""


class InputError(ValueError):
    """Input that cannot be used. The message names the argument or file, what was found, and the remedy."""
