# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# The wells of well_field.yaml as a chain, in metres and days: the natural state, two months of
# pumping through a flood, and a solute that the pumping draws in from the river.
# The site and the log are invented, and the site's file needs the extra `gis`.

functions:
  stage: {file: config/examples/river_stage.csv, argument: date, value: level, unit: d}
  schedule: {points: [[0, 0], [4, 1], [44, 0.4], [60, 0.4]], steps: true} # of the full rates

meshes:
  valley:
    generator: voronoi
    cells: 700
    crs: EPSG:32632
    domain: {file: &site config/examples/valley.gpkg, layer: aquifer}
    regions: {file: *site, layer: zones, attribute: name}
    wells: {file: *site, layer: wells, attribute: name, radius: radius}
    inner_lines: {file: *site, layer: river, attribute: name}

problems:
  natural: &aquifer
    diffusion: {gravel: 1500, default: 200} # transmissivity
    source: 2e-4 # recharge
    boundary:
      - &river {where: river, robin: {coefficient: 8, value: 48}}
  scheduled:
    <<: *aquifer
    storage: 0.05
    initial: {problem: natural}
    boundary:
      - {where: river, robin: {coefficient: 8, value: stage(t)}}
      - {where: W1, total_flux: 1500 * schedule(t)}
      - {where: W2, total_flux: 2500 * schedule(t)}
      - {where: W3, total_flux: 1000}
  pumped: # steady, at the full rates
    <<: *aquifer
    boundary:
      - *river
      - {where: W1, total_flux: 1500}
      - {where: W2, total_flux: 2500}
      - {where: W3, total_flux: 1000}
  plume:
    velocity: {problem: pumped}
    storage: 0.25 * 20 # porosity times thickness
    dispersivity: [50, 15]
    boundary:
      - {where: river, inflow: 1} # g/m³

studies:
  pumping:
    problem: scheduled
    methods: {ds: 2}
    times: {to: 60, count: 30}
    time_tolerance: 1.0e-4
    probes: &probes {bank: [500030, 5600250], between: [499800, 5600380]}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge, unit: m³/d}
      length: m
      time: d
  plume: # It warns of a small undershoot at the sharp edge of the plume, along the river.
    problem: plume
    methods: {mixed_full: 2}
    times: {to: 1800, count: 12}
    time_tolerance: 1.0e-3
    probes: *probes
    quantities:
      p: {name: concentration, unit: g/m³}
      flux: {name: solute flux, unit: g/d}
      length: m
      time: d
