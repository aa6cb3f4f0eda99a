"""Writes valley.gpkg beside this file: an invented aquifer, river, wells and gravel zone."""

from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely

PATH = Path(__file__).with_name("valley.gpkg")
CENTER = np.array([500_000, 5_600_000])


def write(layer, shapes, **columns):
    placed = shapely.transform(shapes, lambda points: np.round(points + CENTER, 1))
    pyogrio.raw.write(
        PATH,
        shapely.to_wkb(placed),
        list(columns.values()),
        list(columns),
        layer=layer,
        geometry_type=shapes[0].geom_type,
        crs="EPSG:32632",
        layer_options={"SPATIAL_INDEX": "NO"},
    )


def names(*words):
    return np.array(words, dtype=object)


turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
reach = 1 + 0.08 * np.sin(3 * turn + 0.6) + 0.05 * np.cos(5 * turn) + 0.025 * np.sin(8 * turn + 1)
outline = np.column_stack([2000 * reach * np.cos(turn), 1200 * reach * np.sin(turn)])

along = np.linspace(0, 1, 25)
river = outline[21] + along[:, None] * (outline[1] - outline[21])
river[:, 1] += 210 * np.sin(5 * np.pi * along) * np.sin(np.pi * along) ** 0.5

wells = shapely.points([[-420, 230], [60, 480], [560, 400]])
middle = shapely.LineString(river[6:19]).simplify(150)
gravel = shapely.convex_hull(shapely.union_all([middle, *wells])).buffer(190, quad_segs=2)

PATH.unlink(missing_ok=True)
write("aquifer", [shapely.Polygon(outline)])
write("river", [shapely.LineString(river)], name=names("river"))
write("wells", wells, name=names("W1", "W2", "W3"), radius=np.full(3, 0.15))
write("zones", [gravel.simplify(25)], name=names("gravel"))
