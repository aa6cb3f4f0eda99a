"""Meshes, their generators, cleaning and shape regularity. Knows no elements."""
