"""Random problems with known solutions, on meshes with curves, wells, lines and barriers."""

import numpy as np
from support import circle

import polyds

SQUARE = {"rectangle": [-1, -1, 1, 1]}
KINDS = ["polygon", "disc", "hole", "inclusion", "river", "barrier", "well"]


def random_mesh(kind, rng):
    radius, keys = rng.uniform(0.25, 0.5), {}
    domain = SQUARE
    if kind == "polygon":
        angles = (np.arange(7) + rng.uniform(-0.25, 0.25, 7)) * 2 * np.pi / 7
        domain = (rng.uniform(0.6, 1.2, 7) * [np.cos(angles), np.sin(angles)]).T.tolist()
    elif kind == "disc":
        domain = circle(0, 0, 1)
    elif kind == "hole":
        domain = {"difference": [SQUARE, circle(0.1, 0, radius)]}
    elif kind == "inclusion":
        keys = {"regions": {"core": circle(0, 0, radius)}}
    elif kind == "river":
        keys = {"inner_lines": {"line": [[0.2, -1], [0.2, 1]]}}
    elif kind == "barrier":
        keys = {"barriers": {"line": [[0, -0.5], [0.2, 0.4]]}}
    else:
        radius = 0.15
        keys = {"wells": {"well": {"at": [0, 0], "radius": radius}}}
    cells, seed = int(rng.integers(10, 40)), int(rng.integers(1000))
    # Grading towards a well takes about 30 cells, and would leave only a few for the rest.
    cells += 30 * (kind == "well")
    return polyds.voronoi_mesh(domain, cells, iterations=10, seed=seed, **keys), radius


def random_case(seed):
    """A mesh and a problem, and p, D, a and the Robin rules' α as NumPy functions."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    mesh, radius = random_mesh(kind, rng)
    k, m, phase = rng.uniform(-3, 3, 3)
    scale, skew, contrast = 10 ** rng.uniform([-2, -2, -2], [2, -0.2, 2])
    strength, film = scale * 10.0 ** rng.choice([-12, -3, 0, 1, 3], 2)
    strength *= rng.integers(2)
    is_round = kind in ("inclusion", "well")

    def exact(x, y):
        wave, ring = np.sin(k * x + m * y + phase), x * x + y * y - radius**2
        if kind == "well":
            return ring * (1 + x * y * ring * wave)
        if kind == "inclusion":
            return ring * wave * np.where(ring < 0, 1 / contrast, 1)
        return wave + x * np.exp(y) + (kind == "river") * np.abs(x - 0.2)

    def diffusion(x, y):
        size = scale * (1 + 0.5 * np.sin(x + y))
        if kind == "inclusion":
            size = size * np.where(x * x + y * y < radius**2, contrast, 1)
        return [[size, size * skew * (not is_round)], [size * skew * (not is_round), size]]

    def reaction(x, y):
        return strength * (x + y) ** 2

    def alpha(x, y):
        return film * (x - y) ** 2

    def random_rule(where):
        robin = {"coefficient": alpha, "value": "exact"}
        name, value = [("dirichlet", "exact"), ("flux", "exact"), ("robin", robin)][rng.integers(3)]
        return {"where": where, name: value}

    rules = [random_rule(where) for where in ["x < -0.3", "all", *["line"] * (kind in KINDS[4:6])]]
    keys = {"exact": exact, "diffusion": diffusion, "reaction": reaction if strength else 0}
    if kind == "inclusion":
        # By region, since a formula's jump along a curve cannot be told from one within a cell.
        p = f"(x^2 + y^2 - {radius**2}) * sin({k}*x + {m}*y + {phase})"
        d = f"{scale} * (1 + 0.5*sin(x + y))"
        keys["exact"] = {"regions": {"core": f"{p} / {contrast}"}, "default": p}
        keys["diffusion"] = {"regions": {"core": f"{d} * {contrast}"}, "default": d}
    if kind == "well":
        rim = radius * np.exp(2j * np.pi * np.arange(64) / 64)
        rate = 4 * np.pi * radius**2 * diffusion(rim.real, rim.imag)[0][0].mean()
        rules.append({"where": "well", "total_flux": rate})
    if not any("dirichlet" in rule for rule in rules) and 0 < max(film, strength) < 1e-6:
        rules[0] = {"where": "x < -0.3", "dirichlet": "exact"}
    return mesh, rules, keys, (exact, diffusion, reaction, alpha)
