"""Conditions that select edges: where they hold, and where they switch inside an edge."""
