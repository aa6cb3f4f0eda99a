"""The report's answers and pictures, from steps that run in this process."""

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.text import Text
from pipeline.running import plan_of, run_here
from support import rows_of

import polyds
from polyds.errors import ConfigError
from polyds.pipeline.report.figures.drawing import png_of
from polyds.pipeline.report.figures.fields import Pictured, field_figure
from polyds.pipeline.report.names import Names
from polyds.solution.extremes import extremes
from polyds.solution.solution import result_of

ODD = r"=<b>$\oops{$ & 5%"
LOOKS = f"""
    close_ups: {{'{ODD}': [0, 0, 1, 0.5], far away: [7, 7, 8, 8]}}
    quantities: {{p: {{name: '{ODD}', unit: '{ODD}'}}, flux: {{name: discharge}}, length: '{ODD}'}}
"""
CONFIG = f"""
meshes:
  grid: {{generator: squares, n: 2, bounds: [0, 0, 2, 1]}}
problems:
  slab:
    diffusion: 3
    boundary: [{{where: left, dirichlet: 4}}, {{where: right, dirichlet: 0, name: '{ODD}'}}]
studies:
  flow:
    problem: slab
    methods: {{ds: [1, 2], mixed_full: 1}}
    probes: {{middle: [0.5, 0.3], lost: [9, 9]}}
    profiles: {{'{ODD}': {{from: [0, 0.4], to: [2, 0.4]}}}}"""
pytestmark = pytest.mark.xdist_group("report")


def run(folder, config):
    results = run_here(folder, config)
    return lambda file: (results / file).read_text(encoding="utf-8")


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def read(folder):
    return run(folder, CONFIG + LOOKS)


def test_the_summary_has_the_answers_and_the_warnings(read):
    """p = 4 − 2x, so the discharge is 6."""
    lines = lines_of(read("summary.txt"))
    assert "ds 2 mixed_full 1 true value within change from order 1" in lines
    assert any(line.startswith("left -6 -6 [-6.0") for line in lines)
    assert any(line.startswith("middle 3 3 ") for line in lines)
    assert "left 4 4" in lines
    assert "Warning for flow, grid/2: probe lost at (9, 9) is outside the mesh" in lines
    assert not any("balance" in line or line.startswith(("top", "all")) for line in lines)


def test_the_page_opens_with_the_answers(read):
    page = read("report.html")
    parts = [
        "probe lost",
        "true value within",
        "against distance",
        "left over",
        "the order",
        "σ is",
    ]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert "</th></tr>\n</table>" not in page


def test_names_and_units_stay_text(read, folder):
    assert f"{ODD} ({ODD}) on grid" in read("summary.txt")
    assert "<b>" not in read("report.html")
    assert r"=&lt;b&gt;$\oops{$ &amp; 5%" in read("report.html")
    latex = r"=\textless{}b\textgreater{}\$\textbackslash{}oops\{\$ \& 5\%"
    assert rf"\caption{{{latex} ({latex}) on the boundary}}" in read("flow/convergence.tex")
    assert f"'{ODD}" in {row["boundary"] for row in rows_of(folder / "results/flow/extremes.csv")}


def test_close_ups_and_names_rerun_no_solve(tmp_path):
    plain, named = (plan_of(tmp_path, CONFIG + more) for more in ("", LOOKS))
    where = "flow", "grid", "2"
    assert plain.solve(*where).receipt == named.solve(*where).receipt
    assert plain.field_picture(*where).receipt != named.field_picture(*where).receipt


@pytest.mark.parametrize("box", ["[0, 1, 0, 1]", "[0, 0, 1]", "[0, 0, .inf, 1]"])
def test_a_close_up_needs_an_area(tmp_path, box):
    with pytest.raises(ConfigError, match=r"studies\.flow\.close_ups\.tip"):
        plan_of(tmp_path, f"{CONFIG}\n    close_ups: {{tip: {box}}}")


def test_extremes_are_found_between_the_vertices_of_a_curve():
    mesh = polyds.voronoi_mesh({"circle": {"center": [0, 0], "radius": 1}}, 12)
    # p rises towards a point a third of the way along an edge.
    start, end = mesh.side_points(mesh.boundary_corners[:1], np.array([-1.0, 1.0]))[0][0]
    a, b = (2 * start + end) / np.hypot(*(2 * start + end))
    solution = polyds.solve(mesh, polyds.Problem(exact=f"{a} * x + {b} * y"), "ds", 6)
    (row,) = [row for row in extremes(result_of(solution)) if row["boundary"] == "all"]
    assert (row["p_min"], row["p_max"]) == pytest.approx((-1, 1), abs=2e-5)
    assert (row["x_at_max"], row["y_at_max"]) == pytest.approx((a, b), abs=5e-3)
    assert (mesh.points @ [a, b]).max() < 0.999


def first_panel(width, problem, paths=()):
    mesh = polyds.Mesh([[0, 0], [width, 0], [width, 1], [0, 1]], [[0, 1, 2, 3]])
    stored = Pictured(result_of(polyds.solve(mesh, problem, "mixed_full", 1)), {}, paths)
    figure = field_figure([stored], Names(), {})
    png_of(figure)
    return figure.axes[0]


def test_a_flow_net_is_made_of_squares_and_is_to_scale():
    rules = [{"where": "left", "dirichlet": 4, "name": "lake"}, {"where": "right", "dirichlet": 0}]
    axes = first_panel(2, polyds.Problem(diffusion=3, boundary=rules))
    heads, streams = (own for own in axes.collections if isinstance(own, ContourSet))
    x = sorted(path.vertices[:, 0].mean() for path in heads.get_paths())
    y = sorted(path.vertices[:, 1].mean() for path in streams.get_paths())
    assert [*np.diff(x), *np.diff(y)] == pytest.approx([0.25] * 8)
    assert axes.bbox.width / axes.bbox.height == pytest.approx(2)
    assert {"lake", "right"} <= {text.get_text() for text in axes.findobj(Text)}
    assert "scale" not in axes.get_title()


def test_a_stretched_picture_says_so_and_a_source_has_no_stream_lines():
    title = first_panel(32, polyds.Problem(source=1)).get_title()
    assert title == "p: mixed_full 1, not to scale: y × 2"


def test_a_sweep_and_its_paths_are_answers(tmp_path):
    """The discharge is 2k, and so is u; a path crosses the length of 2 in the time 1 / k."""
    config = CONFIG.replace("diffusion: 3", "diffusion: k").partition("    probes")[0]
    config += "    sweep: {k: [1, 4]}\n    paths: {from: [[0, 0.4]]}\n    pictures: false\n"
    read = run(tmp_path, config + "parameters: {k: 1}")
    lines = lines_of(read("summary.txt"))
    assert [line[:9] for line in lines if line.startswith(("1 -", "4 -"))] == [
        "1 -2 -2 2",
        "4 -8 -8 8",
    ]
    assert f"k = 4 {ODD} 1 0.25 0.25" in lines
    assert 'alt="outward flux against k"' in read("report.html")
