"""One short file for each way to solve."""
