"""Numbering, assembly, linear algebra, solutions and errors."""
