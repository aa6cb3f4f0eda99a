"""Problems whose answers are known, and on which an interval is only an estimate.

Each truth is a closed form, a series, or the root of an equation in one unknown.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import erfc, erfcx, exp1, j1, jn_zeros


@dataclass(frozen=True)
class Known:
    """`truth` is a number, or in time a function of t. `mesh` has keys of `voronoi_mesh`."""

    problem: dict
    answer: dict
    truth: float | Callable[[float], float]
    within: float
    order: int
    times: list[float] | None = None
    mesh: dict = field(default_factory=dict)


def rule(where, **condition):
    return {"where": where, **condition}


def disc(radius=1, **keys):
    return {"domain": {"circle": {"center": [0, 0], "radius": radius}, "name": "rim"}, **keys}


def box(*bounds, **keys):
    return {"domain": {"rectangle": list(bounds)}, **keys}


N = np.arange(1, 4001)
ODD, HALF_WAVES, BESSEL = 2 * N - 1, np.pi * (N - 0.5), jn_zeros(0, 400)
L_SHAPE = {"domain": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]}
# The angle runs from 0 to 3π/2, with its cut in the missing quarter.
CORNER = "(x^2 + y^2)^(1/3) * sin(2/3 * (atan2(-x - y, y - x) + 3*pi/4))"
QUARTERS = box(
    -1,
    -1,
    1,
    1,
    regions={"first": {"rectangle": [0, 0, 1, 1]}, "third": {"rectangle": [-1, -1, 0, 0]}},
)
HALVES = {"regions": {"half": {"rectangle": [0.5, 0, 1, 1]}}}
ENDS = [rule("left", dirichlet=0), rule("right", dirichlet=1)]
COOLING = {"initial": 1, "boundary": [rule("left", dirichlet=0)]}
SIGMA = 0.9 * 5.67e-8


def corner(x, y):
    return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(y, x) % (2 * np.pi)))


def torsion(x, y):
    k = np.pi * ODD[:100]
    return (
        x * (1 - x) / 2 - (4 * np.sin(k * x) * np.cosh(k * (y - 0.5)) / np.cosh(k / 2) / k**3).sum()
    )


def cavity(x, y):
    k = np.pi * ODD
    return (
        4 / k * np.sin(k * x) * np.exp(k * (y - 1)) * np.expm1(-2 * k * y) / np.expm1(-2 * k)
    ).sum()


def chequers(x, y):
    """Kellogg's solution, with D = 10 in the first and third quarters and 1 in the others."""
    half, turns = np.arctan(10**-0.5), np.arctan2(y, x) % (2 * np.pi) / (np.pi / 4)
    own = np.where(
        turns % 4 < 2, np.cos(half * (turns % 4 - 1)), np.sin(half * (3 - turns % 4)) * 10**0.5
    )
    return np.hypot(x, y) ** (4 * half / np.pi) * np.where(turns < 4, own, -own)


def kirchhoff(p):
    return p + p**2 / 2000


WALL = brentq(lambda p: (kirchhoff(1000) - kirchhoff(p)) - SIGMA * (p**4 - 300**4), 300, 1000)
PIPE = brentq(lambda p: 50 * (900 - p) / np.log(5) - SIGMA * (p**4 - 300**4), 300, 900)
BRATU = brentq(lambda a: a - np.sqrt(6) * np.cosh(a / 4), 0, 4.5)
PEAKS = "exp(-20*((x - 0.25)^2 + (y - 0.5)^2)) + 1.02*exp(-300*((x - 0.8)^2 + (y - 0.5)^2))"
HIGHER_PEAK = -minimize_scalar(
    lambda x: -np.exp(-20 * (x - 0.25) ** 2) - 1.02 * np.exp(-300 * (x - 0.8) ** 2),
    (0.79, 0.8, 0.81),
).fun

