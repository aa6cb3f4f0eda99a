"""One module for each mesh format, or family of formats."""
