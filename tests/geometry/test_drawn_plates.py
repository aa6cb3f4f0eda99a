"""Random plates with fillets, a slot and bores, drawn in many ways, have their exact area."""

import ezdxf
import numpy as np
import pytest
from ezdxf.math import bulge_to_arc

from polyds import voronoi_mesh

VERSIONS = ["R12", "R2000", "R2004", "R2007", "R2010", "R2013", "R2018"]


def random_plate(rng):
    """Its loops as rows of x, y and bulge, and its area."""
    w, h, fillet = rng.uniform([80, 40, 2], [120, 60, 10])
    quarter = np.tan(np.pi / 8)
    outline = [
        *[(fillet, 0, 0), (w - fillet, 0, quarter), (w, fillet, 0), (w, h - fillet, quarter)],
        *[(w - fillet, h, 0), (fillet, h, quarter), (0, h - fillet, 0), (0, fillet, quarter)],
    ]
    half, radius, tilt = rng.uniform([3, 2, 0], [10, 5, np.pi])
    corners = np.array([-1, 1, 1, -1]) * half + 1j * radius * np.array([-1, -1, 1, 1])
    corners = complex(w, h) / 2 + np.exp(1j * tilt) * corners
    slot = [(z.real, z.imag, k % 2) for k, z in enumerate(corners)]
    bores = rng.uniform([0.15 * w, 15, 1], [0.2 * w, h - 15, 7], (2, 3))
    bores[1, 0] += 0.65 * w
    area = w * h - (4 - np.pi) * fillet**2 - 4 * half * radius
    area -= np.pi * (radius**2 + (bores[:, 2] ** 2).sum())
    return [outline, slot, *([(x - r, y, 1), (x + r, y, 1)] for x, y, r in bores)], area


def sides(loop):
    return [(a[:2], b[:2], a[2]) for a, b in zip(loop, [*loop[1:], loop[0]], strict=True)]


def arc_of(a, b, bulge):
    center, first, last, radius = bulge_to_arc(a, b, bulge)
    return center, radius, np.degrees(first), np.degrees(last)


def lines_and_arcs(space, loops, rng):
    for loop in loops:
        if len(loop) == 2:
            space.add_circle(*arc_of(*sides(loop)[0])[:2])
            continue
        for k in rng.permutation(len(loop)):
            a, b, bulge = sides(loop)[k]
            if not bulge:
                space.add_line(*(a, b)[:: rng.choice([1, -1])])
            elif rng.random() < 0.5:
                space.add_arc(*arc_of(a, b, bulge))
            else:
                # As CAD programs store an arc that was mirrored.
                (x, y), radius, first, last = arc_of(a, b, bulge)
                attributes = {"extrusion": (0, 0, -1)}
                space.add_arc((-x, y), radius, 180 - last, 180 - first, dxfattribs=attributes)


def bulges(space, loops, rng):
    add = space.add_polyline2d if space.doc.acad_release == "R12" else space.add_lwpolyline
    for loop in loops:
        backwards = [(*b, -bulge) for _, b, bulge in sides(loop)[::-1]]
        add(backwards if rng.random() < 0.5 else loop, format="xyb", close=True)


def hatch(space, loops, rng):
    paths = space.add_hatch().paths
    for loop in loops:
        if rng.random() < 0.4:
            paths.add_polyline_path(loop)
            continue
        path, is_ccw = paths.add_edge_path(), rng.random() < 0.5
        for a, b, bulge in sides(loop)[:: 1 if is_ccw else -1]:
            if bulge:
                path.add_arc(*arc_of(a, b, bulge), ccw=is_ccw)
            else:
                path.add_line(*(a, b)[:: 1 if is_ccw else -1])


def all_at_once(space, loops, rng):
    for way in (lines_and_arcs, hatch, bulges):
        way(space, loops, rng)


def annotate(space, loops):
    space.add_linear_dim((0, -10), loops[0][-1][:2], loops[0][2][:2]).render()
    space.add_text("PLATE", dxfattribs={"insert": (30, 5)})
    space.add_solid([(-5, -5), (-8, -4), (-8, -6)])
    (x, y), radius, *_ = arc_of(*sides(loops[2])[0])
    space.add_line((-5, y), (130, y))
    space.add_line((x, y - 9), (x, y + 9), {"linetype": "CENTER"})
    space.add_circle((x, y), radius + 2, {"linetype": "CENTER"})
    space.doc.layers.add("old").freeze()
    space.add_circle((0, 0), 300, {"layer": "old"})


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.parametrize("way", [lines_and_arcs, bulges, hatch, all_at_once])
def test_a_plate_has_its_exact_area(way, seed, tmp_path):
    rng = np.random.default_rng([seed, len(way.__name__)])
    has_hatch = way in (hatch, all_at_once)
    document = ezdxf.new(VERSIONS[max(seed % 7, has_hatch)], setup=["linetypes"])
    loops, area = random_plate(rng)
    space = document.modelspace()
    # A turned block within an unevenly scaled one is sheared.
    for depth in range(seed % 3):
        scales = rng.uniform(0.6, 1.6, 2) if seed % 2 else np.full(2, rng.uniform(0.01, 30))
        x, y = scales * rng.permutation([1, -1])
        attributes = {"xscale": x, "yscale": y, "rotation": rng.uniform(0, 360)}
        space.add_blockref(f"block{depth}", rng.uniform(-500, 500, 2), attributes)
        space = document.blocks.new(f"block{depth}", base_point=rng.uniform(-50, 50, 2))
        area *= scales.prod()
    way(space, loops, rng)
    if rng.random() < 0.7:
        annotate(space, loops)
    document.saveas(tmp_path / "plate.dxf")
    mesh = voronoi_mesh({"file": tmp_path / "plate.dxf"}, 60, iterations=20)
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-9)
    # Cells also grade towards the tips of flat ellipses.
    assert len(mesh.areas) < (300 if seed % 2 else 150)
