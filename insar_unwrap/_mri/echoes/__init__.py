"""The line that a voxel's echoes follow in echo time."""
