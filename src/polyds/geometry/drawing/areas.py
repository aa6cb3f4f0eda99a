"""The area that the lines of a drawing enclose, or the gap for which they enclose none."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from polyds.common.arrays import Array, angle_between, format_point, length
from polyds.common.graphs import components
from polyds.errors import MeshError
from polyds.geometry.features import Feature, parts_of, segments_of

# The usual names of the line types of centre lines and hidden edges.
_CONSTRUCTION = re.compile(r"CENT(ER|RE)|DASH_?DOT|PHANTOM|HIDDEN|MITTE|ISO(0[4589]|1[0-5])W", re.I)
# The usual names of layers for annotation, which may have been exploded into plain lines.
_ANNOTATION = re.compile(r"dim(ension)?s?|annotations?|cent(er|re)[ _-]?lines?", re.I)
# A part with under this share of the area may be an arrowhead or a letter.
_SPECK = 1e-3
# Two loose ends are a gap if they are nearer than this share of their line's length.
_GAP_SHARE = 0.1
# An outline was drawn twice if another is this near it on average, as a share of its length.
_TWICE = 1e-5
_ADVICE = "Close it in the drawing, give a `gap` that is wider, or choose a `layer`"

Lines = list[shapely.LineString]
Loops = list[shapely.Polygon]


def enclosed(features: Sequence[Feature], notes: list[str]) -> shapely.Geometry:
    """The area within the outlines; one inside another is a hole. It may be empty."""
    features = _without_construction(features, notes)
    lines = _lines(features)
    loops, rest = _loops_end_to_end(lines)
    _refuse_gaps(rest, lines, loops)
    crossed = _loops_of_crossing_lines(rest, loops)
    loops = _distinct(loops + crossed)
    added = _distinct(loops + _loops_against(rest, loops, lines))[len(loops) :]
    area, holes = _nested(loops + added)
    area = _with_hatched_islands(area, features, notes)
    if area.is_empty:
        return area
    strays = _off(lines, area.boundary)
    _refuse_strays(_off(rest, area.boundary), area, bool(crossed))
    holes_note = f", {holes} of them of holes" if holes else ""
    notes.append(f"took {len(loops + added)} closed line(s) as outlines{holes_note}")
    smallest = min(shapely.get_parts(area), key=shapely.area)
    if smallest.area < _SPECK * area.area:
        notes.append(
            f"kept a separate part of area {smallest.area:.2g}, at "
            f"{format_point(smallest.exterior.coords[0])}; if it is a symbol, choose a `layer`"
        )
    if crossed or added:
        place = format_point(shapely.get_coordinates(crossed + added)[0])
        notes.append(f"took an outline from lines that cross or end on others, at {place}")
    if strays:
        place = format_point(max(strays, key=shapely.length).coords[0])
        notes.append(
            f"left out all or part of {len(strays)} line(s) that bound no area, the longest from "
            f"{place}"
        )
    return area


def outline_of_drawing(features: Sequence[Feature], notes: list[str]) -> shapely.Geometry:
    if (area := enclosed(features, notes)).is_empty:
        lines = _lines(features)
        raise MeshError(f"has no area; its {len(lines)} line(s) enclose none{_nearest_ends(lines)}")
    return area


def regions_of_drawing(
    groups: Mapping[str, Sequence[Feature]], notes: list[str]
) -> dict[str, shapely.Geometry]:
    """The area of each group, without those of the others that lie within it."""
    areas = {}
    for name, group in groups.items():
        remarks: list[str] = []
        try:
            area = enclosed(group, remarks)
        except MeshError as error:
            raise MeshError(f"'{name}' {error}") from None
        if area.is_empty:
            remarks.append(f"is no region, as it encloses nothing{_nearest_ends(_lines(group))}")
        else:
            areas[name] = area
        notes += [f"'{name}': {remark}" for remark in remarks]
    if not areas:
        raise MeshError("has no area; its lines enclose none")
    return {
        name: area.difference(
            shapely.union_all([a for a in areas.values() if area.covers(a) and not a.covers(area)])
        )
        if len(areas) > 1
        else area
        for name, area in areas.items()
    }


def _lines(features: Iterable[Feature]) -> Lines:
    """Each once."""
    lines = parts_of([feature.geometry for feature in features], 1)
    return list(dict(zip(shapely.to_wkb(shapely.normalize(lines)), lines, strict=True)).values())


def _is_construction(feature: Feature) -> bool:
    linetype, layer = (str(feature.properties.get(key)) for key in ("Linetype", "Layer"))
    return bool(_CONSTRUCTION.search(linetype) or _ANNOTATION.fullmatch(layer))


def _without_construction(features: Sequence[Feature], notes: list[str]) -> list[Feature]:
    """A site's border is often dash-dotted too, so such an outline around all else stays."""
    broken = [feature for feature in features if _is_construction(feature)]
    kept = [feature for feature in features if not _is_construction(feature)]
    if not broken or not (others := _lines(kept)):
        return list(features)
    for loop in _loops_end_to_end(_lines(broken))[0]:
        if shapely.covers(loop, others).all():
            kept.append(Feature(shapely.LineString(loop.exterior)))
            broken = [feature for feature in broken if _off(_lines([feature]), loop.exterior)]
    if broken:
        notes.append(
            f"left out {len(broken)} centre line(s), hidden edge(s) or line(s) of annotation, by "
            "their line type or layer"
        )
    return kept


