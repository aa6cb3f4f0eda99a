"""Functions from points and from tables: their values, their ranges, and how files are read."""

import pickle
from datetime import date, datetime

import numpy as np
import pytest
from pytest import approx

from polyds import Problem, ProblemError
from polyds.problem.formulas.enclosure import enclose, may_jump
from polyds.problem.formulas.formula import Formula
from polyds.problem.parameters import with_parameters

POINTS = [[0, 1], [2, 5], [3, -1]]
STAGE = [[0, 12.5], [1.25, 12.75], [13, -0.5]]


def formula(text, **options):
    names = Problem(functions={"f": options}).names
    return Formula.parse(with_parameters(text, names), "key", "xytp")


def points_of(parameters=None, **options):
    problem = Problem(functions={"f": options}, parameters=parameters)
    return problem.arguments["functions"]["f"]["points"].tolist()


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return points_of(file=tmp_path / "t.csv", **{"unit": "d"} | options)

    return read


def test_values_and_slopes():
    x = np.array([-1, 0, 1, 2, 2.5, 3, 9])
    linear, steps = (formula("f(x)", points=POINTS, steps=steps) for steps in (False, True))
    assert linear(x, x).tolist() == [1, 1, 3, 5, 2, -1, -1]
    assert steps(x, x).tolist() == [1, 1, 1, 5, 5, -1, -1]
    assert linear.derivative(0)(x, x).tolist() == [0, 2, 2, -6, -6, 0, 0]
    assert steps.derivative(0).constant == linear.derivative(0).derivative(0).constant == 0
    assert formula("f(x^2)^2", points=POINTS).derivative(0)(x[2:3], x[2:3]) == approx(24)
    assert formula("f(1) + f(7)", points=POINTS).constant == 2
    assert np.isnan(formula("f(sqrt(x))", points=POINTS, steps=True)(x[:1], x[:1]))
    assert may_jump(steps.expression) and not may_jump(linear.expression)


def test_a_long_table_is_one_node_and_survives_a_pickle():
    found = formula("f(t)", points=np.arange(20_000).reshape(-1, 2)).expression
    assert len(found.args) == 1 and found.args[0].is_Symbol
    assert pickle.loads(pickle.dumps(found)) == found
    assert found != formula("f(t)", points=POINTS).expression


@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize("count", [1, 2, 7, 300])
def test_ranges_are_exact_and_roughness_bounds_the_gap_to_a_line(count, steps):
    rng = np.random.default_rng(count)
    points = np.c_[np.sort(rng.uniform(-1, 1, count)), rng.standard_normal(count)]
    function = formula("f(x)", points=points, steps=steps)
    ends = rng.uniform(-1.2, 1.2, (300, 1)) + 10 ** rng.uniform(-4, 0.3, (300, 1)) * [-1, 1]
    found = enclose(function.expression, ends, ends)
    for (a, b), low, high, rough in zip(ends, found.low, found.high, found.rough, strict=True):
        inside = points[(a < points[:, 0]) & (points[:, 0] < b), 0]
        x, middle = np.r_[a, inside, b], (a + b) / 2 + np.zeros(1)
        values, slope = function(x, x), function.derivative(0)(middle, middle)
        assert (low, high) == (values.min(), values.max())
        assert rough >= min(np.ptp(values - slope * x), np.ptp(values)) - 1e-9
        assert len(inside) or rough == 0


def test_roughness_passes_through_a_function():
    x = np.array([[0.0, 1.0]])
    assert enclose(formula("f(1 + (x > 0.5)/2)", points=POINTS).expression, x, x).rough >= 1
    assert enclose(formula("f(1/(x - 0.5))", points=POINTS).expression, x, x).rough == 6


def test_points_may_be_formulas_of_parameters_or_dates():
    assert points_of({"q": 3}, points=[[0, "q"], ["2*q", 1]]) == [[0, 3], [6, 1]]
    rows = [["2024-10-11", 1], [datetime(2024, 10, 12, 6), 2], [np.datetime64("2024-10-13"), 3]]
    assert points_of(points=rows, start=date(2024, 10, 10), unit="h") == [[24, 1], [54, 2], [72, 3]]


