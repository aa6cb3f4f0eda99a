"""Seed and raster tables as spreadsheets save them."""

import pytest
from support import DATA

from polyds.common.number_tables import read_table
from polyds.geometry.points import seed_points


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0.5 1.25\n-2 1e-3\n", "utf-8"),
        ("0.5,1.25\r\n-2,0.001\r\n\r\n", "utf-8-sig"),
        ("x\ty\n0.5\t1.25\n-2\t1D-3", "utf-16"),
        ("Mesures de 2024\nx;y\n0,5;1,25\n-2;0,001\n;\n", "cp1252"),
        ('"x","y"\n"0,5","1,25"\n"-2","0,001"\n', "utf-8"),
        ("# perméabilité\n  0,5   1,25\n -2   0,001 # last\n", "latin-1"),
    ],
)
def test_ordinary_forms_give_the_same_numbers(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_table(tmp_path / "t.csv", ValueError).tolist() == [[0.5, 1.25], [-2, 0.001]]


def test_seed_columns_are_found_by_name(tmp_path):
    (tmp_path / "t.csv").write_text("well,Y,X\nnorth 1,0.2,0.7\n")
    assert seed_points(tmp_path / "t.csv").tolist() == [[0.7, 0.2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3\n4 5", "line 2 has 1 values"),
        ("1 2x\n3 4", "line 1, column 2: '2x'"),
        ("1;;2\n1;2;3", "line 1, column 2"),
        ("1,250;2\n3;4", "line 1: in '1,250' the comma"),
        ("1,2\n#DIV/0!,4\n5,6", "line 2, column 1: '#DIV/0!'"),
        ("only words", "holds no numbers"),
    ],
)
def test_doubtful_tables_are_refused_with_the_line(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=f"t.csv: {message}"):
        read_table(tmp_path / "t.csv", ValueError)


def test_seeds_by_easting_and_northing():
    assert seed_points(DATA / "tables" / "seeds_easting.csv").tolist() == [
        [500125.5, 5600250.25],
        [500750.5, 5600375.75],
        [500500.25, 5600875.5],
        [500250.75, 5600625.5],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Northing (m),Easting (m)\n0.2,0.7\n0.4,0.9",
        "POINT_X;POINT_Y;remark\n0,7;0,2;dry\n0,9;0,4;",
        '"x" "y"\n"1" 0.7 0.2\n"2" 0.9 0.4',
        "Wells\ny,x\nm,m\n0.2,0.7\n0.4,0.9",
        "# y x\n0.2 0.7\n0.4 0.9",
    ],
)
def test_other_names_of_seed_columns(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert seed_points(tmp_path / "t.csv").tolist() == [[0.7, 0.2], [0.9, 0.4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [("id,x\n1,5\n2,7", "named x and y, not id, x"), ("id,x,y\n1,5,\n2,7,", "line 2, column 3")],
)
def test_an_id_is_no_coordinate(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        seed_points(tmp_path / "t.csv")


def test_a_hash_in_a_name_is_no_comment():
    seeds = seed_points(DATA / "tables" / "seeds_hash.csv")
    assert seeds.tolist() == [[10, 20], [15, 70], [50, 30], [70, 90], [90, 10]]


@pytest.mark.parametrize(
    "text",
    [
        "Well #,x,y\nWell 2 #1,1,2\nWell # 2,3,4\n",
        'name,x,y\n"#1",1,2\n#left out,5,6\n"a, #2",3,4\n',
        "kind;id;x;y\nwell;#1;1;2\nwell;#2;3;4\n",
        "name x y\nW#1 1 2\nW 3 4 # moved, 5 m\n",
        "1,2 #first, 1 of 2\n3,4, # second, 2 of 2\n",
    ],
)
def test_names_and_comments_with_a_hash(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert seed_points(tmp_path / "t.csv").tolist() == [[1, 2], [3, 4]]


def test_a_first_row_that_cannot_be_read_is_no_title(tmp_path):
    with pytest.raises(ValueError, match=r"line 2: '1,200.5' groups thousands"):
        read_table(DATA / "tables" / "seeds_first_row_grouped.csv", ValueError, points=True)
    (tmp_path / "t.csv").write_text("name,x,y\nA,12 m,13 m\nB,1,2\n")
    with pytest.raises(ValueError, match="line 2, column 2"):
        read_table(tmp_path / "t.csv", ValueError, points=True)
