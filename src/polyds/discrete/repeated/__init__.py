"""Forms that are evaluated many times on one mesh: in time, and for Newton's method."""
