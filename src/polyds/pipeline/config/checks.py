"""What the models cannot see: formulas, domains, files, and names that refer to each other.

Each fault is a message that starts with its key's path.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from polyds.common.arrays import SIDES
from polyds.common.limits import check_count, check_subdivisions
from polyds.common.names import suggest
from polyds.discrete.options import check_formulation, check_solver
from polyds.elements.shape import convex_polygon, serendipity_dimension
from polyds.errors import ElementError, MeshError, PolydsError, ProblemError
from polyds.geometry.domain import Description, Domain
from polyds.geometry.points import seed_points
from polyds.geometry.shapes import rectangle
from polyds.io.readers import check_suffix
from polyds.pipeline import paths, resources
from polyds.pipeline.config import plugins
from polyds.pipeline.config.families import FileFamily, GridFamily, OwnFamily, VoronoiFamily
from polyds.pipeline.config.models import Config, ElementPicture, Function, Study
from polyds.pipeline.config.types import check_name
from polyds.pipeline.studies.kinds import KINDS
from polyds.problem.answers import Part, Question, parse_answers
from polyds.problem.coefficients import parse_coefficient
from polyds.problem.formulas.formula import Formula
from polyds.problem.parameters import with_parameters
from polyds.problem.problem import Problem, check_traceable
from polyds.problem.user_functions import parse_functions


class Checker:
    """Checks a config whole, and completes `cells` for families that have `seeds`.

    Attributes:
        faults: the messages.
        files: for each family, the files that all of its levels read.
    """

    def __init__(self, config: Config, known: dict[str, Any]) -> None:
        """`known` keeps the families already checked, which the combinations of a sweep share."""
        self.faults: list[str] = []
        self.files: dict[str, list[str]] = {}
        self._config = config
        self._problems: dict[str, Problem] = {}
        self._domains: dict[str, Domain] = {}
        self._check_folders("meshes", config.meshes, paths.RESERVED_FAMILIES)
        self._check_folders("studies", config.studies, paths.RESERVED_STUDIES)
        for name, family in config.meshes.items():
            with self._under(f"meshes.{name}."):
                if (text := repr(family)) not in known:
                    domain = _domain_of(family)
                    known[text] = family, domain, _check_family(family, domain)
                config.meshes[name], domain, self.files[name] = known[text]
                self._domains |= {} if domain is None else {name: domain}
        self._names: dict[str, Any] = dict(config.parameters)
        self._check_functions()
        self._members: dict[str, list[str]] = {}
        for name in config.problems:
            with self._under(""):
                self._members[name] = config.chains.members(name)
        # Each comes after those that it rests on, so that a fault is listed only where it is.
        for name in sorted(self._members, key=lambda name: len(self._members[name])):
            if all(other in self._problems for other in self._members[name][1:]):
                with self._under(f"problems.{name}."):
                    self._add_problem(name)
        for name, study in config.studies.items():
            self.faults += [f"studies.{name}.{fault}" for fault in self._study_faults(name, study)]
        for name, element in config.elements.items():
            with self._under(f"elements.{name}."):
                _check_element(element)
        self._check_inputs_are_safe()

    def _check_functions(self) -> None:
        """One with a fault gives way to a constant, so that the fault is listed only once."""
        config = self._config
        for name, function in list(config.functions.items()):
            del config.functions[name]
            for own in (function, Function(points=[[0, 1]])):
                with self._under(""):
                    self._names |= parse_functions({name: own.model_dump()}, config.parameters)
                    config.functions[name] = own
                    break

    def _add_problem(self, name: str) -> None:
        """With all the parameters and functions, so that a misspelt one gets a suggestion."""
        keys = self._config.keys_of(name, more=[f"{own}()" for own in self._names])
        self._problems[name] = Problem(**keys)
        self._problems[name].check_for_any_mesh()

    def _check_inputs_are_safe(self) -> None:
        """Snakemake deletes an output before it makes it again, so none may be a user's file."""
        families = self._config.meshes
        for name, family in families.items():
            for file in plugins.named_files(getattr(family, "files", None)):
                folder = Path(file).resolve().parent
                if any(
                    folder == Path(paths.mesh(other, "")).resolve().parent for other in families
                ):
                    self.faults.append(
                        f"meshes.{name}.files: '{file}' is in a folder that this run writes; move "
                        "it to meshes/input/"
                    )

    @contextmanager
    def _under(self, prefix: str) -> Iterator[None]:
        try:
            yield
        except PolydsError as error:
            self.faults.append(f"{prefix}{error}")

    def _check_folders(self, section: str, names: Iterable[str], reserved: Iterable[str]) -> None:
        taken = {name: f"polyds keeps the folder '{name}' for another use" for name in reserved}
        for name in names:
            if name.lower() in taken:
                self.faults.append(f"{section}.{name}: {taken[name.lower()]}; choose another name")
            taken[name.lower()] = f"it differs from '{name}' only in case, which some disks ignore"

    def _study_faults(self, name: str, study: Study) -> Iterator[str]:
        config, families = self._config, self._config.families_of(name)
        if study.problem not in config.problems:
            hint = suggest(study.problem, config.problems)
            yield f"problem: unknown problem '{study.problem}'. {hint}"
        for family in families:
            if family not in config.meshes:
                yield f"meshes: unknown family '{family}'. {suggest(family, config.meshes)}"
        if not study.methods.runs():
            yield "methods: name at least one, as in {ds: [2, 3]}"
        yield from _clashes(study)
        known = {family: config.meshes[family] for family in families if family in config.meshes}
        if not study.sweep:
            yield from picture_faults(study, [k for f in known.values() for k in f.levels()])
        if study.paths:
            with self._under(f"studies.{name}.paths."):
                _check_porosity(with_parameters(study.paths.porosity, self._names))
        if study.vtk and study.subdivisions:
            # A file's cells are counted when it has been read.
            generated = [f for f in known.values() if isinstance(f, GridFamily | VoronoiFamily)]
            sides = [resources.side_count(k) for f in generated for k in f.levels().values()]
            with self._under(f"studies.{name}."):
                check_subdivisions(study.subdivisions, max(sides, default=1))
        questions: dict[str, Question] = {}
        with self._under(f"studies.{name}."):
            questions = parse_answers(study.answers, self._names)
        problem = self._problems.get(study.problem)
        if problem is None:
            return
        if study.paths:
            with self._under(f"studies.{name}."):
                check_traceable(problem)
        methods = study.methods
        mixed = study.adapt or study.answers or methods.mixed_full or methods.mixed_reduced
        with self._under(f"studies.{name}.solver: "):
            is_symmetric = problem.is_symmetric and not {"diffusion", "free_surface"} & {
                *problem.using("p")
            }
            check_solver(
                study.solver, is_symmetric and not (mixed and study.formulation == "conforming")
            )
        with self._under(f"studies.{name}.formulation: "):
            check_formulation(study.formulation, bool(study.times or problem.using("p")))
        with self._under(f"studies.{name}.{study.kind.at_fault.format(study.problem)}"):
            study.kind.check(problem)
        for family, model in known.items():
            if isinstance(model, GridFamily) or family in self._domains:
                self.faults += [
                    f"problems.{own}.{key}: family '{family}' has no {missing}"
                    for own in self._members[study.problem]
                    for key, missing in _missing_names(
                        self._problems[own], self._domains.get(family)
                    )
                ]
                for fault in _answer_faults(questions, problem, self._domains.get(family)):
                    yield fault.replace("the mesh has", f"family '{family}' has", 1)


