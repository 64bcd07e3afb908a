"""Tables of points, which are put on a grid of their own and unwrapped as rasters."""
