# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# An unconfined aquifer with recharge between two rivers, in metres and days (FloPy's example).
# p is the head h. Dupuit's formula gives h² = 400 − 279 x/L + R x (L − x)/K, with L = 5000.

meshes:
  strip: {generator: staggered, n: 20, rows: 4, bounds: [0, 0, 5000, 1000]}

problems:
  dupuit:
    diffusion: 50 * p # the conductivity K times the saturated thickness
    source: 0.001 # the recharge R
    initial: 15 # the first guess
    boundary:
      - {where: left, dirichlet: 20}
      - {where: right, dirichlet: 11}

studies:
  unconfined:
    problem: dupuit
    methods: {ds: 5, mixed_full: 5}
    profiles:
      section: {from: [0, 400], to: [5000, 400], points: 51}
    quantities:
      p: {name: head, unit: m}
      flux: {name: discharge, unit: m³/d}
      length: m
