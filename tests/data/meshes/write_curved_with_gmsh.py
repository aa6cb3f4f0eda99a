"""Write the files in curved/. Needs `pip install gmsh`.

`annulus` is 1 < r < 2, with the curves `inner` and `outer`. `disc` is r < 2, with the regions
`core` (r < 1) and `shell`, and the curves `interface` and `outer`. Each circle has 12 edges.
"""

from pathlib import Path

import gmsh

FOLDER = Path(__file__).parent / "curved"


def circle(radius):
    geo = gmsh.model.geo
    ends = [geo.addPoint(radius * x, radius * y, 0) for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)]]
    arcs = [geo.addCircleArc(ends[k], 1, ends[(k + 1) % 4]) for k in range(4)]
    for arc in arcs:
        geo.mesh.setTransfiniteCurve(arc, 4)
    return arcs, geo.addCurveLoop(arcs)


def write(shape, cells, order, ending=".msh", **options):
    gmsh.clear()
    gmsh.option.restoreDefaults()
    gmsh.option.setNumber("General.Verbosity", 2)
    options |= {"ElementOrder": order, "RecombineAll": cells == "quads"}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    geo = gmsh.model.geo
    geo.addPoint(0, 0, 0)
    (inner, hole), (outer, rim) = circle(1), circle(2)
    groups = [(1, outer, "outer"), (2, [geo.addPlaneSurface([rim, hole])], "shell")]
    groups += [(1, inner, "inner" if shape == "annulus" else "interface")]
    if shape == "disc":
        groups += [(2, [geo.addPlaneSurface([hole])], "core")]
    geo.synchronize()
    for dimension, entities, name in groups:
        gmsh.model.addPhysicalGroup(dimension, entities, name=name)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(FOLDER / f"{shape}_{cells}_{order}{ending}"))


gmsh.initialize()
for cells in ("triangles", "quads"):
    for order in (2, 3, 4):
        write("annulus", cells, order)
        write("disc", cells, order)
    write("annulus", cells, 10, "_incomplete.msh", SecondOrderIncomplete=1, Binary=1)
    for suffix in (".inp", ".mesh", ".vtk"):
        write("annulus", cells, 2, suffix)
    write("annulus", cells, 2, ".bdf", SecondOrderIncomplete=1)
write("annulus", "triangles", 3, "_22.msh", MshFileVersion=2.2)
gmsh.finalize()
