"""Formulas: parsing, values, derivatives and enclosures."""
