"""Between files and xarray: `reading` and `writing`, and the `formats` that both use."""
