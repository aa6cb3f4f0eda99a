"""The ways to give a config, and configs that must be refused at once."""

import re
import time

import numpy as np
import pytest
from pipeline.running import forked_snakemake
from support import DATA

import polyds
from polyds.pipeline.config.loading import load_config

IMPORT = "from polyds.pipeline import workflow_file\n"
INCLUDE = "include: workflow_file()\n"
MODULE = "module fem:\n    snakefile: str(workflow_file())\n    {}\nuse rule * from fem as fem_*\n"
SHOW = "print('meshes:', [t for t in {}TARGETS if t.endswith('vtu')])\nrule all:\n    input: []\n"
LINE = "configfile: 'mine.yaml'\n"


def family(name, n=2):
    return f"meshes: {{{name}: {{generator: squares, n: {n}}}}}\n"


@pytest.fixture
def dry_run(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(family("default"))
    (tmp_path / "mine.yaml").write_text(family("1.10"))
    (tmp_path / "nested.yaml").write_text("samples: 3\nfem:\n  " + family("nested"))
    (tmp_path / "more.yaml").write_text(family("more"))

    def run(snakefile, *options):
        show = SHOW.format("fem." if "module" in snakefile else "")
        (tmp_path / "Snakefile").write_text(IMPORT + snakefile + show)
        status, output = forked_snakemake(tmp_path, "results/report.html", "-n", *options)
        assert "Traceback" not in output, output
        if status:
            return output
        return re.findall(r"meshes/(.*?)\.vtu", re.search(r"meshes: \[.*", output)[0])

    return run


@pytest.mark.parametrize(
    ("snakefile", "options", "meshes"),
    [
        (LINE + INCLUDE, [], ["1.10/2"]),
        (LINE + INCLUDE, ["--configfile", "more.yaml"], ["1.10/2", "more/2"]),
        ("configfile: 'nested.yaml'\n" + INCLUDE, [], ["default/2"]),
        ("configfile: 'more.yaml'\nconfig['meshes']['more']['n'] = 5\n" + INCLUDE, [], ["more/5"]),
        ("configfile: 'nested.yaml'\n" + MODULE.format("config: config['fem']"), [], ["nested/2"]),
        (LINE + MODULE.format("config: config"), [], ["1.10/2"]),
        (MODULE.format("config: {'config_file': 'mine.yaml'}"), [], ["1.10/2"]),
        (INCLUDE, ["--config", "config_file=more.yaml", "meshes={more: {n: 3}}"], ["more/3"]),
    ],
)
def test_the_config_that_is_named_is_run(dry_run, snakefile, options, meshes):
    assert dry_run(snakefile, *options) == meshes


@pytest.mark.parametrize(
    ("snakefile", "message"),
    [
        (INCLUDE + LINE, "move its `configfile:` line above"),
        (MODULE.format("prefix: 'sub'"), "cannot take a module's `prefix`"),
        (MODULE.format("config: {'meshes': {1.10: {}}}"), "put the name in quotes"),
    ],
)
def test_a_config_that_cannot_be_honoured_is_refused(dry_run, snakefile, message):
    assert message in dry_run(snakefile)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("deep_nesting", "deep_nesting.yaml: is nested deeper than the limit of 60"),
        ("cp1252", "cp1252.yaml, line 12: .* is not UTF-8"),
    ],
)
def test_files_that_snakemake_cannot_open(dry_run, name, message):
    assert re.search(
        message, dry_run(INCLUDE, "--config", f"config_file={DATA}/configs/{name}.yaml")
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nested_aliases", "line 4: the config is too large"),
        ("many_subdivisions", "line 6: studies.s.subdivisions: 32 .* 20,070,400 .* at most 20"),
    ],
)
def test_endless_configs_are_refused_at_once(name, message):
    start = time.process_time()
    with pytest.raises(polyds.ConfigError, match=message):
        load_config([DATA / f"configs/{name}.yaml"], {})
    assert time.process_time() - start < 2


def test_endless_smoothing_stops_with_seeds_at_their_centroids():
    config = load_config([DATA / "configs/endless_smoothing.yaml"], {})[0].meshes["g"]
    keys = config.model_dump(include={"iterations", "tolerance"})
    mesh = polyds.voronoi_mesh(cells=config.cells[0], short_edge_ratio=0, **keys)
    again = polyds.voronoi_mesh(seeds=mesh.centroids, short_edge_ratio=0)
    assert np.sort(again.areas) == pytest.approx(np.sort(mesh.areas), rel=1e-8)


def test_smoothing_that_never_settles_stops_too():
    density = "where(x < 0.4, 9, 1)"
    mesh = polyds.voronoi_mesh(cells=30, density=density, iterations=10**7, tolerance=0)
    assert mesh.areas.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["1.10", "007", "1e3", "+1", "True"])
def test_names_keep_their_written_text(tmp_path, name):
    text = f"""
    meshes: {{{name}: {{generator: file, files: '{DATA}/two_squares.off'}}}}
    problems:
      1.1: {{source: 1}}
      {name}:
        source: 2
        diffusion: {{cell_data: {name}}}
        boundary: [{{where: [{name}], name: {name}, dirichlet: 1.10}}]
    studies: {{s: {{problem: {name}, meshes: [{name}], methods: {{ds: 1}}}}}}
    """
    (tmp_path / "c.yaml").write_text(text)
    for overrides in ({}, {"studies": {"s": {"problem": name}}}):
        config = load_config([tmp_path / "c.yaml"], overrides)[0]
        assert config.families_of("s") == [name]
        assert config.problem_of("s") == {
            "source": 2,
            "diffusion": {"cell_data": name},
            "boundary": [{"where": [name], "name": name, "dirichlet": 1.1}],
        }
