"""What a network of pairs adds to single rasters, on arrays. `plan` has the order of the work."""
