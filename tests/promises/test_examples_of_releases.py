"""On the meshes that a release made for them, its examples give the tables that they gave."""

import json
import shutil

import numpy as np
import pytest
import yaml
from freeze import example_tables, header_of
from support import DATA, rows_of

from polyds.pipeline import paths
from polyds.pipeline.steps import meshing

RELEASE = DATA / "release_0.2.0"
EXAMPLES = RELEASE / "examples"
FILES = json.loads((RELEASE / "values.json").read_text(encoding="utf-8"))["examples"]
# Each is a share of the largest value in its column.
ROUNDING = 1e-8
# A bound is a small difference of two solutions, so their rounding counts for more in it.
ROUNDING_OF_BOUNDS = 1e-5
# Paths are integrated to a tolerance of their own.
OF_PATHS = 1e-3
# The tolerance is for one step, and the errors of the steps add up.
STEPS = 30
# Wording is no promise, and rounding chooses the place of an extreme on a level boundary.
NOT_COMPARED = {"reason", "x_at_min", "y_at_min", "x_at_max", "y_at_max"}
# What follows from the last mesh of an adaptive study, or is largest at a singular point of it.
OF_THE_LAST_MESH = {"cells", "h", "dofs", "mass_balance_max", "u_x", "u_y", "error"}
OF_THE_LAST_MESH |= {"relative_error", "bound", "energy_error", "effectivity"}
# Columns in one unit share a scale, since one of them may be zero but for rounding.
UNITS = [
    {"p", "p_min", "p_max", "p_mean"},
    {"u_x", "u_y"},
    {"flux", "low", "high"},
    {"inflow", "outflow", "net"},
]
NAMES = {"level", "order", "mixed_order", "path", "time"}


@pytest.mark.parametrize("name", FILES)
def test_an_example_gives_its_tables(name, tmp_path, monkeypatch):
    def stored_mesh(job, threads):
        where = job["family"], job["level"]
        shutil.copy(EXAMPLES / name / paths.mesh(*where), paths.mesh(*where))
        (tmp_path / paths.mesh(*where, "vtu")).touch()

    monkeypatch.setattr(meshing, "generate_mesh", stored_mesh)
    assert set(FILES[name]) <= set(example_tables(EXAMPLES, name, tmp_path))
    config = (tmp_path / f"config/examples/{name}.yaml").read_text(encoding="utf-8")
    studies = yaml.safe_load(config)["studies"]
    tables = sorted((EXAMPLES / name).glob("results/**/*.csv"))
    assert len(tables) > 8
    for table in tables:
        ours, columns = tmp_path / table.relative_to(EXAMPLES / name), header_of(table)
        assert [column for column in header_of(ours) if column in columns] == columns
        study, old, new = studies.get(table.parent.name, {}), rows_of(table), rows_of(ours)
        if "adapt" in study:
            compare_adapted(table, old, new, study["adapt"]["tolerance"])
        elif "times" in study:
            compare(table, old, new, STEPS * study["time_tolerance"])
        else:
            shares = {"bounds": ROUNDING_OF_BOUNDS, "paths": OF_PATHS}
            compare(table, old, new, shares.get(table.stem, ROUNDING))


def compare_adapted(table, old, new, tolerance):
    """Refinement may take another way, but to the same accuracy and with the same proof."""
    if table.stem == "adaptation":
        old, new = last_steps(old), last_steps(new)
        assert all(float(row["relative_bound"]) <= tolerance for row in new)
        compare(table, old, new, 0, {*OF_THE_LAST_MESH, "step", "relative_bound"})
        return
    # Each of the two runs is within the tolerance, though in energy and not at every point.
    compare(table, old, new, 10 * tolerance, OF_THE_LAST_MESH)
    for before, now in zip(old, new, strict=True):
        if before.get("low"):
            assert float(now["low"]) <= float(before["high"])
            assert float(before["low"]) <= float(now["high"])
        if before.get("energy_error"):
            assert float(now["energy_error"]) <= float(now["bound"])


def last_steps(rows):
    following = [*rows[1:], {"step": "0"}]
    return [row for row, after in zip(rows, following, strict=True) if after["step"] == "0"]


def compare(table, old, new, share, ignored=frozenset()):
    """The same rows and text, and numbers that differ by this share of their scale."""
    assert len(new) == len(old), table
    for column in set(old[0] if old else ()) - NOT_COMPARED - ignored:
        kept = [k for k, row in enumerate(old) if not is_noise(row, column)]
        before, now = ([rows[k][column] for k in kept] for rows in (old, new))
        if column in NAMES or numbers(before) is None:
            assert now == before, (table, column)
        else:
            allowed = share * scale_of(table, old, column)
            expected = pytest.approx(numbers(before), rel=0, abs=allowed, nan_ok=True)
            assert numbers(now) == expected, (table, column)


def is_noise(row, column):
    """A ratio of errors that are themselves rounding."""
    return column in ("relative_error", "rate") and float(row["error"]) < ROUNDING


def numbers(cells):
    """NaN where a cell is empty; None for a column of text."""
    try:
        return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return None


def scale_of(table, rows, column):
    if column == "mass_balance_max":
        rows, column = rows_of(table.with_name("budget.csv")), "net"
    if column in ("x_end", "y_end"):
        return np.ptp(numbers([row[column] for row in rows]))
    alike = next((unit for unit in UNITS if column in unit), {column})
    values = numbers([row[key] for row in rows for key in alike if key in row])
    return np.nanmax(np.abs(values), initial=0)