def _loops_in(lines: Iterable[shapely.Geometry]) -> Loops:
    """The outlines of all that these lines enclose, without the lines that only divide it."""
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(list(lines))]))
    whole = parts_of([shapely.union_all(faces)], 2)
    rings = [*(part.exterior for part in whole), *(r for face in faces for r in face.interiors)]
    return [shapely.Polygon(ring) for ring in rings]


def _loops_end_to_end(lines: Lines) -> tuple[Loops, Lines]:
    """The loops of closed lines and of lines that share their ends, and the other lines."""
    loops = [loop for line in lines if line.is_closed for loop in _loops_of_ring(line)]
    opened = np.array([line for line in lines if not line.is_closed], dtype=object)
    if len(opened) == 0:
        return loops, []
    ends = np.unique(_ends(opened) @ [1, 1j], return_inverse=True)[1].reshape(-1, 2)
    alive = np.ones(len(opened), dtype=bool)
    while True:
        degrees = np.bincount(ends[alive].ravel(), minlength=ends.max() + 1)
        if not (dangling := alive & (degrees[ends] == 1).any(axis=1)).any():
            break
        alive &= ~dangling
    labels = components(ends[alive].astype(np.int64), len(degrees))[ends[:, 0]]
    for label in np.unique(labels[alive]):
        loops += _loops_in(opened[alive & (labels == label)])
    return loops, _off(list(opened), shapely.GeometryCollection([p.exterior for p in loops]))


def _loops_of_ring(ring: shapely.LineString) -> Loops:
    if len(ring.coords) < 4:
        return []
    if (polygon := shapely.Polygon(ring)).is_valid:
        return [polygon]
    loops = _loops_in([ring])
    # `polygon.area` counts a loop negatively or twice, so a real crossing changes it.
    if abs(_nested(loops)[0].area - polygon.area) > 1e-6 * polygon.envelope.area:
        raise MeshError(f"has an outline that crosses itself: {shapely.is_valid_reason(polygon)}")
    return loops


def _loops_of_crossing_lines(lines: Lines, loops: Loops) -> Loops:
    """Sides may overshoot their corners. A line that runs through an outline is no such side."""
    through = shapely.STRtree(loops).query(np.array(lines, dtype=object), "crosses")[0]
    sides = np.delete(np.array(lines, dtype=object), through)

    def is_meant(loop: shapely.Polygon) -> bool:
        """Within a part, lines that run well beyond a loop's corners only divide or mark it."""
        touching = sides[shapely.intersects(sides, loop.exterior)]
        if loop.length > 0.9 * shapely.length(touching).sum() or not any(map(loop.within, loops)):
            return True
        points = shapely.get_coordinates(loop.exterior)[:-1]
        steps = np.roll(points, -1, axis=0) - points
        corners = points[np.abs(angle_between(np.roll(steps, 1, axis=0), steps)) > 0.1]
        others = shapely.MultiLineString(_off(list(touching), loop.exterior))
        return not shapely.dwithin(others, shapely.points(corners), 1e-9 * loop.length).any()

    return list(filter(is_meant, _loops_in(sides)))


