"""Formulas, coefficients and boundary conditions. Knows no elements."""
