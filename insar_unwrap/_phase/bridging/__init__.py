"""Stage 5: one cycle for all islands, and for the noise between them. `offsets` is the way in."""
