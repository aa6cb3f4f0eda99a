"""Matrices kept as cell parts, and their solvers. Knows no element and no equation."""
