# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# The heat loss of a hot water tank with a domed top, in metres and °C. It is a body of revolution,
# so the mesh is half of its section: x is the radius and y the axis.

meshes:
  jacket:
    generator: voronoi
    cells: 100
    domain:
      difference:
        - union:
            - rectangle: [0, 0, 0.4, 0.8]
            - intersection: [{circle: {center: [0, 0.8], radius: 0.4}}, {rectangle: [0, 0.8, 1, 2]}]
        - {rectangle: [-1, 0.1, 0.3, 0.8], name: water}
        - {circle: {center: [0, 0.8], radius: 0.3}, name: water}
    regions:
      support: {rectangle: [0.24, 0, 0.26, 0.1]} # a ring that the tank stands on

problems:
  heat:
    axisymmetric: true
    diffusion: {support: 0.25, default: 0.035} # W/(m K)
    boundary:
      - {where: water, dirichlet: 60}
      - {where: bottom, dirichlet: 15, name: floor}
      - {where: all, robin: {coefficient: 8, value: 15}, name: room}

studies:
  tank:
    problem: heat
    methods: {ds: 4, mixed_full: 4}
    answers:
      loss: {flux: [floor, room], within: 1.0e-3}
      warmest: {greatest: room, within: 0.01} # on the outside
    quantities:
      p: {name: temperature, unit: °C}
      flux: {name: heat flow, unit: W}
      length: m
