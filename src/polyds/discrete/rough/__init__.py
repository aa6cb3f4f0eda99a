"""Formulas that jump or peak between the points of the usual quadrature."""
