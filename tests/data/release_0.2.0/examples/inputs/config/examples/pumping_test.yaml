# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A pumping test in a confined aquifer, in metres and seconds: Theis's well, and its recovery.
# p is the change in head. Play results/pumping_test/aquifer/400/ds_r3_times.pvd in ParaView.

meshes:
  aquifer:
    generator: voronoi
    cells: 400
    domain: {circle: {center: [0, 0], radius: 5000}, name: far}
    wells: {well: {at: [0, 0], radius: 0.15}}

problems:
  pumping:
    diffusion: 1e-3 # transmissivity
    storage: 7.5e-4 # storativity
    boundary:
      - {where: far, dirichlet: 0}
      - {where: well, total_flux: "where(t < 1e5, 4e-3, 0)"}

studies:
  pumping_test:
    problem: pumping
    methods: {ds: 3}
    times: [1000, 10000, 100000, 110000, 200000]
    time_tolerance: 1.0e-5
    probes: {near: [33, 0], middle: [55, 0], distant: [161, 0]}
    close_ups: {observation wells: [-200, -200, 200, 200]}
    quantities:
      p: {name: change in head, unit: m}
      flux: {name: discharge, unit: m³/s}
      length: m
      time: s
