# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A section of an aluminium plate from a DXF drawing, in millimetres and °C. It stands on a part at
# 80 °C, and water at 20 °C runs through its channels. This needs the extra `gis`.

meshes:
  section:
    generator: voronoi
    cells: 80
    domain:
      difference:
        - {file: config/examples/cooling_plate.dxf, layer: plate}
        - {file: config/examples/cooling_plate.dxf, layer: channels, name: channels}

problems:
  heat:
    diffusion: 0.2 # W/(mm K)
    boundary:
      - {where: bottom, dirichlet: 80}
      - {where: channels, robin: {coefficient: 0.005, value: 20}} # W/(mm² K)

studies:
  cooling:
    problem: heat
    methods: {ds: 4}
    adapt: {tolerance: 1.0e-4}
    quantities:
      p: {name: temperature, unit: °C}
      flux: {name: heat flow, unit: W/mm}
      length: mm
