"""The flux around a point source.

A solve spreads the source over its cell. There paths would slow down for ever, or pass a weak sink
by, and in the next cells the flux has ripples and false eddies. So the flux in a patch is built
anew from what crosses its outer sides: a radial flow from the point, an even source for what else
the patch gains, and the curl of a stream function for the rest. It conserves mass, so a sink
catches just the paths that carry its rate.
"""

import numpy as np

from polyds.common.arrays import Array, angle_between, cross, dot, length, offsets_of
from polyds.common.progress import warn
from polyds.mesh.locate import rings_around
from polyds.mesh.mesh import Mesh
from polyds.problem.fields import Field
from polyds.problem.point_sources import PointSource
from polyds.solution.flow import sides, stepping, wedges
from polyds.solution.flow.patches import Patch, patch_of
from polyds.solution.result import Result

# The ripples fall to about a third with each ring of cells.
_MOST_RINGS = 4
# A patch is taken to be of one material, so its D and porosity differ by at most this share.
_ALIKE = 0.25
# A cell that itself gains more than this share of the source's rate stays as it was solved.
_OWN_GAIN = 0.25
# The porosity may jump at a side, so it is read this share of the way to the centroid.
_INSIDE = 0.01


def concentrate(
    result: Result, field: stepping.Velocities, porosity: Field, sign: float
) -> list[Patch]:
    """Rebuild the field around each point source, taken times `sign`. The patches share no cell."""
    mesh, homes, patches = result.mesh, _sources_by_cell(result, sign), []
    places = mesh.centroids[list(homes)]
    for number, (home, sources) in enumerate(homes.items()):
        rings = rings_around(mesh, home, _MOST_RINGS)
        cells, rate = rings[-1], sum(abs(rate) for _, rate in sources)
        cells = cells[length(mesh.centroids[cells, None] - places).argmin(axis=1) == number]
        cells = np.union1d(cells, home)
        at = wedges.places_in(cells, mesh.centroids[cells])
        diffusion = wedges.diffusion_entries(result, at)
        pores = np.broadcast_to(porosity(at), at.x.shape)
        is_alike = _are_like(diffusion, cells == home) & _are_like(pores, cells == home)
        gains_little = np.abs(_gains(mesh, field, cells)) <= _OWN_GAIN * rate
        usable = np.union1d(cells[is_alike & gains_little], home)
        tensor = diffusion[cells == home].reshape(2, 2)
        tried = [patch_of(mesh, field, sources, home, np.intersect1d(own, usable)) for own in rings]
        best = min((_Flow(mesh, field, patch, tensor) for patch in tried), key=_Flow.misfit)
        best.write(porosity)
        patches.append(best.patch)
    return patches


def _sources_by_cell(result: Result, sign: float) -> dict[int, list[tuple[PointSource, float]]]:
    homes: dict[int, list[tuple[PointSource, float]]] = {}
    for source in result.problem.point_sources:
        if rate := sign * source.rate_at(result.equation.moment.time):
            cell = int(result.mesh.locator(np.array([source.at]))[0])
            homes.setdefault(cell, []).append((source, rate))
    for own in homes.values():
        if len(own) > 1:
            warn(
                f"paths: the point sources {', '.join(source.name for source, _ in own)} lie in "
                "one cell, and act on paths as one; refine the mesh there to part them"
            )
    return homes


def _are_like(values: Array, is_home: Array) -> Array:
    return np.abs(values - values[is_home]).max(axis=1) <= _ALIKE * np.abs(values[is_home]).max()


def _gains(mesh: Mesh, field: stepping.Velocities, cells: Array) -> Array:
    outflows = sides.densities(field, mesh.corners_of(cells)) @ sides.rule(field.degree)[1]
    return np.add.reduceat(outflows, offsets_of(mesh.sides[cells])[:-1])


