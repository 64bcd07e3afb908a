"""Between xarray and arrays: names, dimensions and coordinates."""
