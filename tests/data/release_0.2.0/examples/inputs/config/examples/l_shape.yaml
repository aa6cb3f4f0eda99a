# yaml-language-server: $schema=../../workflow/schemas/config.schema.json
# The corner singularity on an L-shape: uniform meshes converge slowly, and graded ones do not.
# The study `adaptive` finds the grading by itself.

meshes:
  uniform:
    generator: voronoi
    cells: [100, 400, 1600]
    domain: &l_shape [[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]]
  graded:
    generator: voronoi
    cells: [100, 400, 1600]
    domain: *l_shape
    density: 1 / (1e-6 + hypot(x, y))^1.6
  coarse:
    generator: voronoi
    cells: 30
    domain: *l_shape

problems:
  corner:
    # r^(2/3) sin(2θ/3), with the jump of the angle in the quadrant that is cut away
    exact: hypot(x, y)^(2/3) * sin(2/3 * (atan2(-x - y, y - x) + 3*pi/4))
    source: 0

studies:
  singular:
    problem: corner
    meshes: [uniform, graded]
    methods: {ds: 2, mixed_full: 2}
  adaptive:
    problem: corner
    meshes: coarse
    methods: {ds: 4}
    adapt: {tolerance: 1.0e-4}
