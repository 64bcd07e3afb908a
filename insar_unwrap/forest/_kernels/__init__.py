"""Small tools for the solvers' compiled code."""
