"""Making meshes: Voronoi diagrams of any domain, and regular patterns."""
