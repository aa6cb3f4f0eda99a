# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# A mesh file with the usual faults, which the run repairs and reports.

meshes:
  imported:
    generator: file
    files: meshes/input/bracket.obj

problems:
  heated:
    source: 1
    diffusion: {arm: 1, foot: 5} # the groups of the file
    boundary:
      - {where: bottom, dirichlet: 0}

studies:
  bracket:
    problem: heated
    methods: {ds: [2, 4], mixed_full: 3}
