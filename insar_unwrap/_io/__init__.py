"""Between files and xarray: `reading` and `writing`, the `formats` that both use, and `storage` below them."""
