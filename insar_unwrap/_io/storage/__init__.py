"""The bytes of a file, wherever it lies. Nothing here knows any format of raster."""
