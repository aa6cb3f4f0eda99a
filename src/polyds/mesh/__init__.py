"""The Mesh and its shape regularity. Knows no elements."""
