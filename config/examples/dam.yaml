# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Seepage through an earth dam on a tight base, in metres and days.
# Where does the water leave the downstream slope, and how much of it?

meshes:
  section:
    generator: voronoi
    cells: 80
    domain: [[0, 0], [52, 0], [28, 12], [24, 12]]
    regions:
      core: [[22, 0], [30, 0], [27, 12], [25, 12]]

problems:
  seepage:
    free_surface: true
    diffusion: {core: 0.1, default: 0.5} # the conductivity, m/d
    boundary:
      - {where: x < 24 and y > 0, water_level: 10, name: reservoir}
      - {where: x > 28 and y > 0, water_level: 1, name: slope}

studies:
  dam:
    problem: seepage
    methods: {ds: 2, mixed_full: 2} # a mixed method gives the flow net
    answers:
      discharge: {flux: slope, within: 0.005}
      exit point: {exit: slope, within: 0.2}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge, unit: m²/d}
      length: m