def _loops_against(rest: Lines, loops: Loops, lines: Lines) -> Loops:
    """Those that lines close together with the outlines on which they end."""
    chains = _chains(rest)
    held = chains[~_is_loose(_ends(chains), lines).reshape(-1, 2).any(axis=1)]
    rims = shapely.get_exterior_ring(np.array(loops, dtype=object))
    touched = shapely.STRtree(rims).query(shapely.points(_ends(held)), "intersects")[1]
    return _loops_in([*held, *rims[np.unique(touched)]])


def _chains(lines: Lines) -> Array:
    return parts_of([shapely.line_merge(shapely.MultiLineString(lines))], 1)


def _ends(lines: Array) -> Array:
    """Both of each line in turn: (2 n, 2)."""
    return shapely.get_coordinates(shapely.get_point(lines[:, None], [0, -1]).ravel())


def _is_loose(ends: Array, lines: Lines) -> Array:
    """A mask of the ends (n, 2) from which only one segment leads away."""
    if len(ends) == 0:
        return np.zeros(0, dtype=bool)
    sides = {frozenset(pair) for pair in (segments_of(lines) @ [1, 1j]).tolist()}
    counts = Counter(point for side in sides for point in side)
    return np.array([counts[end] == 1 for end in (ends @ [1, 1j]).tolist()], dtype=bool)


def _off(lines: Lines, border: shapely.Geometry) -> Lines:
    """The lines that do not lie all along the border."""
    if not lines or border.is_empty:
        return lines
    points, owners = shapely.get_coordinates(lines, return_index=True)
    is_side = np.diff(owners) == 0
    probes = shapely.points(np.vstack([points, (points[:-1] + points[1:])[is_side] / 2]))
    owners = np.append(owners, owners[1:][is_side])
    tree = shapely.STRtree(shapely.linestrings(segments_of([border])))
    near = tree.query(probes, "dwithin", 1e-12 * np.abs(points).max())[0]
    return [lines[k] for k in np.unique(np.delete(owners, near))]


def _distinct(loops: Loops) -> Loops:
    """The first of those that are the same, or all but the same."""
    areas, repeated = shapely.area(loops), set()
    for i, j in shapely.STRtree(loops).query(np.array(loops, dtype=object)).T.tolist():
        slack = min(_TWICE * loops[i].length ** 2, 1e-3 * areas[i])
        if i < j and abs(areas[i] - areas[j]) <= slack and (loops[i] ^ loops[j]).area <= slack:
            repeated.add(j)
    return [loop for k, loop in enumerate(loops) if k not in repeated]


def _nested(loops: Loops) -> tuple[shapely.Geometry, int]:
    """The area, and the number of holes. A loop along a side of its parent only divides that."""
    loops = sorted(loops, key=shapely.area, reverse=True)
    outer, inner = shapely.STRtree(loops).query(np.array(loops, dtype=object), "covers")
    parents = np.full(len(loops), -1)
    np.maximum.at(parents, inner[outer < inner], outer[outer < inner])
    depths = np.zeros(len(loops), dtype=int)
    for child, parent in enumerate(parents):
        if parent >= 0:
            divides = (loops[child].exterior & loops[parent].exterior).length > 0
            depths[child] = depths[parent] + (not divides)
    area = shapely.Polygon()
    for depth in np.unique(depths):
        level = shapely.union_all([loops[k] for k in np.flatnonzero(depths == depth)])
        area = area - level if depth % 2 else area | level
    return area, int((depths % 2).sum())


