"""Proofs: dual ascent, the separation of cuts, the linear relaxation and branch-and-cut."""
