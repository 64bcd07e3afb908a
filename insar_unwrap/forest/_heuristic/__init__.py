"""Hybrid iterated local search (HILS): its starts, neighbourhoods, annealing and set partitioning."""
