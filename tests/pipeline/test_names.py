"""A name may hold any character, but none that a terminal obeys may reach it."""

import pytest
from pipeline.running import plan_of, run_here

import polyds
from polyds.cli import main
from polyds.errors import ConfigError

CONFIG = r"""
meshes: {grid: {generator: squares, n: 2}}
problems: {one: {source: 1, boundary: {where: all, dirichlet: 0, name: "\e[2Jrim"}}}
studies:
  one:
    problem: one
    methods: {ds: 1}
    pictures: false
    probes: {"two\nlines\a": [0.5, 0.5], "\x9bfar": [2, 2]}
    quantities: {p: {name: "\rhead"}}
"""


def is_plain(text):
    return text.replace("\n", "").isprintable()


def test_in_the_summary_and_the_logs(tmp_path):
    results = run_here(tmp_path, CONFIG)
    summary = (results / "summary.txt").read_bytes().decode()
    assert all(name in summary for name in (r"\x1b[2Jrim", r"two\nlines\x07", r"probe \x9bfar"))
    logs = [file.read_bytes().decode() for file in results.rglob("*.log")]
    assert all(map(is_plain, [summary, *logs]))


@pytest.mark.parametrize("fault", [("problem: one", r'problem: "\e[2J"'), ("grid:", r'"g\x9b":')])
def test_in_faults_of_the_config(tmp_path, fault):
    with pytest.raises(ConfigError, match=r"\\x[19]b") as caught:
        plan_of(tmp_path, CONFIG.replace(*fault))
    assert is_plain(str(caught.value))


def test_in_commands(tmp_path, capsys):
    mesh = polyds.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]], boundaries={"\x1b[2J": [[0, 1]]})
    polyds.write_mesh(file := str(tmp_path / "m.vtu"), mesh)
    for command in (["check", file], ["solve", file, "--source", "1", "--order", "3"]):
        main(command)
        output = "".join(capsys.readouterr())
        assert r"\x1b[2J" in output
        assert is_plain(output)
