# yaml-language-server: $schema=config.schema.json
# Run `snakemake --cores 2` in the folder above this one. Paths are relative to that folder.

# Mesh families. Each entry of `n`, `cells` or `files` is one level.
meshes:
  staggered:
    generator: staggered # or squares, triangles, trapezoids, distorted_squares, ...
    n: [4, 8, 16]
  lloyd:
    generator: voronoi
    cells: [16, 64, 256]
    domain: POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0)) # or vertices, a GeoJSON file, or shapes
    iterations: 200 # the most Lloyd steps
    seed: 1 # the same seed gives the same mesh
    short_edge_ratio: 0.15 # of the cell diameter; 0 keeps every edge
  # mine:
  #   generator: file # VTU, VTK, VTP, PLY, OBJ, OFF, Gmsh, MATLAB or FVCA
  #   files: [meshes/input/plate.msh]

# div u + c.grad p + a p = f  with  u = -D grad p + b p
problems:
  sine:
    exact: sin(pi*x)*sin(pi*y) # the source and the boundary data follow from it
  # flow:
  #   diffusion: 1 + 9*x*y # D: a scalar or [[Dxx, Dxy], [Dxy, Dyy]]
  #   source: 0 # f; also reaction (a), velocity (b) and advection (c)
  #   boundary: # the first match wins, and other edges have no flow
  #     - {where: left, dirichlet: 1}
  #     - {where: right, robin: {coefficient: 5, value: 0}}

# Each study solves one problem on mesh families, with each method at each order.
studies:
  poisson:
    problem: sine
    meshes: [staggered, lloyd] # every family if left out
    methods:
      ds: [2, 3] # continuous p; 1 to 10
      mixed_full: [2] # conservative u; 0 to 9
      mixed_reduced: [1] # the same with fewer unknowns; 1 to 9
    probes: [[0.5, 0.5]]
