"""Mesh readers, VTK output and stored solutions."""
