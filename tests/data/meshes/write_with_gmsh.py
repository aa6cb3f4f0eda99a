"""Write the files in gmsh/, with each of Gmsh's save options. Needs `pip install gmsh`.

The mesh is [0, 2] × [0, 1]: triangles of `sand` on the left, quadrilaterals of `clay` on the right.
"""

from pathlib import Path

import gmsh

FOLDER = Path(__file__).parent / "gmsh"
FORMATS = {"22": (2.2, 0), "22b": (2.2, 1), "40": (4.0, 0), "41": (4.1, 0), "41b": (4.1, 1)}
OPTIONS = {
    "plain": {},
    "all": {"SaveAll": 1},
    "parametric": {"SaveParametric": 1},
    "partitions": {},
    "ghosts": {"PartitionCreateGhostCells": 1},
    "periodic": {},
    "nodegroups": {"SaveGroupsOfNodes": 1},
    "views": {},
}


def build(case, options):
    gmsh.clear()
    gmsh.option.restoreDefaults()
    gmsh.option.setNumber("General.Verbosity", 2)
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    for x, y in [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)]:
        geo.addPoint(x, y, 0)
    for ends in [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 6), (2, 5)]:
        geo.mesh.setTransfiniteCurve(geo.addLine(*ends), 2 if "order" in case else 3)
    for loop in [(1, 7, 5, -6), (2, 3, 4, -7)]:
        geo.mesh.setTransfiniteSurface(geo.addPlaneSurface([geo.addCurveLoop(loop)]))
    geo.mesh.setRecombine(2, 2)
    geo.synchronize()
    groups = [(2, [1], "sand"), (2, [2], "clay"), (2, [1, -2], "Löss #1")]
    groups += [(1, [-6], "inlet"), (1, [3], "outlet"), (1, [7], "fault"), (0, [1], "well")]
    for dimension, entities, name in groups:
        gmsh.model.addPhysicalGroup(dimension, entities, name=name)
    if case == "periodic":
        mesh.setPeriodic(1, [3], [6], [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    mesh.generate(2)
    if case in ("partitions", "ghosts"):
        mesh.partition(3)


def append_views(path):
    """`k` per element at two times, `head` per node and `c` per corner, all from x."""
    mesh, model = gmsh.model.mesh, gmsh.model.getCurrent()
    x = {node: mesh.getNode(node)[0][0] for node in mesh.getNodes()[0]}
    cells = [cell for block in mesh.getElements(2)[1] for cell in block][::-1]
    corners = [[x[node] for node in mesh.getElement(cell)[1]] for cell in cells]
    k, head, c = (gmsh.view.add(name) for name in ("k", "head", "c"))
    for step in (0, 1):
        means = [[step + sum(values) / len(values)] for values in corners]
        gmsh.view.addModelData(k, step, model, "ElementData", cells, means, step)
    gmsh.view.addModelData(head, 0, model, "NodeData", list(x), [[v] for v in x.values()])
    gmsh.view.addModelData(c, 0, model, "ElementNodeData", cells, corners)
    gmsh.option.setNumber("PostProcessing.Binary", gmsh.option.getNumber("Mesh.Binary"))
    gmsh.write(path)
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    for view in (k, head, c):
        gmsh.view.write(view, path, append=True)


def write(case, options, formats):
    for label in formats:
        version, binary = FORMATS[label]
        build(case, {**options, "MshFileVersion": version, "Binary": binary})
        (append_views if case == "views" else gmsh.write)(str(FOLDER / f"{case}_{label}.msh"))


gmsh.initialize()
for case, options in OPTIONS.items():
    write(case, options, FORMATS)
for order in range(2, 6):
    write(f"order{order}", {"ElementOrder": order}, ["22", "41b"])
    write(f"order{order}incomplete", {"ElementOrder": order, "SecondOrderIncomplete": 1}, ["41"])
for suffix in ("inp", "su2", "mesh", "bdf", "vtk"):
    build("plain", {"SaveGroupsOfNodes": 1})
    gmsh.write(str(FOLDER / f"export.{suffix}"))
gmsh.finalize()
