"""Mending meshes: welding, cleaning and splitting."""
