# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A roof with an aluminium profile: test case 2 of ISO 10211 (thermal bridges), in metres and °C.
# The standard gives 9.5 W/m and, at A to I, 7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8 and 18.3 °C.

meshes:
  roof:
    generator: voronoi
    cells: 200
    domain: {rectangle: [0, 0, 0.5, 0.0475]}
    regions:
      concrete: {rectangle: [0, 0.0415, 0.5, 0.0475]}
      wood: {rectangle: [0, 0.0365, 0.015, 0.0415]}
      aluminium:
        polygon: [[0, 0], [0.5, 0], [0.5, 0.0015], [0.0015, 0.0015], [0.0015, 0.035],
                  [0.015, 0.035], [0.015, 0.0365], [0, 0.0365]]

problems:
  heat:
    diffusion: {concrete: 1.15, wood: 0.12, aluminium: 230, default: 0.029} # W/(m K)
    boundary: # a coefficient is 1 / the surface resistance
      - {where: top, robin: {coefficient: 1 / 0.06, value: 0}}
      - {where: bottom, robin: {coefficient: 1 / 0.11, value: 20}}

studies:
  bridge:
    problem: heat
    answers:
      loss: {flux: top, within: 1.0e-6}
      coldest: {least: bottom, within: 1.0e-4} # on the inner surface
      f_Rsi: coldest / 20 # the temperature factor, by which the risk of mould is judged
    probes:
      A: [0, 0.0475]
      B: [0.5, 0.0475]
      C: [0, 0.0415]
      D: [0.015, 0.0415]
      E: [0.5, 0.0415]
      F: [0, 0.0365]
      G: [0.015, 0.0365]
      H: [0, 0]
      I: [0.5, 0]
    close_ups: {profile: [0, 0, 0.1, 0.0475]}
    quantities:
      p: {name: temperature, unit: °C}
      flux: {name: heat flow, unit: W/m}
      length: m
