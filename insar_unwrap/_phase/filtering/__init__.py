"""Stage 1: the phase without its noise. `fringes` makes ever wider averages, and `windows` chooses among them."""
