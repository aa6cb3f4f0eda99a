# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Darcy flow through an aquifer of 600 m by 200 m, from a head of 10 m on the left to 0 on the right.

meshes:
  grid:
    generator: squares
    n: [48, 96]
    rows: [16, 32] # so that every cell lies within one pixel of the raster
    bounds: [0, 0, 600, 200]

problems:
  aquifer:
    diffusion: # hydraulic conductivity, m/s
      raster: config/examples/conductivity.csv
      extent: [0, 600, 0, 200]
    boundary:
      - {where: left, dirichlet: 10, name: inlet}
      - {where: right, dirichlet: 0, name: outlet}

studies:
  flow:
    problem: aquifer
    methods: {ds: 2, mixed_full: 2}
    probes: {well: [310, 105]}
    profiles:
      centre_line: {from: [0, 101], to: [600, 101], points: 61}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge, unit: m²/s}
      length: m