class _Flow:
    """What crosses the outer sides of a patch, in its three parts. `tensor` (2, 2) is D."""

    def __init__(self, mesh: Mesh, field: stepping.Velocities, patch: Patch, tensor: Array) -> None:
        self.mesh, self.field, self.patch = mesh, field, patch
        z, self.weights = sides.rule(field.degree)
        starts = mesh.coordinates(patch.corners) - patch.centre
        ends = starts + mesh.side_vectors[patch.corners]
        areas = cross(starts, ends)
        # In these coordinates D is isotropic, so a source sends the same flow into each angle.
        isotropic = np.linalg.inv(np.linalg.cholesky(tensor + tensor.T)).T
        self.starts, self.ends = starts @ isotropic, ends @ isotropic
        self.angles = angle_between(self.starts, self.ends)
        self.strengths = patch.rate / self.angles.sum() * self._angle_rates()
        self.outflows = sides.densities(field, patch.corners)
        self.gains = ((self.outflows @ self.weights).sum() - patch.rate) * areas / areas.sum()
        radial = self.strengths @ [(1 - z) ** 2, 1 - z**2, (1 + z) ** 2] / 8
        self.rest = self.outflows - radial - self.gains[:, None] / 2

    def _angle_rates(self) -> Array:
        """How fast the angle grows along each side, as the factors (wedges, 3) of a², a b and b².

        It is right at both ends and in sum, unless a wide wedge would then make it negative.
        """
        first, last = (
            np.clip(
                cross(self.starts, self.ends) / dot(arms, arms), self.angles / 4, 1.5 * self.angles
            )
            for arms in (self.starts, self.ends)
        )
        return np.column_stack([first, 6 * self.angles - 2 * (first + last), last])

    def misfit(self) -> float:
        """The share of the flow through the outer sides that is neither radial nor uniform.

        Those two are rebuilt exactly. The rest is either a ripple, which falls as the patch grows,
        or a true bend of the flow, which rises. So the best patch has the least.
        """
        vectors = self.mesh.side_vectors[self.patch.corners]
        uniform = vectors @ np.linalg.lstsq(vectors, self.rest @ self.weights)[0] / 2
        rest = self.rest - uniform[:, None]
        misfit, flow = (np.abs([rest, self.outflows - rest]) @ self.weights).sum(axis=1)
        return float(misfit / flow) if flow else 0.0

    def write(self, porosity: Field) -> None:
        """Put the wedges of the patch in the place of those of its outer sides."""
        field, patch, corners = self.field, self.patch, self.patch.corners
        nodes, fit = wedges.interpolation(field.degree)
        weights = np.tile(nodes, (len(corners), 1, 1))
        _, by_start, by_end = wedges.wedge_map(self.mesh, patch.centre, corners, weights)
        volumes = self._porosity(porosity, nodes.sum(axis=1)) * cross(by_start, by_end)
        (a, b), (starts, ends), gains = nodes.T, self._stream_values(), self.gains[:, None]
        rates = np.stack([gains * a + ends[:, None], gains * b - starts[:, None], volumes], axis=1)
        rates[:, :2] += sides.bubble_rates(self.rest, field.degree)
        field.coefficients[corners], field.strengths[corners] = rates @ fit, self.strengths
        field.beyond[corners, 1] = np.roll(corners, -1)
        field.beyond[corners, 2] = np.roll(corners, 1)
        if patch.is_on_wall:
            field.beyond[corners[-1], 1] = field.beyond[corners[0], 2] = stepping.WALL

    def _stream_values(self) -> tuple[Array, Array]:
        """ψ at the start and at the end of each side. Between them and the centre it is linear."""
        rises = self.rest @ self.weights
        starts = np.cumsum(rises) - rises
        if not self.patch.is_on_wall:
            # ψ is 0 at the centre. By mean value coordinates, a uniform flow stays uniform.
            tangents = np.tan(self.angles / 2)
            starts -= np.average(
                starts, weights=(tangents + np.roll(tangents, 1)) / length(self.starts)
            )
        return starts, starts + rises

    def _porosity(self, porosity: Field, radii: Array) -> Array:
        """(wedges, radii). A wedge spans several cells, so it is taken as linear in the radius."""
        mesh, patch, corners = self.mesh, self.patch, self.patch.corners
        cells = np.append(mesh.corner_cells[corners], patch.home)
        middles = wedges.positions(mesh, patch.centre, corners, np.full((len(corners), 2), 0.5))
        points = np.vstack([middles, patch.centre])
        at = wedges.places_in(cells, points + _INSIDE * (mesh.centroids[cells] - points))
        values = np.broadcast_to(porosity(at), at.x.shape)
        return values[:-1] * radii + values[-1] * (1 - radii)
