# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Heat conduction in a plate with two cooling holes and a copper insert.

meshes:
  plate:
    generator: voronoi
    cells: [200, 800]
    domain:
      difference:
        - rectangle: [0, 0, 4, 2]
        - {circle: {center: [1, 1], radius: 0.4}, name: holes}
        - {ellipse: {center: [3, 1], radii: [0.5, 0.25], angle: 40}, name: holes}
    regions:
      copper: {rectangle: [1.7, 0.4, 2.3, 1.6]}

problems:
  heat:
    diffusion: {copper: 400, default: 50}
    boundary:
      - {where: left, dirichlet: 100}
      - {where: [top, bottom, right], flux: 0, name: insulated}
      - {where: holes, robin: {coefficient: 200, value: 20}}

studies:
  cooling:
    problem: heat
    methods: {ds: 3, mixed_full: 2}
    probes: {insert: [2, 1], far_end: [4, 1]}
    quantities:
      p: {name: temperature, unit: °C}
      flux: {name: heat flow, unit: W/m}
      length: m