def _with_hatched_islands(
    area: shapely.Geometry, features: Sequence[Feature], notes: list[str]
) -> shapely.Geometry:
    """An island in one hatch that another hatch fills is a second material, not a hole."""
    hatches = [f for f in features if f.properties.get("Entity") == "HATCH"]
    if len(hatches) < 2:
        return area
    fills = np.array([_nested(_loops_end_to_end(_lines([f]))[0])[0] for f in hatches], dtype=object)
    is_in = shapely.area(shapely.intersection(fills, area)) > shapely.area(fills) / 2
    islands = fills[~is_in & shapely.intersects(fills, shapely.union_all(fills[is_in]))]
    if len(islands) == 0:
        return area
    notes.append(f"filled {len(islands)} hole(s) that have a hatch of their own")
    return shapely.union_all([area, *islands])


def _refuse_gaps(rest: Lines, lines: Lines, loops: Loops) -> None:
    """Lines that would be an outline if their loose ends were bridged."""
    chains = _chains(rest)
    loose = np.flatnonzero(_is_loose(_ends(chains), lines))
    if len(loose) < 2:
        return
    ends, owners, bridges = _ends(chains)[loose], chains[loose // 2], []
    widths, nearest = (column[:, 1] for column in KDTree(ends).query(ends, 2))
    for i, j in enumerate(nearest):
        if (
            i < j
            and nearest[j] == i
            and widths[i] < _GAP_SHARE * shapely.length(owners[[i, j]]).max()
        ):
            bridge = shapely.LineString(ends[[i, j]])
            near = shapely.clip_by_rect(
                list({*owners[[i, j]]}), *bridge.buffer(2 * widths[i]).bounds
            )
            # Ends that overshoot a corner leave no gap.
            if shapely.MultiLineString(list(parts_of(near, 1))).is_simple:
                bridges.append(bridge)
    least = 1e-4 * max(shapely.area(loops), default=0)
    for loop in _loops_end_to_end([*chains, *bridges])[0]:
        own = [bridge for bridge in bridges if loop.exterior.covers(bridge)]
        if own and loop.area > least:
            widest = max(own, key=shapely.length)
            first, second = map(format_point, widest.coords)
            raise MeshError(
                f"has an outline with a gap of {widest.length:.3g}, between {first} and {second}. "
                f"{_ADVICE}"
            )


def _refuse_strays(strays: Lines, area: shapely.Geometry, is_doubtful: bool) -> None:
    """Open lines around the area, or more of them beside it than it has outline."""
    chains = _chains(strays)
    spans = length(np.diff(_ends(chains).reshape(-1, 2, 2), axis=1)[:, 0])
    is_axis = shapely.crosses(chains, area) & np.isclose(spans, shapely.length(chains), atol=0)
    outside = chains if is_doubtful else chains[~is_axis]
    beyond = shapely.length(shapely.difference(outside, area))
    total, outside = beyond.sum(), outside[beyond > shapely.length(outside) / 2]
    parts = shapely.STRtree(shapely.get_parts(area))
    surround = parts.query(shapely.convex_hull(outside), "covers").size > 0
    if surround or total > area.length * (0.25 if is_doubtful else 1):
        raise MeshError(
            f"has lines of length {total:.3g} that enclose nothing, beside outlines of length "
            f"{area.length:.3g}{_nearest_ends(list(outside))}"
        )


def _nearest_ends(lines: Lines) -> str:
    """The end of a sentence, with the likeliest place of a gap."""
    ends = _ends(_chains(lines))
    ends = ends[_is_loose(ends, lines)]
    if len(ends) < 2:
        return ""
    widths, nearest = (column[:, 1] for column in KDTree(ends).query(ends, 2))
    a, b = ends[widths.argmin()], ends[nearest[widths.argmin()]]
    return (
        f". The narrowest gap is {length(a - b):.3g}, between {format_point(a)} and "
        f"{format_point(b)}. {_ADVICE}"
    )
