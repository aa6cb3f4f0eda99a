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
    methods: {ds: 3, mixed_full: 3}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge, unit: m³/d}
      length: m