def picture_faults(study: Study, levels: list[str]) -> Iterator[str]:
    for level in [] if isinstance(study.pictures, bool) else study.pictures:
        if level not in levels:
            hint = suggest(level, dict.fromkeys(levels))
            yield f"pictures: the study has no level '{level}'. {hint}"


def _check_porosity(porosity: Any) -> None:
    if parse_coefficient(porosity, "porosity", 0).variables:
        raise ProblemError("porosity: it cannot depend on t or p")
    if not isinstance(porosity, dict | list):
        constant = Formula.parse(porosity, "porosity").constant
        if constant is not None and constant <= 0:
            raise ProblemError(f"porosity: must be positive, not {constant:g}")


def _domain_of(family: Any) -> Domain | None:
    if not isinstance(family, VoronoiFamily):
        return None
    return Domain(Description(**{k.name: getattr(family, k.name) for k in fields(Description)}))


def _clashes(study: Study) -> Iterator[str]:
    """Keys of a study that do not go together."""
    kind = study.kind
    for key in dict.fromkeys(key for other in KINDS.values() for key in other.keys):
        if getattr(study, key) and key not in kind.keys:
            yield f"{key}: cannot be combined with `{kind.keys[0]}`; give each a study of its own"
    yield from kind.faults()
    if study.paths and kind.series:
        yield f"paths: cannot be combined with `{kind.keys[-1]}`; they need a steady flow"
    elif study.paths and not (
        study.adapt or study.methods.mixed_full or study.methods.mixed_reduced
    ):
        yield "paths: need a mixed solution; add one to `methods`, as in {mixed_full: 2}"
    if "time_tolerance" in study.model_fields_set and not study.times:
        yield "time_tolerance: needs `times`"