STEADY = {
    "torsion, a point": Known({"source": 1}, {"at": [0.3, 0.6]}, torsion(0.3, 0.6), 1e-7, 4),
    "torsion, the peak": Known({"source": 1}, {"greatest": "domain"}, torsion(0.5, 0.5), 1e-4, 1),
    "torsion, one side": Known({"source": 1}, {"flux": "left"}, 0.25, 1e-5, 3),
    "re-entrant corner": Known(
        {"source": 0, "exact": CORNER},
        {"at": [-0.02, 0.03]},
        corner(-0.02, 0.03),
        1e-5,
        3,
        mesh=L_SHAPE,
    ),
    "end of a Dirichlet edge": Known(
        {
            "boundary": [
                rule("y == 0 and x < 0", flux=0),
                rule("all", dirichlet="sqrt(abs(sqrt(x^2 + y^2) - x)/2)"),
            ]
        },
        {"at": [-0.25, 0]},
        0.5,
        1e-4,
        2,
        mesh=box(-1, 0, 1, 1),
    ),
    "chequers": Known(
        {
            "diffusion": {"first": 10, "third": 10, "default": 1},
            "boundary": [rule("all", dirichlet=chequers)],
        },
        {"at": [0.1, 0.2]},
        chequers(0.1, 0.2),
        1e-4,
        3,
        mesh=QUARTERS,
    ),
    "contrast of 1e4": Known(
        {"diffusion": {"half": 1e4, "default": 1}, "source": "exp(3*x)", "boundary": ENDS[:1]},
        {"at": [0.8, 0.3]},
        (np.e**3 * 0.5 - np.expm1(1.5) / 3 + (np.e**3 * 0.3 - (np.e**2.4 - np.e**1.5) / 3) / 1e4)
        / 3,
        1e-6,
        2,
        mesh=HALVES,
    ),
    "jump of the data": Known(
        {"boundary": [rule("top", dirichlet=1), rule("all", dirichlet=0)]},
        {"at": [0.1, 0.85]},
        cavity(0.1, 0.85),
        1e-5,
        4,
    ),
    "point source, a point": Known(
        {"point_sources": {"well": {"at": [0.5, 0], "rate": 2 * np.pi}}},
        {"at": [0.4, 0.1]},
        np.log(0.5 * np.hypot(1.6, 0.1) / np.hypot(0.1, 0.1)),
        1e-5,
        3,
        mesh=disc(),
    ),
    "point source, the integral": Known(
        {"point_sources": {"well": {"at": [0.3, 0.4], "rate": 4}}},
        {"integral": "domain"},
        0.75,
        1e-5,
        2,
        mesh=disc(),
    ),
    "two peaks": Known({"exact": PEAKS}, {"greatest": "domain"}, HIGHER_PEAK, 1e-3, 3),
    "anisotropy, least on a side": Known(
        {
            "exact": "cos(4*x) * exp(y)",
            "diffusion": [[100, 3], [3, 1]],
            "boundary": [rule("top", flux="exact"), rule("all", dirichlet="exact")],
        },
        {"least": "top"},
        -np.e,
        1e-4,
        3,
    ),
    "outflow layer, a point": Known(
        {"diffusion": 0.02, "velocity": [1, 0], "boundary": ENDS},
        {"at": [0.97, 0.5]},
        np.expm1(48.5) / np.expm1(50),
        1e-4,
        4,
    ),
    "outflow layer, the mean": Known(
        {"diffusion": 0.05, "advection": [1, 0], "boundary": ENDS},
        {"mean": "domain"},
        1 / 20 - 1 / np.expm1(20),
        1e-5,
        2,
    ),
    "convection, a flux": Known(
        {"diffusion": 0.2, "velocity": [1, 0], "boundary": ENDS},
        {"flux": "left"},
        1 / np.expm1(5),
        1e-7,
        3,
    ),
    "vortex": Known(
        {"diffusion": 0.01, "advection": ["0.5 - y", "x - 0.5"], "exact": "sin(5*x) * exp(x*y)"},
        {"at": [0.7, 0.6]},
        np.sin(3.5) * np.exp(0.42),
        1e-4,
        3,
    ),
    "reaction layer": Known(
        {"reaction": 2500, "boundary": ENDS}, {"at": [0.95, 0.4]}, np.exp(-2.5), 1e-5, 5
    ),
    "Helmholtz": Known(
        {"reaction": -30, "boundary": ENDS},
        {"least": "domain"},
        1 / np.sin(30**0.5),
        1e-4,
        4,
    ),
    "radiating wall": Known(
        {
            "diffusion": "1 + p/1000",
            "initial": 800,
            "boundary": [
                rule("left", dirichlet=1000),
                rule("right", flux=f"{SIGMA} * (p^4 - 300^4)"),
            ],
        },
        {"flux": "right"},
        kirchhoff(1000) - kirchhoff(WALL),
        1e-3,
        2,
    ),
    "radiating pipe": Known(
        {
            "diffusion": 50,
            "boundary": [rule("bore", dirichlet=900), rule("rim", flux=f"{SIGMA} * (p^4 - 300^4)")],
        },
        {"least": "domain"},
        PIPE,
        1e-2,
        3,
        mesh=disc(wells={"bore": {"at": [0, 0], "radius": 0.2}}),
    ),
    "Bratu": Known(
        {"source": "3*exp(p)", "boundary": [rule(["left", "right"], dirichlet=0)]},
        {"greatest": "domain"},
        2 * np.log(np.cosh(BRATU / 4)),
        1e-5,
        3,
    ),
    "Dupuit's well": Known(
        {"diffusion": "p", "boundary": [rule("rim", dirichlet=10), rule("w", total_flux=30)]},
        {"mean": "w"},
        np.sqrt(100 - 30 / np.pi * np.log(1000)),
        1e-4,
        3,
        mesh=disc(100, wells={"w": {"at": [0, 0], "radius": 0.1}}),
    ),
}


