"""Local refinement: a tree of cells with hanging nodes, and the conforming mesh made of it."""