def _missing_names(problem: Problem, domain: Domain | None) -> Iterator[tuple[str, str]]:
    """A generated mesh has only the names of its domain, and a regular one has none."""
    regions, named = (domain.regions, domain.named) if domain else ({}, {})
    for key, name in problem.regions():
        if name not in regions:
            yield key, f"region '{name}'. {suggest(name, regions)}"
    for bc in problem.bcs:
        for name in bc.mesh_names:
            if name not in named:
                hint = suggest(name, ["all", *SIDES, *named])
                yield f"{bc.key}.where", f"boundary '{name}'. {hint}"


def _answer_faults(
    questions: dict[str, Question], problem: Problem, domain: Domain | None
) -> Iterator[str]:
    regions, named = (domain.regions, domain.named) if domain else ({}, {})
    for own in questions.values():
        try:
            if isinstance(own.subject, Part):
                own.subject.regions_among(regions, named, problem.bcs, f"{own.key}.{own.kind}")
        except ProblemError as error:
            yield str(error)


def _check_family(family: Any, domain: Domain | None) -> list[str]:
    files: list[str] = []
    if isinstance(family, GridFamily):
        rectangle(family.bounds, "bounds")
    elif domain is not None:
        files = _check_voronoi(family, domain)
    elif isinstance(family, FileFamily):
        _check_files(family.files)
    elif isinstance(family, OwnFamily):
        plugins.bind(plugins.load_generator(family.generator), next(iter(family.levels().values())))
        values = (family.model_extra or {}).values()
        return plugins.source_files(family.generator) + plugins.named_files(list(values))
    for keys in family.levels().values():
        if "files" not in keys:
            cells = resources.cell_count({"rows": 1} | keys)
            check_count(f"{'n' if 'n' in keys else 'cells'}: the number of cells", cells)
    return files


def _check_voronoi(family: VoronoiFamily, domain: Domain) -> list[str]:
    if family.density is not None:
        Formula.parse(family.density, "density")
    if family.seeds is None:
        return domain.reader.files
    count = len(seed_points(family.seeds))
    if family.cells not in (None, [count]):
        raise MeshError(f"cells: {family.cells} does not match the {count} seeds; leave it out")
    family.cells = [count]
    return domain.reader.files + ([family.seeds] if isinstance(family.seeds, str) else [])


def _check_files(files: list[str]) -> None:
    stems: dict[str, str] = {}
    for number, file in enumerate(files):
        path, key = Path(file), f"files[{number}]"
        try:
            check_suffix(file)
            check_name(path.stem)
        except ValueError as error:
            raise MeshError(f"{key}: {error}") from None
        if path.stem.lower() in stems:
            raise MeshError(
                f"{key}: '{file}' and '{stems[path.stem.lower()]}' have the same stem, which names "
                "the level; rename one, or put it in another family"
            )
        stems[path.stem.lower()] = file
        if not path.is_file():
            near = sorted(map(str, path.parent.iterdir())) if path.parent.is_dir() else []
            raise MeshError(
                f"{key}: there is no file '{file}' in {Path.cwd()}. {suggest(file, near)}"
            )


def _check_element(element: ElementPicture) -> None:
    count = serendipity_dimension(len(convex_polygon(element.vertices)), element.order)
    if max(element.nodes) >= count:
        raise ElementError(f"nodes: {max(element.nodes)} is out of range: there are {count} nodes")
