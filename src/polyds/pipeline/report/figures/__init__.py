"""The pictures and plots of the report."""
