"""A solution, and what is read from it."""
