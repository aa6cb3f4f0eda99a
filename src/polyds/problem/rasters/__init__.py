"""Coefficients from pixels: tables, ESRI grids and GeoTIFFs."""
