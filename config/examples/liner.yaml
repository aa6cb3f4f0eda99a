# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A pond leaks through its clay liner into an aquifer that drains to both sides, in metres and days.
# The liner is a line whose resistance is its thickness over its conductivity.

parameters: {thickness: 0.3, clay: 0.01}

meshes:
  ground:
    generator: voronoi
    cells: 120
    domain: {rectangle: [-30, -15, 30, 0]}
    regions:
      fill: [[-12, 0], [-7, -4], [7, -4], [12, 0]]

problems:
  leakage:
    diffusion: {fill: 2, default: 0.5} # the conductivity, m/d
    boundary:
      - {where: y == 0 and abs(x) < 12, dirichlet: 3, name: pond}
      - {where: [left, right], dirichlet: 0, name: drains}
      - {where: {between: [fill, default]}, resistance_across: thickness / clay, name: liner}

studies:
  pond:
    problem: leakage
    methods: {ds: 4, mixed_full: 4}
    answers:
      leakage: {flux: drains, within: 1.0e-5}
    profiles: {depth: {from: [0, 0], to: [0, -15]}}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge, unit: m²/d}
      length: m
