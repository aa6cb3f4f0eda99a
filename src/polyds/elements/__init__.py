"""Quadrature and bases on batches of polygons. Knows no mesh and no equation."""
