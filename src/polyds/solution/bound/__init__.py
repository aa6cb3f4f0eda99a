"""The bound on the energy error, and the interval that holds a discharge."""