def slab(x, t):
    """Cooled from 1, at x = 0."""
    return (2 / HALF_WAVES * np.sin(HALF_WAVES * x) * np.exp(-(HALF_WAVES**2) * t)).sum()


def theis(r, t, stop=np.inf):
    since = np.array([t, t - stop][: 1 + (t > stop)])
    return -exp1(r**2 * 0.75 / (4 * since)) @ [1, -1][: len(since)] / np.pi


def t3(t, x=0.08, is_flux=False):
    """The periodic solution, less the modes that start it from 0."""
    a, w, k = 35 / (7200 * 440.5), np.pi / 40, np.pi * N / 0.1
    q = np.sqrt(1j * w / a)
    modes = -2000 * (-1) ** N * k * a * w / (a**2 * k**4 + w**2) * np.exp(-a * k**2 * t)
    wave = 100 * np.exp(1j * w * t) / np.sinh(0.1 * q)
    if is_flux:
        return -35 * 0.005 * ((wave * q * np.cosh(q * x)).imag + modes @ (k * np.cos(k * x)))
    return (wave * np.sinh(q * x)).imag + modes @ np.sin(k * x)


def ogata_banks(x, t, d=0.01):
    root = 2 * np.sqrt(d * t)
    return (erfc((x - t) / root) + np.exp(-(((x - t) / root) ** 2)) * erfcx((x + t) / root)) / 2


AQUIFER = {"diffusion": 1e-3, "storage": 7.5e-4}
BAR = {
    "diffusion": 35,
    "storage": 7200 * 440.5,
    "boundary": [rule("left", dirichlet=0), rule("right", dirichlet="100*sin(pi*t/40)")],
}
PLUME = "exp(-((x - 0.3 - t)^2 + y^2) / (0.01 + 0.02*t)) / (1 + 2*t)"
FISHER = "1 / (1 + exp(10*(x - 0.3) - 5*t))^2"
GLOW = "(1 + exp(-4*t) * cos(2*x))"

