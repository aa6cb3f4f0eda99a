# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Seepage under a sheet pile that reaches halfway through a layer.
# In an endless layer the discharge is half the conductivity times the difference in head.

meshes:
  layer:
    generator: voronoi
    cells: 60
    domain: {rectangle: [-60, 0, 60, 10]}
    barriers: {pile: [[0, 10], [0, 5]]}

problems:
  seepage:
    boundary:
      - {where: y == 10 and x < 0, dirichlet: 1, name: upstream}
      - {where: y == 10 and x > 0, dirichlet: 0, name: downstream}

studies:
  pile:
    problem: seepage
    methods: {ds: 4, mixed_full: 4} # a mixed method gives the flow net
    adapt: {tolerance: 1.0e-3}
    close_ups: {pile: [-15, 0, 15, 10]}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge / conductivity, unit: m}
      length: m
