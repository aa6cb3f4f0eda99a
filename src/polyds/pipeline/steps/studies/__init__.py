"""One file for each kind of study, which yields its solutions, and the measuring they share."""
