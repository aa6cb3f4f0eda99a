"""Raster files: headers, labels and coordinates never become pixels."""

import shutil

import numpy as np
import pytest
from support import DATA, external

import polyds
from polyds import PolydsWarning, Problem, ProblemError
from polyds.problem.rasters.pixels import read_pixels

TABLES = DATA / "tables"
TABLE = [[1.5, 2.25, 1300.5], [4.5, 0.005, 6.75], [7.5, 8.5, 9.25]]
THROUGH = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
HEADER = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n"


def squares(xmin=0, **names):
    points = [(xmin + x, y) for y in range(4) for x in range(4)]
    cells = [[k, k + 1, k + 5, k + 4] for k in range(11) if k % 4 < 3]
    return polyds.Mesh(points, cells, **names)


def discharge(diffusion, mesh):
    """With a head of 1 over a square, it is the mean of layered conductivities."""
    return polyds.solve(mesh, Problem(diffusion=diffusion, boundary=THROUGH)).boundary_flux("right")


def from_text(tmp_path, text):
    (tmp_path / "k.txt").write_text(text)
    return read_pixels(tmp_path / "k.txt")[:2]


def test_the_header_gives_the_shape():
    assert discharge({"raster": TABLES / "wrapped.asc"}, squares()) == pytest.approx(34)


def test_the_header_gives_the_position():
    raster = {"raster": TABLES / "elsewhere.asc"}
    assert discharge(raster, squares(500)) == pytest.approx(34)
    assert discharge(raster | {"extent": [500, 503, 0, 3]}, squares(500)) == pytest.approx(34)
    with pytest.raises(ProblemError, match=r"from \(500, 0\) to \(503, 3\), does not cover"):
        discharge(raster, squares())
    with pytest.warns(PolydsWarning, match=r"extent: .* from \(500, 0\) to \(503, 3\)"):
        assert discharge(raster | {"extent": [0, 3, 0, 3]}, squares()) == pytest.approx(34)
    with pytest.raises(ProblemError, match=r"extent: .* gives no position"):
        Problem(diffusion={"raster": TABLES / "raster_rowlabels.csv"})


@pytest.mark.parametrize("key", ["diffusion", "source"])
def test_nodata_is_refused_where_a_cell_needs_it(key):
    raster, mesh = {"raster": TABLES / "nodata.asc"}, squares(regions={"corner": [2]})
    for value in (raster, {"corner": raster, "default": 1}):
        with pytest.raises(ProblemError, match=r"NODATA .* \(2.5, 0.5\) on row 3, column 3"):
            polyds.solve(mesh, Problem(**{key: value}))
    assert discharge({"corner": 1, "default": raster}, mesh) == pytest.approx(1)


def test_nodata_is_no_boundary_value():
    rule = {"where": "all", "dirichlet": {"raster": TABLES / "nodata.asc"}}
    with pytest.raises(ProblemError, match=r"boundary\[0\].dirichlet"):
        polyds.solve(squares(), Problem(boundary=[rule]))


def test_a_stored_solution_holds_the_grid_that_was_solved_with(tmp_path):
    file = shutil.copy(TABLES / "nodata.asc", tmp_path)
    problem = Problem(diffusion={"corner": 1, "default": {"raster": file}}, boundary=THROUGH)
    solution = polyds.solve(squares(regions={"corner": [2]}), problem)
    shutil.copy(TABLES / "elsewhere.asc", file)
    polyds.save_solution(tmp_path / "s.npz", solution)
    (tmp_path / "nodata.asc").unlink()
    loaded = polyds.load_solution(tmp_path / "s.npz")
    raster = loaded.problem.arguments["diffusion"]["default"]
    assert raster["extent"] == [0, 3, 0, 3]
    np.testing.assert_array_equal(raster["raster"], [[1, 1, 1], [1, 1, 1], [1, 1, np.nan]])
    assert loaded.boundary_flux("right") == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "extent"),
    [
        (HEADER + "1.5 2\n3 -9999", [0, 2, 0, 2]),
        (HEADER + "NODATA_value nan\n1,5 2 3\nnan", [0, 2, 0, 2]),
        (HEADER + "nodata_value -3.4028234663853e+38\n1.5,2\n3,-3.402823e38", [0, 2, 0, 2]),
        ("NROWS 2\nNCOLS 2\nXLLCENTER 1\nYLLCENTER 1\nDX 2\nDY 4\n1.5 2 3 -9999", [0, 4, -1, 7]),
        ("id;K;Northing;Easting\n1;3;10;1\n2;2;20;3\n3;1,5;20;1", [0, 4, 5, 25]),
        ("# x y k\n1 10 3\n3 20 2\n1 20 1.5", [0, 4, 5, 25]),
        ("y\\x,1,3\n10,3,nan\n20,1.5,2", [0, 4, 5, 25]),
        (",0,1\n0,1.5,2\n1,3,nan", None),
        ('"V1" "V2"\n"1" 1.5 2\n"2" 3 NaN', None),
        ("top,1.5,2\nbottom,3,nan", None),
    ],
)
def test_forms_of_one_raster(tmp_path, text, extent):
    pixels, found = from_text(tmp_path, text)
    np.testing.assert_array_equal(pixels, [[1.5, 2], [3, np.nan]])
    np.testing.assert_array_equal(found, extent)


