"""Stage 3: the branch cuts that join the residues. `placing` is the way in."""
