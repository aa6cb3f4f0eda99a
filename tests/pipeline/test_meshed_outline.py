"""A proof on a mesh that only approximates the given shapes says so."""

import json
import re
from contextlib import chdir

import numpy as np
import pytest
import shapely
from pipeline.running import make, plan_of
from support import DATA, circle

from polyds.pipeline import paths
from polyds.pipeline.steps import pictures
from polyds.pipeline.steps.meshing import make_mesh

ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
SQUARE = {"rectangle": [-2, -2, 2, 2]}
CURVED_FILE = {"generator": "file", "files": str(DATA / "meshes/curved/disc_triangles_2.msh")}


def voronoi(domain, **keys):
    return {"generator": "voronoi", "cells": 12, "iterations": 5, "domain": domain, **keys}


APPROXIMATE = {
    "simple": voronoi(np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]).tolist(), simplify=0.05),
    "chords": voronoi(circle(0, 0, 1), curved=False),
    "region": voronoi(SQUARE, regions={"disc": circle(0, 0, "r")}, curved=False),
    "corners": CURVED_FILE | {"curved": False},
    "drawing": voronoi({"file": str(DATA / "drawings/fit_spline.dxf")}),
    "gap": voronoi({"file": str(DATA / "outlines/sliver_gap.geojson")}),
}
EXACT = {
    "bores": voronoi({"file": str(DATA / "drawings/hatched.dxf")}),
    "circle": voronoi(circle(0, 0, 1)),
    "square": voronoi(SQUARE, simplify="auto", curved=False),
    "file": CURVED_FILE,
}


@pytest.fixture(scope="module")
def texts(tmp_path_factory):
    folder, methods = tmp_path_factory.mktemp("outlines"), {"ds": 1, "mixed_full": 1}
    on_chords = {"meshes": "chords", "pictures": False}
    config = {
        "parameters": {"r": 1},
        "meshes": APPROXIMATE | EXACT,
        "problems": {"torsion": {"source": 1}, "drift": {"source": 1, "velocity": [0.1, 0]}},
        "studies": {
            "proven": {"problem": "torsion", "methods": methods, "pictures": False},
            "swept": {"problem": "torsion", "methods": methods, "sweep": {"r": [0.5]}}
            | {"meshes": "region", "pictures": False},
            "adapted": {"problem": "torsion", "methods": {"ds": 2}, "adapt": {"tolerance": 0.1}}
            | on_chords,
            "estimated": {"problem": "drift", "methods": methods} | on_chords,
            "unbounded": {"problem": "torsion", "methods": {"ds": 1}} | on_chords,
        },
    }
    plan = plan_of(folder, json.dumps(config))
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        # The pictures of the meshes would take most of the time.
        patch.setattr(
            pictures,
            "draw_meshes",
            lambda job, _: (folder / paths.mesh_picture(job["family"])).touch(),
        )
        make(plan.report())
    return [(folder / file).read_text(encoding="utf-8") for file in (paths.SUMMARY, paths.REPORT)]


def test_the_summary_and_the_report_name_each_such_mesh_beside_its_proof(texts):
    for text in texts:
        answers = text.partition("</section>")[0]
        studies = dict(part.split(maxsplit=1) for part in re.split("Study ", answers)[1:])
        found = {
            name.removesuffix("</h2>"): dict(
                re.findall(r"On (\w+)/\S+, .* proven for the meshed outline(.*)", part)
            )
            for name, part in studies.items()
        }
        assert {name: list(own) for name, own in found.items()} == {
            "proven": list(APPROXIMATE),
            "swept": ["region"],
            "adapted": ["chords"],
            "estimated": [],
            "unbounded": [],
        }
        assert 0 < float(re.search(r"by up to (0\.\d+)", found["proven"]["simple"])[1]) <= 0.05
        assert "read as chords and arcs, up to" in found["proven"]["drawing"]


def distance_in_note(mesh):
    return float(re.search(r"up to about (\S+)", mesh.notes[-1])[1])


@pytest.mark.parametrize(
    "domain", [circle(0, 0, 1), {"intersection": [circle(0, 0, 1), {"rectangle": [-2, 0, 2, 2]}]}]
)
def test_the_distance_of_chords_is_the_largest_sagitta(domain):
    """The half disc's diameter has both ends on the circle, but is no chord of the outline."""
    mesh = make_mesh(**voronoi(domain, curved=False), reflect=[])
    x, y = np.cos(np.linspace(0, 2 * np.pi, 4001)), np.sin(np.linspace(0, 2 * np.pi, 4001))
    arc = shapely.points(x, y)[y >= mesh.points[:, 1].min()]
    gap = shapely.distance(arc, shapely.union_all(mesh.to_shapely())).max()
    assert distance_in_note(mesh) == pytest.approx(gap, rel=0.05)


def test_a_curve_that_bounds_nothing_gets_no_note():
    mesh = make_mesh(**voronoi({"union": [SQUARE, circle(0, 0, 1)]}, curved=False), reflect=[])
    assert not any("chords" in note for note in mesh.notes)
