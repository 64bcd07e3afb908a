"""The command line, parsed before the numerical libraries are imported."""