@pytest.mark.parametrize(
    "dates",
    [
        "2024-02-28|2024-02-29 06:00|2024-03-12",
        "2024/2/28 0:00|2024/2/29 6:00|2024/3/11 24:00",
        "2024-02-28T00:00:00Z|2024-02-29T07:30:00.0+01:30|2024-03-11 19:00 -0500",
        "28.02.2024|29.02.2024 06:00:00|12.03.2024",
        "28/02/24|29/02/24 06:00|12/03/24",
        "2/28/2024 12:00 AM|2/29/2024 6:00 AM|3/12/2024 12:00:00 AM",
        "28-Feb-24|29-FEB-24 06:00|12-Mar-24",
        "Feb 28, 2024|Thursday, February 29, 2024 6 am|March 12th, 2024",
        "28. Februar 2024|29 févr. 2024 06:00|12. März 2024",
        "20240228|202402290600|20240312",
    ],
)
def test_spellings_of_dates(read, dates):
    rows = [f'"{day}",{value}' for day, (_, value) in zip(dates.split("|"), STAGE, strict=True)]
    assert read("\n".join(rows)) == STAGE


DIVER = """Data file for DataLogger.
COMPANY    : ours
  Serial number   =12345
  Position;500125;5600250
3
Date/time;Pressure[cm];Temperature[°C]
2024/02/28 00:00:00;12,500;4,10
2024/02/29 06:00:00;12,750;4,20
2024/03/12 00:00:00;-0,500;
END OF DATA FILE OF DATALOGGER FOR WINDOWS
"""
CAMPBELL = """"TOA5","Station","CR1000","1234"
"TIMESTAMP","RECORD","Level"
"TS","RN","m"
"","","Smp"
"2024-02-28 00:00:00",0,12.5
"2024-02-28 12:00:00",1,"NAN"
"2024-02-29 06:00:00",2,12.75
"2024-03-12 00:00:00",3,-0.5
"""
HOBO = """"Plot Title: well 3"
"#","Date Time, GMT-05:00","Water Level, m","Coupler"
1,02/28/24 12:00:00 AM,12.5,
2,02/28/24 12:00:00 AM,,Logged
3,02/29/24 06:00:00 AM,12.75,
4,03/12/24 12:00:00 AM,-0.5,
"""
USGS = """# Data for site 0123, from 2024-02-28
agency_cd\tsite_no\tdatetime\t69928_00065\t69928_00065_cd
5s\t15s\t20d\t14n\t10s
USGS\t0123\t2024-02-28 00:00\t12.5\tA
USGS\t0123\t2024-02-29 06:00\t12.75\tP
USGS\t0123\t2024-03-12 00:00\t-0.5\tP
"""
APART = "2024-02-28 00:00 12.5\n2024-02-29 06:00 12.75\n2024-03-12 00:00 -0.5\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (DIVER, {"encoding": "cp1252"}),
        (DIVER, {"encoding": "utf-16", "value": "pressure"}),
        (CAMPBELL, {"value": "Level"}),
        (CAMPBELL + CAMPBELL.partition('"2024')[0], {"value": 3}),
        (HOBO, {}),
        (HOBO, {"argument": "Date Time", "value": "Water Level"}),
        (USGS, {"argument": "datetime", "value": "69928_00065"}),
        (APART, {}),
        ("# date level\n" + APART, {"argument": "date", "value": "level"}),
        ("Date,Time,Höhe\n" + APART.replace(" ", ","), {"encoding": "cp1252", "value": "Höhe"}),
        (",t,h\r\n0,0,12.5\r\n1,1.25,12.75\r\n2,13,-0.5\r\n,,\r\n", {"encoding": "utf-8-sig"}),
        ("t h\n0 12,5\n1 -\n1,25 12,75 # moved\n#2 3\n13 -0,5\nTotal 24,75\n", {}),
        ("h;t\n12,5;0\n#N/A;1\n12,75;1,25\n-0,5;13\n;14\n", {"argument": "t"}),
    ],
)
def test_tables_as_they_are_saved(read, text, options):
    assert read(text, **options) == STAGE


