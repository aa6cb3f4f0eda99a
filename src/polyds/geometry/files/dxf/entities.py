"""The lines of one DXF entity, as pieces in the drawing's x and y."""

import cmath
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from ezdxf.entities import Spline
from ezdxf.math import OCS, Matrix44, Vec3

from polyds.geometry.drawing.pieces import Piece, circle_of, elliptic_arc
from polyds.geometry.files.dxf.splines import closed_spline, spline_pieces

HATCHES = ("HATCH", "MPOLYGON")
FACES = ("SOLID", "TRACE", "3DFACE")
LINES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "LWPOLYLINE", "POLYLINE", "SPLINE", *HATCHES, *FACES)
# The flags of a polyline's vertex that only steers its spline, and of a hatch's island for text.
_FRAME_VERTEX, _TEXT_BOX = 16, 8


class Tracer:
    """Follows entities under the transform of their block.

    Attributes:
        distance: how far the pieces are from the splines traced so far, at most.
    """

    def __init__(self, matrix: Matrix44) -> None:
        self._matrix, self.distance = matrix, 0.0

    def point(self, point: Any) -> complex:
        return complex(*self._matrix.transform(Vec3(point)).vec2)

    def paths(self, entity: Any) -> list[list[Piece]]:
        """Within a path, each piece starts where the last one ends, up to rounding."""
        kind, dxf = entity.dxftype(), entity.dxf
        if kind == "LINE":
            return [[Piece(self.point(dxf.start), self.point(dxf.end))]]
        if kind == "ELLIPSE":
            sweep = _sweep(dxf.start_param, dxf.end_param) or math.tau
            return [
                self._arc(dxf.center, dxf.major_axis, entity.minor_axis, dxf.start_param, sweep)
            ]
        if kind == "SPLINE":
            return [self._spline(entity)]
        if kind in FACES:
            return [self._polyline([(point, 0) for point in entity.wcs_vertices()], True)]
        if kind == "POLYLINE" and entity.is_3d_polyline:
            return [self._polyline(_vertices(entity), entity.is_closed)]
        elevation = dxf.get("elevation", 0) if dxf.is_supported("elevation") else 0
        height = dxf.center.z if kind in ("ARC", "CIRCLE") else getattr(elevation, "z", elevation)
        ocs = OCS(dxf.extrusion)
        plane = Tracer(Matrix44.ucs(ocs.ux, ocs.uy, ocs.uz, ocs.uz * height) * self._matrix)
        paths = plane._in_plane(entity)
        self.distance = max(self.distance, plane.distance)
        return paths

    def _in_plane(self, entity: Any) -> list[list[Piece]]:
        """An entity whose coordinates are those of its own plane."""
        kind, dxf = entity.dxftype(), entity.dxf
        if kind in HATCHES:
            loops = [loop for loop in entity.paths if not loop.path_type_flags & _TEXT_BOX]
            return [path for loop in loops for path in self._hatch_loop(loop)]
        if kind == "LWPOLYLINE":
            vertices = [((x, y), bulge) for x, y, bulge in entity.get_points("xyb")]
            return [self._polyline(vertices, entity.closed)]
        if kind == "POLYLINE":
            return [self._polyline([(p.vec2, b) for p, b in _vertices(entity)], entity.is_closed)]
        angles = (dxf.start_angle, dxf.end_angle) if kind == "ARC" else (0, 360)
        return [self._oval(dxf.center.vec2, Vec3(abs(dxf.radius), 0), 1, *angles)]

    def _hatch_loop(self, loop: Any) -> list[list[Piece]]:
        if hasattr(loop, "vertices"):
            return [self._polyline([((x, y), bulge) for x, y, bulge in loop.vertices], True)]
        return [self._hatch_edge(edge) for edge in loop.edges]

    def _hatch_edge(self, edge: Any) -> list[Piece]:
        """ezdxf gives every arc anticlockwise, whichever way its loop runs."""
        if edge.type.name == "LINE":
            return [Piece(self.point(edge.start), self.point(edge.end))]
        if edge.type.name == "ARC":
            axis = Vec3(edge.radius, 0)
            return self._oval(edge.center, axis, 1, edge.start_angle, edge.end_angle)
        if edge.type.name == "ELLIPSE":
            first, last = math.degrees(edge.start_param), math.degrees(edge.end_param)
            last += 360 * (abs(last - first) < 1e-9)
            return self._oval(edge.center, Vec3(edge.major_axis), edge.ratio, first, last)
        spline = Spline.new(dxfattribs={"degree": edge.degree})
        spline.control_points = Vec3.list(edge.control_points)
        spline.fit_points = Vec3.list(edge.fit_points)
        spline.knots, spline.weights = edge.knot_values, edge.weights
        if edge.start_tangent and edge.end_tangent:
            spline.dxf.start_tangent, spline.dxf.end_tangent = edge.start_tangent, edge.end_tangent
        return self._spline(spline)

    def _oval(
        self, center: Any, axis: Vec3, ratio: float, first: float, last: float
    ) -> list[Piece]:
        """Between two parameters in degrees."""
        first, last = math.radians(first), math.radians(last)
        return self._arc(center, axis, axis.orthogonal() * ratio, first, _sweep(first, last))

    def _arc(self, center: Any, u: Any, v: Any, first: float, sweep: float) -> list[Piece]:
        u, v = (complex(*self._matrix.transform_direction(Vec3(arm)).vec2) for arm in (u, v))
        if not all(map(cmath.isfinite, (u, v, first, sweep))):
            raise ValueError("it has a NaN or infinite number")
        return elliptic_arc(self.point(center), u, v, first, sweep) if sweep else []

    def _polyline(self, vertices: Sequence[tuple[Any, float]], is_closed: bool) -> list[Piece]:
        """Of points with bulges: the tangent of a quarter of the turn to the next point."""
        pieces = []
        for (a, bulge), (b, _) in pairwise([*vertices, *vertices[: bool(is_closed)]]):
            if abs(bulge) < 1e-9 or a == b:
                pieces.append(Piece(self.point(a), self.point(b)))
                continue
            sweep = 4 * math.atan(bulge)
            center, arm = circle_of(complex(a[0], a[1]), complex(b[0], b[1]), sweep)
            u = Vec3(arm.real, arm.imag)
            pieces += self._arc((center.real, center.imag), u, u.orthogonal(), 0, sweep)
        return pieces

    def _spline(self, entity: Any) -> list[Piece]:
        if entity.closed and not entity.control_point_count():
            nurbs = closed_spline(self._points(entity.fit_points))
        else:
            tool = entity.construction_tool()
            weights = np.array(tool.weights() or [1.0] * tool.count)
            nurbs = self._points(tool.control_points), weights, np.array(tool.knots()), tool.degree
        if not (np.isfinite(nurbs[0]).all() and (nurbs[1] > 0).all()):
            raise ValueError("its points must be finite, and its weights positive")
        pieces, distance = spline_pieces(*nurbs)
        self.distance = max(self.distance, distance)
        return pieces

    def _points(self, points: Iterable[Any]) -> Any:
        return np.array([self.point(point) for point in points])


def _sweep(first: float, last: float) -> float:
    """Anticlockwise. Angles a whole turn apart give that turn."""
    if abs(abs(last - first) - math.tau) < 1e-6:
        return math.tau
    return (last - first) % math.tau


def _vertices(polyline: Any) -> list[tuple[Any, float]]:
    vertices = [vertex.dxf for vertex in polyline.vertices]
    return [(own.location, own.bulge) for own in vertices if not own.flags & _FRAME_VERTEX]