IN_TIME = {
    "sudden start, the flux": Known(
        COOLING,
        {"flux": "left"},
        lambda t: 2 * np.exp(-(HALF_WAVES**2) * t).sum(),
        1e-3,
        4,
        [0.001, 0.1, 1],
    ),
    "sudden start, a point": Known(
        COOLING, {"at": [0.02, 0.5]}, lambda t: slab(0.02, t), 1e-3, 3, [1e-4, 0.01]
    ),
    "sudden start, the mean": Known(
        COOLING,
        {"mean": "domain"},
        lambda t: (2 / HALF_WAVES**2 * np.exp(-(HALF_WAVES**2) * t)).sum(),
        1e-3,
        1,
        [0.05, 0.5],
    ),
    "sudden start, a corner": Known(
        {"initial": 1, "boundary": [rule(["left", "bottom"], dirichlet=0)]},
        {"at": [0.1, 0.2]},
        lambda t: slab(0.1, t) * slab(0.2, t),
        1e-4,
        2,
        [0.01, 0.1],
    ),
    "quenched disc, the peak": Known(
        {"initial": 1},
        {"greatest": "domain"},
        lambda t: (2 / (BESSEL * j1(BESSEL)) * np.exp(-(BESSEL**2) * t)).sum(),
        1e-5,
        4,
        [0.05, 0.3],
        disc(),
    ),
    "quenched disc, the flux": Known(
        {"initial": 1},
        {"flux": "rim"},
        lambda t: 4 * np.pi * np.exp(-(BESSEL**2) * t).sum(),
        1e-5,
        5,
        [0.1],
        disc(),
    ),
    "cooling by a film": Known(
        {"initial": 1, "boundary": [rule("left", robin={"coefficient": 20, "value": 0})]},
        {"least": "domain"},
        lambda t: erfcx(20 * np.sqrt(t)),
        1e-3,
        3,
        [0.002, 0.02],
    ),
    "a heater that stops": Known(
        {"boundary": [rule("left", flux="where(t < 0.02, -1, 0)")]},
        {"mean": "left"},
        lambda t: 2 * (np.sqrt(t) - np.sqrt(max(t - 0.02, 0))) / np.sqrt(np.pi),
        1e-5,
        3,
        [0.02, 0.0205, 0.04],
    ),
    "two bodies in contact": Known(
        {
            "diffusion": {"half": 1, "default": 0.01},
            "initial": {"half": 1, "default": 0},
        },
        {"at": [0.49, 0.5]},
        lambda t: erfc(0.01 / (0.2 * np.sqrt(t))) / 1.1,
        1e-3,
        3,
        [0.01],
        HALVES,
    ),
    "Theis, with recovery": Known(
        AQUIFER
        | {"boundary": [rule("rim", dirichlet=0), rule("w", total_flux="where(t < 1e5, 4e-3, 0)")]},
        {"at": [55, 0]},
        lambda t: theis(55, t, 1e5),
        1e-3,
        3,
        [1e3, 1e5, 1.1e5],
        disc(5000, wells={"w": {"at": [0, 0], "radius": 0.15}}),
    ),
    "Theis, a point source": Known(
        AQUIFER | {"point_sources": {"well": {"at": [0, 0], "rate": -4e-3}}},
        {"at": [33, 0]},
        lambda t: theis(33, t),
        1e-3,
        3,
        [1e3, 1e4],
        disc(2000),
    ),
    "NAFEMS T3": Known(
        BAR, {"at": [0.08, 0.002]}, t3, 1e-3, 4, [8, 16, 32], box(0, 0, 0.1, 0.005, cells=6)
    ),
    "NAFEMS T3, the flux": Known(
        BAR,
        {"flux": "right"},
        lambda t: t3(t, 0.1, True),
        0.1,
        2,
        [32],
        box(0, 0, 0.1, 0.005, cells=6),
    ),
    "Ogata and Banks": Known(
        {
            "diffusion": 0.01,
            "velocity": [1, 0],
            "boundary": [rule("left", dirichlet=1), rule("right", dirichlet=0)],
        },
        {"at": [0.5, 0.1]},
        lambda t: ogata_banks(0.5, t),
        1e-3,
        3,
        [0.4, 0.6],
        box(0, 0, 2, 0.2),
    ),
    "a travelling plume": Known(
        {"diffusion": 0.005, "advection": [1, 0], "source": 0, "exact": PLUME},
        {"greatest": "domain"},
        lambda t: 1 / (1 + 2 * t),
        1e-3,
        4,
        [1.2],
        box(0, -0.5, 2, 0.5),
    ),
    "a hot spot": Known(
        {"initial": "exp(-2500*((x - 0.45)^2 + (y - 0.55)^2))"},
        {"at": [0.5, 0.5]},
        lambda t: np.exp(-12.5 / (1 + 1e4 * t)) / (1 + 1e4 * t),
        1e-5,
        3,
        [0.005],
    ),
    "re-entrant corner, in time": Known(
        {"exact": f"(t + 0.15*(x^2 + y^2)) * {CORNER}", "source": 0},
        {"at": [-0.1, 0.1]},
        lambda t: (t + 0.003) * corner(-0.1, 0.1),
        1e-3,
        2,
        [0.5],
        L_SHAPE,
    ),
    "radiation, in time": Known(
        {
            "initial": "1 + cos(2*x)",
            "boundary": [rule("right", flux=f"p^4 - {GLOW}^4 + 2*exp(-4*t)*sin(2)")],
        },
        {"least": "right"},
        lambda t: 1 + np.exp(-4 * t) * np.cos(2),
        1e-5,
        3,
        [0.1, 0.5],
    ),
    "Fisher's front": Known(
        {
            "diffusion": 0.01,
            "source": "6*p*(1 - p)",
            "initial": FISHER.replace("*t", "*0"),
            "boundary": [rule(["left", "right"], dirichlet=FISHER)],
        },
        {"at": [0.6, 0.1]},
        lambda t: (1 + np.exp(3 - 5 * t)) ** -2,
        1e-3,
        2,
        [0.7],
        box(0, 0, 1.2, 0.2),
    ),
}
KNOWN = STEADY | IN_TIME
