# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# How does the seepage under a sheet pile fall as the pile goes deeper?
# In an endless layer it is K(cos a) / (2 K(sin a)) times the conductivity and the difference in
# head, where a = π depth / (2 thickness), and K is the complete elliptic integral of that modulus.

parameters: {depth: 5, thickness: 10}

meshes:
  layer:
    generator: voronoi
    cells: 60
    domain: {rectangle: [-6 * thickness, 0, 6 * thickness, thickness]}
    barriers: {pile: [[0, thickness], [0, thickness - depth]]}

problems:
  seepage:
    boundary:
      - {where: y == thickness and x < 0, dirichlet: 1, name: upstream}
      - {where: y == thickness and x > 0, dirichlet: 0, name: downstream}

studies:
  depths:
    problem: seepage
    methods: {ds: 3, mixed_full: 3} # a mixed method gives the flow net
    adapt: {tolerance: 1.0e-2}
    sweep: {depth: [2, 4, 6, 8]}
    close_ups: {pile: [-15, 0, 15, 10]}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge / conductivity, unit: m}
      length: m
