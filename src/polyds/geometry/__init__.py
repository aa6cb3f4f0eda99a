"""Shapes, and a domain with its regions. Knows no cells."""
