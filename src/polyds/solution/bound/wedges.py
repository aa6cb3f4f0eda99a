"""The wedge x = c + s γ(z) between a cell's centre c and one of its sides, and lifts into it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legint, legvander

from polyds.common.arrays import Array, cross, dot
from polyds.common.revolution import density
from polyds.discrete.function import DiscreteFunction
from polyds.discrete.space import Space
from polyds.elements.quadrature import gauss
from polyds.mesh.mesh import Mesh
from polyds.problem.equation import Equation
from polyds.problem.fields import Places

# A lift's energy takes the worst of the coefficients at these s.
_DEPTHS = (0.999, 0.5, 0.02)


@dataclass(frozen=True)
class Wedges:
    """Centres (n, 1, 2), and γ and γ′ at some z on each side: two of (n, points, 2)."""

    cells: Array
    centres: Array
    arms: Array
    tangents: Array

    @staticmethod
    def of(mesh: Mesh, corners: Array, z: Array) -> "Wedges":
        cells, (rim, tangents) = mesh.corner_cells[corners], mesh.side_points(corners, z)
        centres = (mesh.chords or mesh).centroids[cells, None]
        return Wedges(cells, centres, rim - centres, tangents)

    @property
    def swept(self) -> Array:
        """γ × γ′, which times s is the area per ds dz."""
        return cross(self.arms, self.tangents)

    def places(self, s: float) -> Places:
        points = self.centres + s * self.arms
        return Places(points[..., 0], points[..., 1], self.cells)

    def directions(self) -> tuple[Array, Array]:
        """∇s and s ∇z, which depend on z alone: two of (n, 2, points)."""
        turned = [v[..., ::-1] * [1, -1] for v in (self.tangents, -self.arms)]
        outward, along = (v.transpose(0, 2, 1) / self.swept[:, None] for v in turned)
        return outward, along

    def lift_energy(
        self, equation: Equation, values: Array, slopes: Array, dz: Array, as_flux: bool = False
    ) -> Array:
        """The energy (n,) of s^k δ(z), or of its curl as a flux, with the best k for each wedge.

        `values` and `slopes` are δ and δ′, and `dz` has the weights of their points.
        """
        outward, along = self.directions()
        outward, along = outward * values[:, None], along * slopes[:, None]
        weights, worst, power = np.abs(self.swept) * dz, np.zeros(values.shape), None
        for s in _DEPTHS:
            at = self.places(s)
            tensor = equation.saturated(at)
            scale = 1.0
            if as_flux:
                scale = 1 / (tensor.xx * tensor.yy - (0 if tensor.xy is None else tensor.xy**2))
            radial, both, lateral = (
                (a * (tensor @ b)).sum(axis=1) * scale
                for a, b in [(outward, outward), (outward, along), (along, along)]
            )
            mass = 0.0 if as_flux else np.abs(equation.reaction(at)) * values**2
            if power is None:
                ratio = ((lateral + mass) * weights).sum(axis=1)
                ratio /= np.maximum((radial * weights).sum(axis=1), 1e-30 * ratio + 1e-300)
                power = np.sqrt(np.maximum(ratio, 1))[:, None]
            energy = power * radial / 2 + both + lateral / (2 * power) + mass / (2 * power + 2)
            worst = np.maximum(worst, energy)
        # The density is linear along each ray, so it is worst at one of its ends.
        ends = np.broadcast_arrays(*(equation.density(self.places(s).x) for s in (0.0, 1.0)))
        worst = worst / np.minimum(*ends) if as_flux else worst * np.maximum(*ends)
        return (worst * weights).sum(axis=1)


def on_sides(function: DiscreteFunction, corners: Array, z: Array, slope: bool = False) -> Array:
    """A ds function's p or its `slope` in z, or a mixed one's u·ν per dz: (corners, z)."""
    mesh, space, out = function.mesh, function.space, np.empty((len(corners), len(z)))
    cells = mesh.corner_cells[corners]
    for rows in space.groups(cells, len(z) / 4):
        batch, sides = space.batch(cells[rows]), corners[rows] - mesh.offsets[cells[rows]]
        own = np.arange(len(rows)), slice(None), sides
        # In local coordinates, a cell's position costs no digits.
        points = batch.polygons.edge_points(z).reshape(len(rows), 2, -1, len(z))[own]
        sample = function.sample(batch, np.ascontiguousarray(points))
        if space.is_mixed:
            out[rows] = (sample.u * batch.polygons.edge_normals(z)[own]).sum(axis=1) / 2
        elif slope:
            normals, gradient = batch.polygons.edge_normals(z)[own], sample.gradient
            out[rows] = (normals[:, 0] * gradient[:, 1] - normals[:, 1] * gradient[:, 0]) / 2
        else:
            out[rows] = sample.p
    return out


@cache
def antiderivative(points: int) -> Array:
    """Values at the Gauss points times this are those of their integral from −1."""
    z = gauss(points)[0]
    return (legvander(z, points) @ legint(np.linalg.inv(legvander(z, points - 1)), lbnd=-1)).T


def poincare_constants(space: Space) -> Array:
    """C in ‖v − mean‖ ≤ C ‖∇v‖ on each cell that is convex, or curved and star-shaped.

    A curved cell is the image of its chords' polygon under the map s ℓ(z) → s γ(z). The norms may
    have the density 2πx, since that is concave.
    """
    mesh = space.mesh
    constants = mesh.diameters / np.pi
    if mesh.chords is None:
        return constants
    corners, z = mesh.side_bulges.corners, np.linspace(-1, 1, 65)
    curved = Wedges.of(mesh, corners, z)
    chord, step = mesh.chords.side_points(corners, z)
    chord = chord - curved.centres
    straight = cross(chord, step)
    jacobian = np.maximum(curved.swept / straight, 1e-3)
    # The sum of the squares of the map's two singular values, whose product is the Jacobian.
    squares = (
        dot(curved.arms, curved.arms) * dot(step, step)
        - 2 * dot(curved.arms, curved.tangents) * dot(chord, step)
        + dot(curved.tangents, curved.tangents) * dot(chord, chord)
    ) / straight**2
    largest = (squares + np.sqrt(np.maximum(squares**2 - 4 * jacobian**2, 0))) / 2
    swelling, distortion = np.ones((2, mesh.cell_count))
    low, high = density_ratios(space)
    np.maximum.at(swelling, curved.cells, jacobian.max(axis=1) * high)
    np.maximum.at(distortion, curved.cells, (largest / jacobian).max(axis=1) / low)
    return constants * np.sqrt(swelling * distortion)


def density_ratios(space: Space) -> tuple[Array, Array]:
    """By what least and greatest factor that map changes the density, for each curved side."""
    mesh, corners = space.mesh, space.mesh.side_bulges.corners
    z = np.linspace(-1, 1, 65) * (1 - 1e-5)
    curve, chord = (
        density(space.is_axisymmetric, own.side_points(corners, z)[0][..., 0])
        for own in (mesh, mesh.chords or mesh)
    )
    ratios = np.broadcast_to(np.clip(curve / chord, 1e-6, 1e6), (len(corners), len(z)))
    return ratios.min(axis=1, initial=1.0), ratios.max(axis=1, initial=1.0)
