# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# The numerical section of Arbogast and Wang's paper: `make paper`.

meshes:
  staggered: {generator: staggered, n: &n [6, 10, 14, 18, 22], published: staggered}
  lloyd: &lloyd
    generator: voronoi
    cells: [36, 100, 196, 324, 484]
    iterations: 10000
    tolerance: 1.0e-6
    short_edge_ratio: 0
    published: cvt
  # The same seeds and smoothing, so the same meshes but for their short edges.
  lloyd_cleaned: {<<: *lloyd, short_edge_ratio: 0.15, published: cvt_cleaned}
  triangles: {generator: triangles, n: *n}
  distorted_triangles: {generator: distorted_triangles, n: *n}
  squares: {generator: squares, n: *n}
  trapezoids: {generator: trapezoids, n: *n}
  distorted_squares: {generator: distorted_squares, n: *n}
  distorted_staggered: {generator: distorted_staggered, n: *n}
  staggered_18: {generator: staggered, n: 18}
  reflected: {generator: staggered, n: 18, reflect: [right, bottom]}

problems:
  sine: {exact: sin(pi*x)*sin(pi*y)}
  four_humps: {exact: sin(2*pi*x)*sin(2*pi*y)}

studies:
  serendipity:
    problem: sine
    meshes: [staggered, lloyd, lloyd_cleaned]
    methods: {ds: [2, 3, 4, 5]}
    published: true
    pictures: [10, 18, 100, 324]
  mixed:
    problem: sine
    meshes: [staggered, lloyd_cleaned]
    methods: {mixed_full: [0, 1, 2, 3], mixed_reduced: [1, 2, 3]}
    published: true
  shapes:
    problem: sine
    meshes:
      - triangles
      - distorted_triangles
      - squares
      - trapezoids
      - distorted_squares
      - staggered
      - distorted_staggered
    methods: {ds: 5}
    pictures: false
    vtk: false
  reflected: {problem: sine, meshes: reflected, methods: {ds: 5}}
  four_humps: {problem: four_humps, meshes: staggered_18, methods: {ds: 5}}

elements:
  pentagon:
    vertices: [[0, 0], [1, 0], [1.3, 0.6], [0.7, 1.2], [-0.2, 0.9]]
    order: 3
    nodes: [5, 1]
