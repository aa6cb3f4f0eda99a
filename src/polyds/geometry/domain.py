"""A domain with its regions, wells, inner lines and barriers, read and checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import shapely

from polyds.common.arrays import Array, format_point, length
from polyds.common.names import check_keys, shorten
from polyds.errors import MeshError
from polyds.geometry.conics import LEAST_QUARTER, MOST_QUARTER, Conic, regular_angles, sample_angles
from polyds.geometry.features import segments_of
from polyds.geometry.named_features import expand, is_from_file
from polyds.geometry.shapes import UNIT_SQUARE, ShapeReader, finite_numbers
from polyds.geometry.site import TOUCHING, lines_on

_SAMPLES_PER_CELL = 24
_SMALLEST_WELL = 1e-7


@dataclass(frozen=True)
class Description:
    """The keys that describe a domain, as the user gave them."""

    domain: Any = None
    regions: Any = None
    wells: Any = None
    inner_lines: Any = None
    barriers: Any = None
    crs: Any = None


class Domain:
    """Its shapes are Shapely's, with each circle and ellipse as a polygon of many samples.

    Attributes:
        outline: the area, without the wells.
        regions, wells: shapes and conics by name.
        lines: the inner lines and the barriers by name; `barriers` has the names of the latter.
        kinds: "well", "line" or "barrier", by name.
        named: the lines of everything that a rule can name.
    """

    def __init__(self, description: Description) -> None:
        self.reader = ShapeReader(description.crs, description.domain)
        self._shape = UNIT_SQUARE if description.domain is None else description.domain
        site = cache(lambda: self.reader.read(self._shape, "domain"))
        given = {
            key: expand(getattr(description, key), key, self.reader, site)
            for key in ("regions", "wells", "inner_lines", "barriers")
        }
        self._regions = given["regions"]
        self.wells = {name: _well(well, f"wells.{name}") for name, well in given["wells"].items()}
        self.barriers = list(given["barriers"])
        words = {"wells": "well", "inner_lines": "line", "barriers": "barrier"}
        self.kinds = {name: word for key, word in words.items() for name in given[key]}
        self.lines: dict[str, shapely.Geometry] = {}
        self._read_areas()
        self._check_wells()
        _check_distinct(self.reader.named, given)
        for key in ("inner_lines", "barriers"):
            for name, line in given[key].items():
                self.lines[name] = self.reader.read_lines(line, f"{key}.{name}")
        self._cut_lines(description)
        for name in self.lines:
            self.lines[name] = self._attached(name)
        if self.lines:
            self.resample(None)
            self._check_lines()

    @property
    def extent(self) -> float:
        return float(np.ptp(np.reshape(self.outline.bounds, (2, 2)), axis=0).max())

    @property
    def conics(self) -> list[Conic]:
        return list(self.reader.angles)

    @property
    def named(self) -> dict[str, shapely.Geometry]:
        outlines = {
            name: shapely.GeometryCollection(own) for name, own in self.reader.named.items()
        }
        wells = {name: self.reader.polygon_of(well).boundary for name, well in self.wells.items()}
        return outlines | wells | self.lines

    @property
    def straight(self) -> list[shapely.Geometry]:
        """The outlines and lines, without their curves."""
        return [*self.reader.straight, *self.reader.sources.arcs.straight(self.lines.values())]

    @property
    def vertices(self) -> Array:
        """Those (n, 2) of all polygons and lines as they were given, without samples of curves."""
        return shapely.get_coordinates(self.straight)

    def shapes_near(self, point: Array) -> list[str]:
        """The keys of the two shapes whose outlines are nearest, or of the only one."""
        wells = {f"wells.{n}": self.reader.polygon_of(w).boundary for n, w in self.wells.items()}
        lines = {self._key_of(name): line for name, line in self.lines.items()}
        shapes = self.reader.outlines | wells | lines
        gaps = shapely.distance(list(shapes.values()), shapely.Point(point))
        return [list(shapes)[k] for k in np.sort(np.argsort(gaps, kind="stable")[:2])]

    def _key_of(self, line: str) -> str:
        return f"{'barriers' if line in self.barriers else 'inner_lines'}.{line}"

    def resample(self, cell_size: Callable[[Array], Array] | None) -> None:
        """Sample each conic finely beside the cells near it, and wherever anything meets it."""
        segments = segments_of(self.straight)
        quarters = dict.fromkeys(self.conics, LEAST_QUARTER)
        if cell_size is not None:
            for conic in self.conics:
                finest = np.quantile(cell_size(conic.points(regular_angles(32))), 0.05)
                wanted = np.pi / 2 * max(conic.radii) / finest * _SAMPLES_PER_CELL
                quarters[conic] = int(np.clip(wanted, LEAST_QUARTER, MOST_QUARTER))
        self.reader.angles |= sample_angles(quarters, segments, self.reader.sources.arcs.boxes())
        if self.conics:
            self._read_areas()

    def _read_areas(self) -> None:
        reader = self.reader
        reader.named, reader.straight = {}, []
        self._whole = reader.read(self._shape, "domain")
        self.regions = {n: reader.read(s, f"regions.{n}") for n, s in self._regions.items()}
        self.lines = {name: reader.resampled(line) for name, line in self.lines.items()}
        holes = [reader.polygon_of(well) for well in self.wells.values()]
        self.outline = self._whole - shapely.union_all(holes) if holes else self._whole

    def _check_wells(self) -> None:
        for name, well in self.wells.items():
            center, radius = shapely.Point(well.center), well.radii[0]
            place = f"wells.{name}: at {format_point(well.center)}, it"
            if not self._whole.intersects(center):
                raise MeshError(f"{place} is outside the domain")
            if self._whole.boundary.distance(center) <= radius:
                raise MeshError(
                    f"{place} crosses the domain's outline. For a part of a well, take a named "
                    "`circle` from the domain with `difference`"
                )
            if radius < max(
                _SMALLEST_WELL * self.extent, 1e6 * np.spacing(np.abs(well.center)).max()
            ):
                raise MeshError(f"{place} is too small for the domain's size; use `point_sources`")
        for (first, a), (second, b) in combinations(self.wells.items(), 2):
            if length(np.subtract(a.center, b.center)) <= a.radii[0] + b.radii[0]:
                raise MeshError(f"wells.{second}: it overlaps the well {first}")

    def _cut_lines(self, description: Description) -> None:
        """Cut those from files to the domain. One that was typed and leaves it is a mistake."""
        keys = {name: "barriers" if name in self.barriers else "inner_lines" for name in self.lines}
        keys = {
            n: key for n, key in keys.items() if is_from_file(getattr(description, key), key, n)
        }
        if keys:
            # A curve gets a sample wherever a line crosses it.
            self.resample(None)
        for name, key in keys.items():
            inside = lines_on(self.lines[name], self._whole)
            if not inside.is_empty:
                if inside is not self.lines[name]:
                    self.reader.sources.note(f"{key}.{name}", ["cut to the domain"])
                self.lines[name] = inside
            elif name in map(str, getattr(description, key)):
                raise MeshError(f"{key}.{name}: it lies outside the domain")
            else:
                self.reader.sources.note(f"{key}.{name}", ["left out, as it is outside the domain"])
                del self.lines[name]
        self.barriers = [name for name in self.barriers if name in self.lines]

    def _attached(self, name: str) -> shapely.Geometry:
        """The line, with each end that all but touches something moved onto that."""
        others = [line for other, line in self.lines.items() if other != name]
        borders = [self.outline.boundary, *(shape.boundary for shape in self.regions.values())]
        parts = shapely.get_parts(self.lines[name])
        for number, part in enumerate(parts):
            targets = shapely.GeometryCollection([*borders, *others, *np.delete(parts, number)])
            points = shapely.get_coordinates(part)
            for end in (0, -1):
                if not self.reader.sources.arcs.is_end(points[end]):
                    points[end] = self._nearest(points[end], targets)
            parts[number] = shapely.LineString(points)
        return shapely.multilinestrings(parts)

    def _nearest(self, point: Array, targets: shapely.Geometry) -> Array:
        reach, corners = TOUCHING * self.extent, shapely.get_coordinates(targets)
        if (gaps := length(corners - point)).min() <= reach:
            return corners[gaps.argmin()]
        for conic in self.conics:
            if conic.distances(point) <= reach:
                return conic.points(np.angle(conic.to_unit(point)))
        bridge = shapely.shortest_line(shapely.Point(point), targets)
        return shapely.get_coordinates(bridge)[1] if bridge.length <= reach else point

    def _check_lines(self) -> None:
        slack = 1e-9 * self.extent + 64 * np.spacing(np.abs(self.outline.bounds).max())
        for name, line in self.lines.items():
            key = self._key_of(name)
            outside = shapely.get_parts(line - self.outline)
            middles = shapely.line_interpolate_point(
                outside[shapely.length(outside) > 0], 0.5, normalized=True
            )
            if (gaps := shapely.distance(middles, self.outline)).max(initial=0) > slack:
                place = format_point(shapely.get_coordinates(middles[gaps.argmax()])[0])
                raise MeshError(f"{key}: it leaves the domain, or crosses a well, near {place}")


def _well(options: Any, key: str) -> Conic:
    if not isinstance(options, Mapping):
        raise MeshError(f"{key}: expected {{at: [x, y], radius: r}}, not {shorten(options)}")
    check_keys(options, ["at", "radius"], key, MeshError)
    x, y = finite_numbers(options.get("at"), (2,), f"{key}.at", "[x, y]").tolist()
    radius = float(finite_numbers(options.get("radius"), (), f"{key}.radius", "a positive number"))
    if radius <= 0:
        raise MeshError(f"{key}.radius: expected a positive number, not {radius:g}")
    return Conic((x, y), (radius, radius))


def _check_distinct(outlines: Mapping[str, Any], given: Mapping[str, Mapping[str, Any]]) -> None:
    taken = dict.fromkeys(outlines, "a shape") | {"all": "the whole boundary"}
    for key in ("wells", "inner_lines", "barriers"):
        for name in given[key]:
            if name in taken:
                raise MeshError(f"{key}.{name}: that is also the name of {taken[name]}")
            taken[name] = f"one of the {key}"
