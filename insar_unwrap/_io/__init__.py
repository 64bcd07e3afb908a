"""Between files and xarray: reading in `dataset`, and writing in `save`."""
