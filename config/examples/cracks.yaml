# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Flow through a block of rock with three open cracks and a sealed fault, which cuts one of them.
# A crack's conductance is its aperture times its conductivity.

meshes:
  block:
    generator: voronoi
    cells: 100
    inner_lines:
      long: [[0, 0.25], [0.85, 0.55]]
      steep: [[0.3, 0.1], [0.45, 0.8]]
      outlet: [[0.7, 0.8], [1, 0.7]]
      fault: [[0.6, 0.15], [0.6, 0.7]]

problems:
  flow:
    boundary:
      - {where: left, dirichlet: 1}
      - {where: right, dirichlet: 0}
      - {where: [long, steep, outlet], conductance_along: 1}
      - {where: fault, resistance_across: 1}

studies:
  rock:
    problem: flow
    answers:
      discharge: {flux: right, within: 1.0e-4}
