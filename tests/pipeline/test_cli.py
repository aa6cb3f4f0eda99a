"""The commands for one-off work."""

import io
import json
import re
import shlex

import pytest
from support import DATA, ROOT

import polyds
from polyds.cli import main


@pytest.fixture
def polyds_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            main(shlex.split(line))
        except SystemExit as stop:
            assert stop.code == status
        else:
            assert status == 0
        return "".join(capsys.readouterr())

    return run


def test_help_and_version(polyds_command):
    assert polyds_command("--version") == f"polyds {polyds.__version__}\n"
    for command in ("init", "mesh", "check", "solve", "view", "schema"):
        assert f"usage: polyds {command}" in polyds_command(f"{command} --help")


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_stdout_that_is_not_utf_8(encoding, monkeypatch, tmp_path):
    def printed(*arguments):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        monkeypatch.setattr("sys.stdout", stream)
        main(arguments)
        return stream.buffer.getvalue()

    shipped = (ROOT / "workflow/schemas/config.schema.json").read_bytes()
    assert json.loads(printed("schema")) == json.loads(shipped)
    assert rb"\u03c3.off" in printed("mesh", str(tmp_path / "σ.off"), "--n", "2")


def test_mesh_check_and_solve(polyds_command, tmp_path):
    assert "sigma: min 0.355, mean 0.391" in polyds_command("mesh 'my mesh.off' --n 10")
    assert "needs no repair" in polyds_command("check 'my mesh.off'")
    output = polyds_command("solve 'my mesh.off' --exact 'sin(pi*x)*sin(pi*y)' -o s.npz")
    assert float(re.search(r"p_l2: (\S+)", output)[1]) == pytest.approx(1.991e-4, rel=3e-3)
    assert polyds.load_solution(tmp_path / "s.npz").dofs == 503


def test_a_problem_file_and_conversion(polyds_command, tmp_path):
    polyds_command(f"mesh m.vtu --from '{DATA}/two_squares.41.msh'")
    (tmp_path / "p.yaml").write_text(
        "boundary: [{where: inlet, dirichlet: 5}, {where: right, dirichlet: 0}]"
    )
    assert "flux through inlet: -0.2\n" in polyds_command(
        "solve m.vtu --problem p.yaml --method mixed_full"
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check none.off", "none.off: cannot be read"),
        ("mesh m.vtu", "give `cells` or `seeds`"),
        ("mesh m.stl --n 3", "cannot write '.stl'"),
        ("mesh m.vtu --cells 9 --domain 'POLYGON (('", "domain: .* not valid WKT"),
        ("mesh m.vtu --generator sqares --n 3", "Did you mean 'squares'"),
        ("mesh a.off --from a.off", "this is the input file"),
        ("mesh a.off/m.vtu --n 2", "a.off"),
        ("solve a.off --source z", "unknown symbol 'z'"),
        ("solve a.off --source 1 --order 12", "order 12"),
        ("solve a.off", "give --exact, --source or --problem"),
        ("view a.off --arrows", "need a solution"),
        ("init .", "Snakefile exists"),
    ],
)
def test_a_mistake_gives_a_message_and_changes_nothing(polyds_command, tmp_path, line, message):
    files = {"a.off": (DATA / "two_squares.off").read_text(), "Snakefile": "mine"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert re.match(f"polyds: error: .*{message}", polyds_command(line, status=1))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
