# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# Three wells beside a river, in metres and days. How much of their water comes from the river?
# The site is invented, and its file needs the extra `gis`.

meshes:
  valley:
    generator: voronoi
    cells: 1200
    crs: EPSG:32632
    domain: {file: &site config/examples/valley.gpkg, layer: aquifer}
    regions: {file: *site, layer: zones, attribute: name}
    wells: {file: *site, layer: wells, attribute: name, radius: radius}
    inner_lines: {file: *site, layer: river, attribute: name}

problems:
  pumping:
    diffusion: {gravel: 1500, default: 200} # transmissivity
    source: 2e-4 # recharge
    boundary: # no water crosses the outline
      - {where: river, robin: {coefficient: 8, value: 48}} # a leaky bed, and the stage
      - {where: W1, total_flux: 1500}
      - {where: W2, total_flux: 2500}
      - {where: W3, total_flux: 1000}

studies:
  well_field:
    problem: pumping
    answers:
      level_W1: {mean: W1, within: 1.0e-3} # to a millimetre
      level_W2: {mean: W2, within: 1.0e-3}
      level_W3: {mean: W3, within: 1.0e-3}
      into_river: {flux: river}
      share: -into_river / 5000 # of the pumped water, net
    paths: # where the water of each well comes from, and how many days it takes
      backward: true
      max_time: 3650 # ten years
      porosity: 5 # 0.25 times a thickness of 20 m
      from: # 1 m from each well
        - [499581, 5600230]
        - [499580, 5600231]
        - [499579, 5600230]
        - [499580, 5600229]
        - [500061, 5600480]
        - [500060, 5600481]
        - [500059, 5600480]
        - [500060, 5600479]
        - [500561, 5600400]
        - [500560, 5600401]
        - [500559, 5600400]
        - [500560, 5600399]
    methods: {ds: 3, mixed_full: 3}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge, unit: m³/d}
      length: m
      time: d
