parameters: {k: 1}
meshes:
  grid: {generator: staggered, n: [2, 3]}
  disc: {generator: voronoi, cells: 12, domain: {circle: {center: [0.5, 0.5], radius: 0.5}}}
problems:
  sine: {exact: sin(pi*x)*sin(pi*y)}
  flow:
    diffusion: k + x*y
    boundary: [{where: left, dirichlet: 1, name: inlet}, {where: right, dirichlet: 0}]
  cooling: {initial: x*(1 - x)*y*(1 - y), diffusion: 1 + p}
studies:
  poisson: {problem: sine, methods: {ds: 2, mixed_full: 2, mixed_reduced: 1}, pictures: [2]}
  swept:
    problem: flow
    meshes: grid
    methods: {ds: 2, mixed_full: 1}
    sweep: {k: [1, 2]}
    probes: {middle: [0.4, 0.3]}
    profiles: {across: {from: [0, 0.3], to: [1, 0.3], points: 3}}
    paths: {from: [[0.1, 0.3]]}
    pictures: false
  adapted: {problem: sine, meshes: disc, methods: {ds: 2}, adapt: {tolerance: 0.05}}
  in_time:
    {problem: cooling, meshes: disc, methods: {ds: 1}, times: [0.01, 0.02], time_tolerance: 1e-3}
  modes: {problem: sine, meshes: disc, methods: {ds: 2}, eigenvalues: 2, pictures: false}
elements:
  kite: {vertices: [[0, 0], [1, -0.5], [3, 0], [1, 0.5]], order: 2, nodes: [0]}