def test_dates_count_from_the_start_in_the_unit(read):
    text = "01.03.2024;\n02.03.2024;10,250\n03.03.2024;1.200,5\n"
    assert read(text, unit="min") == [[1440, 10.25], [2880, 1200.5]]
    assert read(text, start="2024-03-02 12:00", unit="s")[0] == [-43200, 10.25]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("d,h\n01/01/2024,1\n01/02/2024,2", {}, "line 3: .*ambiguous.* 2024-02-01 or 2024-01-02"),
        ("24-03-01,1\n24-03-02,2", {}, "line 1: .*ambiguous"),
        ("13/01/2024,1\n01/14/2024,2", {}, "line 2: .* in another order"),
        ("d,h\n2023-02-29,1\n2023-03-01,2", {}, "line 2: '2023-02-29' does not exist"),
        ("2024-03-01,1\n2024-03-02,1\nsoon,2\n2024-03-04,1", {}, "line 3: 'soon' is not a date"),
        ("2024-03-01 00:00Z,1\n2024-03-02 00:00,1", {}, "line 2: .* only one has a zone"),
        ("2024-03-01,1\n2024-03-02,1", {"unit": None}, "give the `unit`"),
        ("t,h\n0,1\n\n1,2\n1,3", {}, "line 5: the argument '1' repeats that of line 4"),
        ("2024-03-02,1\n2024-03-01,2", {}, "line 2: .* goes back from '2024-03-02' in line 1"),
        ("t,h\nO,1\n1,2\n2,3", {}, "line 2, column 1 .*'O' is not"),
        ("t,h\n0,1\n1,2\nl2,3", {}, "line 4, column 1 .*'l2' is not"),
        ("t,h\n0,<1\n1,2\n2,3", {}, "line 2, column 2 .*'<1' is not"),
        ("t,h\n0,1\n,2\n2,3", {}, "line 3, column 1 .* is empty"),
        ("d,h\n2024-03-01,1,5\n2024-03-02,2,5", {}, "line 2 has 3 fields"),
        ("t a b\n0 1 2\n1 5\n2 3 4", {}, "line 3 has 2 fields"),
        ("0;750\n1;1.500", {}, "line 2: in '1.500' the point could"),
        ('0,750\n1,"1,500"', {}, "line 2: in '1,500' the comma could"),
        ("0,1.5\n1,-9999\n2,2", {}, "line 2: -9999 looks like a mark"),
        ("t,level\n0,1", {"value": "levl"}, "no column 'levl'.* Did you mean 'level'"),
        ("t,h (m),h (ft)\n0,1,3", {"value": "h"}, "fits column 2 .* and column 3"),
        ("t,h,q\n0,,1\n1,,2", {}, r"column 2 \('h'\) holds no values"),
        ("0,1\n1,2", {"start": "2024-03-01"}, "`start` is for dates"),
        ("PK\x03\x04", {}, "save it as CSV"),
        ("", {}, "has no row"),
    ],
)
def test_doubtful_tables_are_refused_with_the_row(read, text, options, message):
    with pytest.raises(ProblemError, match=f"^functions.f.file: .*t.csv: .*{message}"):
        read(text, **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"functions": {"sin": {"points": POINTS}}}, "functions.sin: is a function"),
        ({"parameters": {"f": 1}}, "functions.f: is a parameter too"),
        ({"functions": {"f": POINTS}}, "functions.f: expected {points"),
        ({"functions": {"f": {"point": POINTS}}}, "Did you mean 'points'"),
        ({"functions": {"f": {"points": POINTS, "file": "a"}}}, "exactly one of"),
        ({"functions": {"f": {"file": "none.csv"}}}, "functions.f.file: none.csv: cannot be read"),
        ({"functions": {"f": {"file": "a", "unit": "day"}}}, "functions.f.unit: 'day' is not"),
        ({"functions": {"f": {"file": "a", "start": "1/2/2024"}}}, "f.start: .* is ambiguous"),
        ({"functions": {"f": {"points": []}}}, "f.points: expected a list"),
        ({"functions": {"f": {"points": [[0, 1], [2]]}}}, r"f.points: row 2: expected \["),
        ({"functions": {"f": {"points": [[0, 1], [1, np.nan]]}}}, "f.points: row 2: .*NaN"),
        ({"functions": {"f": {"points": [[0, 1], [0, 2]]}}}, "row 2: .* repeats that of row 1"),
        ({"source": "2*f"}, r"source: .*give it an argument, as in f\(t\)"),
        ({"source": "f(x, y)"}, "f takes 1 argument, not 2"),
        ({"source": "ff(x)"}, "unknown function 'ff'. Did you mean 'f'"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(ProblemError, match=message):
        Problem(**{"functions": {"f": {"points": POINTS}}} | keys)
