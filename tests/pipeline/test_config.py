"""Forms of a config that just work, and faults that are named."""

import json
import subprocess
import sys
from types import SimpleNamespace

import jsonschema
import pytest
import yaml
from support import DATA, ROOT

import polyds
from polyds import ConfigError
from polyds.pipeline.config.families import FileFamily, GridFamily, OwnFamily, VoronoiFamily
from polyds.pipeline.config.loading import load_config
from polyds.pipeline.config.models import json_schema
from polyds.pipeline.plan.whole import Plan

TEXT = """\
meshes:
  lloyd:
    generator: voronoi
    cells: [36]
    tolerance: 0.001
problems:
  sine: {exact: x**2}
studies:
  poisson:
    problem: sine
    methods: {ds: [2]}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load_text(text, encoding="utf-8", **overrides):
        (tmp_path / "my run.yaml").write_bytes(text.encode(encoding))
        return load_config(["my run.yaml"], overrides)[0]

    return load_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends(load, encoding):
    assert load(("# café\n" + TEXT).replace("\n", "\r\n"), encoding) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.001", "1e-3"),
        ("0.001", "'0.001'"),
        ("[36]", "36"),
        ("[36]", "[3.6e1]"),
        ("[2]", "2, mixed_full: null"),
        ("    problem:", "    meshes:\n    probes:\n    problem:"),
        ("    generator: voronoi", "    <<: {generator: voronoi, cells: 9}"),
        ("problems:", "elements:\nproblems:"),
        (TEXT, json.dumps(yaml.safe_load(TEXT), indent="\t")),
    ],
)
def test_other_spellings(load, old, new):
    assert load(TEXT.replace(old, new)).model_dump() == load(TEXT).model_dump()


@pytest.mark.parametrize("name", ["my_mesh-1.5", "on", "007", "a b", "é<&>"])
def test_names(load, name):
    assert list(load(TEXT.replace("lloyd", name)).meshes) == [name]


def test_numbers_arrive_as_text_from_the_command_line(load):
    family = load(TEXT, meshes={"lloyd": {"cells": ["9", "1e2"], "seed": "4"}}).meshes["lloyd"]
    assert (family.cells, family.seed, family.tolerance) == ([9, 100], 4, 0.001)
    with pytest.raises(ConfigError, match=r"^--config: meshes.lloyd.cells\[0\]: .*'many'"):
        load(TEXT, meshes={"lloyd": {"cells": ["many"]}})


OFF, OBJ = DATA / "two_squares.off", DATA / "two_squares.obj"
FAMILY = "generator: voronoi\n    cells: [36]\n    tolerance: 0.001"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cells:", "cels:", "line 4: meshes.lloyd.cels: unknown key. Did you mean 'cells'"),
        ("studies:", "study:", "line 8: study: unknown key. Did you mean 'studies'"),
        (
            "voronoi",
            "voronio",
            "line 3: meshes.lloyd.generator: .*'voronio'. Did you mean 'voronoi'",
        ),
        ("[36]", "[36, -1]", r"line 4: meshes.lloyd.cells\[1\]: -1 is out of range"),
        ("[36]", "[1e12]", "the limit is 10,000,000"),
        ("[36]", "true", "expected a number"),
        ("[36]", "[36, 36]", "36 is listed twice"),
        (
            "[2]",
            "[11]",
            r"line 11: studies.poisson.methods.ds\[0\]: 11 is out of range: the limit is 10",
        ),
        ("{ds:", "{sd:", "methods.sd: unknown key"),
        ("{ds: [2]}", "{}", "methods: name at least one"),
        ("x**2", "z**2", "line 7: problems.sine.exact: .*unknown symbol 'z'"),
        ("x**2", "atan2(y, x)", "put the formula in quotes"),
        ("x**2", "x, diffusion: [[1, 2], [2, 1]]", "problems.sine.diffusion: .*positive definite"),
        ("x**2", "x, diffusion: [1, 2]", "problems.sine.diffusion: expected a scalar or a 2×2"),
        ("x**2", "9**9**9", "over the limit"),
        (
            "x**2",
            "x, diffusion: {clay: 1}",
            "problems.sine.diffusion: family 'lloyd' has no region 'clay'",
        ),
        (
            "x**2",
            "x, boundary: {where: lef, flux: 0}",
            r"boundary\[0\].where: .*Did you mean 'left'",
        ),
        (
            "x**2",
            "x, diffusion: {raster: k.csv, extent: [0, 1, 0, 1]}",
            "raster: k.csv: cannot be read",
        ),
        (
            "problem: sine",
            "problem: sin",
            "line 10: studies.poisson.problem: .*Did you mean 'sine'",
        ),
        (
            "problem: sine",
            "problem: sine\n    meshes: loyd",
            "unknown family 'loyd'. Did you mean 'lloyd'",
        ),
        ("problem: sine", "problem: sine\n    lines: midpont", "Did you mean 'midpoint'"),
        ("problem: sine", "problem: sine\n    pictures: 37", "has no level '37'"),
        ("    problem: sine\n", "", "studies.poisson.problem: is missing"),
        (
            "x**2}\nstudies:\n  poisson:",
            "x, velocity: [1, 0]}\nstudies:\n  poisson:\n    solver: cg",
            "solver: .*cannot take `velocity`",
        ),
        (
            "tolerance: 0.001",
            "cells: 9",
            "line 5: meshes.lloyd.cells: duplicate key; it is also at .*line 4",
        ),
        (
            "tolerance: 0.001",
            "domain: POLYGON (0 0)",
            "line 5: meshes.lloyd.domain: .*not valid WKT",
        ),
        ("lloyd", "../up", "the name '../up' cannot be a folder"),
        ("lloyd", "a<b>", "Snakemake would take '<b>' for a placeholder"),
        ("lloyd", "Input", "keeps the folder 'input'"),
        ("poisson", "report.html", "ends like an output file"),
        ("  lloyd:", "  LLOYD: {generator: squares, n: 2}\n  lloyd:", "only in case"),
        (FAMILY, "generator: squares\n    n: 5000", "number of cells.* 10,000,000"),
        (FAMILY, f"generator: file\n    files: ['{OFF}', '{OBJ}']", "have the same stem"),
        (
            FAMILY,
            "generator: file\n    files: none.off",
            r"files\[0\]: there is no file 'none.off'",
        ),
        (FAMILY, "generator: nowhere:make\n    n: 2", "cannot import 'nowhere'"),
        (
            FAMILY,
            "generator: polyds.mesh.generate.voronoi_mesh:voronoi_msh\n    n: 2",
            "Did you mean 'voronoi_mesh'",
        ),
        (FAMILY, "generator: polyds:staggered_mesh\n    n: 2\n    twist: 1", "argument 'twist'"),
        ("    cells", "\tcells", "line 4: .*not tabs"),
        ("[36]", "&a [*a]", "refers to itself"),
        (TEXT, "", "is empty"),
    ],
)
def test_faults_name_the_file_the_key_and_the_value(load, old, new, message):
    with pytest.raises(ConfigError, match=f"^my run.yaml.*{message}"):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize("value", [3, "a", [1, 2]])
def test_your_own_generator_may_take_the_keys_of_other_families(value):
    keys = {key for model in (GridFamily, VoronoiFamily, FileFamily) for key in model.model_fields}
    own = dict.fromkeys(keys - OwnFamily.model_fields.keys(), value)
    # This function takes any keyword.
    family = {"generator": "argparse:Namespace", "n": 2} | own
    plan = Plan([], yaml.safe_load(TEXT) | {"meshes": {"own": family}}, None)
    assert plan.levels["own"]["2"].items() >= own.items()
    job = SimpleNamespace(study="poisson", family="own", level="2")
    assert plan.mesh_needs(job).threads == plan.solve_needs(job).threads == 1


def test_all_faults_are_listed_at_once(load):
    with pytest.raises(ConfigError, match=r"(?s)cels.*ds\[0\]"):
        load(TEXT.replace("cells", "cels").replace("[2]", "[0]"))


def test_a_users_file_is_never_where_the_run_writes(load, tmp_path):
    (tmp_path / "meshes/lloyd").mkdir(parents=True)
    (tmp_path / "meshes/lloyd/a.vtu").touch()
    with pytest.raises(ConfigError, match="move it to meshes/input/"):
        load(TEXT.replace(FAMILY, "generator: file\n    files: meshes/lloyd/a.vtu"))


def test_the_shipped_schema_is_current_and_strict():
    schema = (ROOT / "workflow/schemas/config.schema.json").read_text(encoding="utf-8")
    assert schema == json_schema(), "run: polyds schema > workflow/schemas/config.schema.json"
    validator = jsonschema.Draft202012Validator(json.loads(schema))
    for path in [*ROOT.glob("config/**/*.yaml"), ROOT / "workflow/starter/config.yaml"]:
        validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    for old, new in [("cells", "cels"), ("[2]", "11"), ("[36]", "0")]:
        assert not validator.is_valid(yaml.safe_load(TEXT.replace(old, new)))


def test_reading_a_config_loads_no_heavy_library():
    code = "import sys, pathlib, polyds.pipeline.startup as s"
    code += "; s.Plan([pathlib.Path('config/paper.yaml')], {}, None)"
    code += "; print({'numba', 'vtkmodules', 'pyvista', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


def test_triangles_count_twice_against_the_limit():
    with pytest.raises(ConfigError, match=r"number of cells: .* not 18000000"):
        Plan([], {"meshes": {"fine": {"generator": "distorted_triangles", "n": 3000}}}, None)
    with pytest.raises(polyds.MeshError, match=r"number of cells: .* not 18000000"):
        polyds.structured_mesh("triangles", 3000)