def test_coordinates_and_labels_are_no_pixels():
    pixels, extent, _ = read_pixels(TABLES / "raster_xyz.csv")
    assert (pixels.tolist(), extent.tolist()) == (TABLE, [0, 1, 0, 1])
    assert read_pixels(TABLES / "raster_rowlabels.csv")[0].tolist() == TABLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((TABLES / "raster_numheader.csv").read_text(), "first row looks like column labels"),
        ((TABLES / "raster_empty_column.csv").read_text(), "the last column is empty"),
        ("1,5,5\n2,7,1\n3,4,4", "first column looks like row labels"),
        ("0 0 5\n1 0 6\n0 1 7\n1 1 8", "read as rows of x, y and a value"),
        ("\n".join(f"{k * k % 13} {k**3} 1" for k in range(9)), "looks like rows of x, y"),
        ("5,5\n,\n7,7", "line 2 is empty"),
        ("5 5\n7 -9999", "-9999 is taken as a value"),
    ],
)
def test_doubtful_tables_are_questioned(tmp_path, text, message):
    with pytest.warns(PolydsWarning, match=f"k.txt: .*{message}"):
        from_text(tmp_path, text)


@pytest.mark.parametrize("text", ["1 2\n3 4", "1 2 3\n4 5 6\n7 8 9", "1 1 1\n2 2 2\n3 3 3\n" * 4])
def test_plain_tables_are_not_questioned(tmp_path, text):
    assert from_text(tmp_path, text)[0].tolist() == np.loadtxt(tmp_path / "k.txt").tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((TABLES / "raster_thousands_points.csv").read_text(), "line 1: '1.300,5' groups"),
        (HEADER + "1 2 3", "has 3 values, but its header asks for 2 rows of 2"),
        (HEADER + "1 2\n3 4x", "row 2, column 2: '4x'"),
        (HEADER.replace("cellsize 1\n", "") + "1 2 3 4", "positive cellsize"),
        ("x,y,k\n0,0,1\n1,1,2\n2.4,0,3", "not evenly spaced"),
        ("x,y,k\n0,0,1\n1,1,2\n1,1,3", r"the point \(1, 1\) twice"),
        ("x,y,k,n\n0,0,1,1\n1,1,2,2", "one column of values"),
        ("a,b,row\n5,6,1\n7,8,2", "the column 'row' holds labels"),
        ("NA,NA\n1,2", "line 1, column 1: 'NA'"),
    ],
)
def test_bad_rasters_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"k.txt: .*{message}"):
        from_text(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "nodata", "extent"),
    [("k11.asc", 0, [0, 5000, 0, 10000]), ("hugo_site.asc", -9999, [0, 760, 0, 550])],
)
def test_real_grids(name, nodata, extent):
    pixels, found, _ = read_pixels(external(f"gis/{name}"))
    plain = np.loadtxt(external(f"gis/{name}"), skiprows=6)
    np.testing.assert_array_equal(pixels, np.where(plain == nodata, np.nan, plain))
    assert found.tolist() == extent


def test_blank_rows_and_columns_at_the_edge_get_a_warning(tmp_path):
    with pytest.warns(polyds.PolydsWarning, match="line 1 is empty"):
        read_pixels(TABLES / "top_empty.csv")
    for text, place in [("5,2\n4,7\n,\n", "line 3"), (",5,2\n,4,7\n", "the first column")]:
        (tmp_path / "k.csv").write_text(text)
        with pytest.warns(polyds.PolydsWarning, match=f"{place} is empty"):
            read_pixels(tmp_path / "k.csv")
