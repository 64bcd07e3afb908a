"""Unwrapping one array: guide, costs, residue graph, cuts, integration, gaps, last choice and labels."""
