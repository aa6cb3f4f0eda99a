# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# The default run: `snakemake --cores 2`. docs/config.md describes every key.

meshes: # families; each entry of a list is one level
  staggered:
    generator: staggered
    n: [6, 10, 14]
  lloyd:
    generator: voronoi
    cells: [36, 100, 196]
    iterations: 200
    seed: 1
    short_edge_ratio: 0.15 # of the cell diameter; 0 keeps every edge
  imported:
    generator: file
    files: [meshes/input/octagons_4.off]

problems:
  sine:
    exact: sin(pi*x)*sin(pi*y) # the source and the boundary data follow from it

studies:
  poisson:
    problem: sine
    methods:
      ds: [2, 3]
      mixed_full: [1, 2]
      mixed_reduced: [1]
