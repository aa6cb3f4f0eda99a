"""Gmsh's MSH 2.2, 4.0 and 4.1, as text or binary, by the format's specification."""
