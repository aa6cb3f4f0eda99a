"""What a config asks of each rule: its task and its needs.

Methods that take `w` get a job's wildcards from Snakemake.
"""

import re
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

from polyds.errors import ConfigError
from polyds.io.formats.siblings import sibling_files
from polyds.pipeline import paths, resources
from polyds.pipeline.config.loading import load_config
from polyds.pipeline.config.types import check_path
from polyds.pipeline.jobs import Task
from polyds.pipeline.report.results import COLUMNS
from polyds.pipeline.resources import Needs
from polyds.problem.coefficients import raster_files

_PICTURED_MODES = 12
_SOLVE_KEYS = {
    "methods",
    "adapt",
    "time_tolerance",
    "formulation",
    "lines",
    "s",
    "solver",
    "split_bad_cells",
    "probes",
    "profiles",
}
# A sweep may have thousands of meshes and solutions.
_PICTURED_COMBINATIONS = 6


def _once(method: Callable[..., Task]) -> Callable[..., Task]:
    """Make each task once, so that a run sees one state of the user's files."""

    @wraps(method)
    def remembered(plan: "Plan", *names: str) -> Task:
        if (method.__name__, *names) not in plan.tasks:
            plan.tasks[method.__name__, *names] = method(plan, *names)
        return plan.tasks[method.__name__, *names]

    return remembered


def _outputs(tasks: Sequence[Task], suffix: str = "") -> dict[str, Task]:
    return {file: task for task in tasks for file in task.outputs if file.endswith(suffix)}


def _named(study: str, family: str, level: str) -> dict[str, Any]:
    return {"study": study, "family": family, "level": level}


class Plan:
    def __init__(self, files: list[Path], overrides: dict[str, Any], home: Path | None) -> None:
        """The arguments are those of `load_config`."""
        self.config, self._layout = load_config(files, overrides, home)
        # In a sweep, the wildcard `level` names a variant of a mesh, or a case of a study.
        self.levels, self._cases = self._layout.meshes, self._layout.cases
        self.studies = self.config.studies
        self.tasks: dict[tuple[str, ...], Task] = {}
        read = [file for key in self._all(self.levels) for file in self._mesh_files(*key)]
        for file in read + [file for study in self.studies for file in self._rasters(study)]:
            try:
                check_path(file)
            except ValueError as error:
                raise ConfigError(f"{error}; rename it") from None

    def _all(self, families: Any) -> list[tuple[str, str]]:
        return [(family, level) for family in families for level in self.levels[family]]

    def _of(self, study: str) -> list[tuple[str, str]]:
        return [(family, name) for family, cases in self._cases[study].items() for name in cases]

    def _cells(self, w: Any) -> int:
        name = self._cases[w.study][w.family][w.level].mesh if hasattr(w, "study") else w.level
        return resources.cell_count(self.levels[w.family][name])

    def _adapted_cells(self, w: Any) -> dict[int, int]:
        """For each ds order; empty if the study does not adapt."""
        study = self.studies[w.study]
        return {
            order: resources.adapted_cells(self._cells(w), order, **study.adapt.model_dump())
            for order in study.methods.ds
            if study.adapt
        }

    def _solved_cells(self, w: Any) -> int:
        return max(self._adapted_cells(w).values(), default=self._cells(w))

    def runs(self, study: str) -> list[tuple[str, int]]:
        return self.studies[study].methods.runs()

    def rule_name(self, verb: str, study: str) -> str:
        plain = re.sub(r"\W", "_", study, flags=re.ASCII)
        return f"{verb}_{plain}" + ("" if plain == study else f"_{list(self.studies).index(study)}")

    def targets(self) -> list[str]:
        files = [paths.REPORT, paths.REGULARITY_CSV]
        files += [paths.mesh(*key, "vtu") for key in self._all(self.levels)]
        for study, options in self.studies.items():
            files += self.study_outputs(study)
            for key in self._of(study) if options.vtk else []:
                files += self._files(study, (study, *key), "vtu")
            for run in self.runs(study) if options.vtk else []:
                files += [
                    paths.collection(study, name, run) for name in self.config.families_of(study)
                ]
        return files

    # Meshes

    def _mesh_files(self, family: str, level: str) -> list[str]:
        keys = self.levels[family][level]
        if keys["generator"] != "file":
            return self._layout.files[family]
        return [keys["files"], *map(str, sibling_files(Path(keys["files"])))]

    @_once
    def mesh(self, family: str, level: str) -> Task:
        keys = self.levels[family][level]
        return Task(
            "generate_mesh",
            {"family": family, "level": level, "mesh": keys},
            [paths.mesh(family, level), paths.mesh(family, level, "vtu")],
            sources=self._mesh_files(family, level),
            more_code=("problem",) if "density" in keys else (),
        )

    def mesh_needs(self, w: Any) -> Needs:
        return resources.for_meshing(self.levels[w.family][w.level])

    @_once
    def measure(self, family: str, level: str) -> Task:
        mesh = self.mesh(family, level)
        outputs = [paths.regularity(family, level)]
        return Task("measure_regularity", mesh.description, outputs, _outputs([mesh], ".npz"))

    def level_needs(self, w: Any) -> Needs:
        return resources.for_reading(self._cells(w))

    @_once
    def mesh_picture(self, family: str) -> Task:
        most = max(len(self.config.meshes[family].levels()), _PICTURED_COMBINATIONS)
        levels = list(self.levels[family])[:most]
        meshes = _outputs([self.mesh(family, level) for level in levels], ".npz")
        description = {"family": family, "levels": levels}
        return Task("draw_meshes", description, [paths.mesh_picture(family)], meshes)

    def family_needs(self, w: Any) -> Needs:
        return resources.for_reading(max(map(resources.cell_count, self.levels[w.family].values())))

    @_once
    def regularity_table(self) -> Task:
        return Task(
            "tabulate_regularity",
            {"families": self._families(self.levels)},
            [paths.REGULARITY_CSV, paths.REGULARITY_TEX],
            _outputs([self.measure(*key) for key in self._all(self.levels)]),
        )

    def _families(self, names: Any) -> dict[str, Any]:
        return {
            name: {
                "levels": list(self.levels[name]),
                "published": self.config.meshes[name].published,
            }
            for name in names
        }

    # Solves

    def _rasters(self, study: str) -> list[str]:
        traced = self.studies[study].paths
        return raster_files([self.config.problem_of(study), traced and traced.porosity])

    def _files(self, study: str, where: tuple[str, str, str], suffix: str) -> list[str]:
        kind, count = self.studies[study].kind, len(self.studies[study].frames)
        runs = self.runs(study)
        files = [file for run in runs for file in paths.of_run(where, run, kind, count, suffix)]
        traced = self.studies[study].traced_runs if suffix == "vtu" else []
        return files + [paths.flow_paths(paths.solution(*where, run, "npz")) for run in traced]

    def solutions(self, study: str, suffix: str) -> list[str]:
        """The patterns of a level's files, for all methods and orders."""
        return self._files(study, ("{study}", "{family}", "{level}"), suffix)

    @_once
    def solve(self, study: str, family: str, level: str) -> Task:
        where, runs = (study, family, level), self.runs(study)
        case = self._cases[study][family][level]
        keys = _SOLVE_KEYS | ({"paths"} if self.studies[study].paths else set())
        description = _named(*where) | {
            "mesh": self.levels[family][case.mesh],
            "problem": self.config.problem_of(study, case.parameters),
            "kind": self.studies[study].kind,
            "frames": self.studies[study].frames,
            "options": self.studies[study].model_dump(include=keys, by_alias=True),
            "runs": runs,
        }
        if case.parameters:
            description["case"] = vars(case) | {"parameters": dict(sorted(case.parameters.items()))}
        outputs = [*self._files(study, where, "npz"), paths.measures(*where)]
        measure = self.measure(family, case.mesh)
        needs = measure.needs | _outputs([measure])
        return Task("solve_level", description, outputs, needs, self._rasters(study))

    def solve_needs(self, w: Any) -> Needs:
        if cells := self._adapted_cells(w):
            return resources.for_adapting(cells, self.runs(w.study))
        needs = resources.for_solving(self._cells(w), self.runs(w.study))
        if frames := self.studies[w.study].frames:
            return resources.for_series(needs, len(frames), self.studies[w.study].kind)
        return needs

    @_once
    def export(self, study: str, family: str, level: str) -> Task:
        where, options = (study, family, level), self.studies[study]
        series = {"kind": options.kind, "frames": options.frames}
        return Task(
            "export_level",
            _named(*where)
            | series
            | {"runs": self.runs(study), "subdivisions": options.subdivisions},
            self._files(study, where, "vtu"),
            _outputs([self.solve(*where)], ".npz"),
        )

    def export_needs(self, w: Any) -> Needs:
        subdivisions = self.studies[w.study].subdivisions
        runs = self.runs(w.study) * (1 + len(self.studies[w.study].frames))
        return resources.for_export(self._solved_cells(w), runs, subdivisions)

    def collections(self, study: str) -> list[str]:
        return [paths.collection("{study}", "{family}", run) for run in self.runs(study)]

    @_once
    def collection(self, study: str, family: str) -> Task:
        levels, runs = list(self._cases[study][family]), self.runs(study)
        return Task(
            "collect_levels",
            {"study": study, "family": family, "runs": runs, "levels": levels},
            [paths.collection(study, family, run) for run in runs],
            _outputs([self.export(study, family, level) for level in levels]),
        )

    # The report

    def _pictured_runs(self, study: str) -> list[tuple[str, int]]:
        """The highest order of each method."""
        return list(dict(sorted(self.runs(study))).items())

    def _pictured_levels(self, study: str) -> list[tuple[str, str]]:
        chosen, pictured = self.studies[study].pictures, []
        for family, cases in self._cases[study].items():
            groups: dict[str, list[str]] = {}
            for name, case in cases.items():
                if chosen is True or case.level in (chosen or []):
                    groups.setdefault(paths.described(case.parameters), []).append(name)
            for names in list(groups.values())[:_PICTURED_COMBINATIONS]:
                pictured += [(family, name) for name in (names[-1:] if chosen is True else names)]
        return pictured

    @_once
    def field_picture(self, study: str, family: str, level: str) -> Task:
        where, runs = (study, family, level), self._pictured_runs(study)
        options, files = self.studies[study], [paths.solution(*where, run, "npz") for run in runs]
        if options.eigenvalues:
            count = min(options.eigenvalues, _PICTURED_MODES)
            files = paths.frames(paths.series(*where, runs[0], "eigen"), count, "npz")
        description = _named(*where) | {"solutions": files, "kind": options.kind}
        description |= options.model_dump(include={"close_ups", "quantities"})
        needs = dict.fromkeys(files, self.solve(*where))
        return Task("draw_fields", description, [paths.field_picture(*where)], needs)

    @_once
    def last_mesh_picture(self, study: str, family: str, level: str) -> Task:
        where, runs = (study, family, level), [run for run in self.runs(study) if run[0] == "ds"]
        needs = {paths.solution(*where, run, "npz"): self.solve(*where) for run in runs}
        description = _named(*where) | {"runs": runs}
        return Task("draw_last_meshes", description, [paths.last_mesh_picture(*where)], needs)

    def picture_needs(self, w: Any) -> Needs:
        return resources.for_reading(self._solved_cells(w))

    @_once
    def element_picture(self, name: str) -> Task:
        description = {"name": name, **self.config.elements[name].model_dump()}
        return Task("draw_element", description, [paths.element_picture(name)])

    @staticmethod
    def study_outputs(study: str) -> list[str]:
        files = [f"{table}.csv" for table in COLUMNS]
        files += ["convergence.tex", "convergence.png", "unknowns.png"]
        return [paths.of_study(study, file) for file in files]

    def _study(self, study: str) -> dict[str, Any]:
        families = self._families(self.config.families_of(study))
        for name, cases in self._cases[study].items():
            families[name] |= {"levels": list(cases), "swept": list(self.studies[study].sweep)}
        if not self.studies[study].published:
            families = {name: family | {"published": None} for name, family in families.items()}
        quantities = self.studies[study].quantities.model_dump()
        return {"study": study, "families": families, "quantities": quantities}

    @_once
    def study_tables(self, study: str) -> Task:
        measures = _outputs([self.solve(study, *key) for key in self._of(study)], ".json")
        return Task("tabulate_study", self._study(study), self.study_outputs(study), measures)

    @staticmethod
    def adaptation_outputs(study: str) -> list[str]:
        return [paths.of_study(study, f"adaptation.{suffix}") for suffix in ("csv", "png")]

    @_once
    def adaptation_table(self, study: str) -> Task:
        outputs, measures = self.adaptation_outputs(study), self.study_tables(study).needs
        return Task("tabulate_adaptation", self._study(study), outputs, measures)

    @_once
    def eigenvalue_table(self, study: str) -> Task:
        outputs, measures = (
            [paths.of_study(study, "eigenvalues.csv")],
            self.study_tables(study).needs,
        )
        return Task("tabulate_eigenvalues", self._study(study), outputs, measures)

    @_once
    def path_table(self, study: str) -> Task:
        outputs, measures = [paths.of_study(study, "paths.csv")], self.study_tables(study).needs
        return Task("tabulate_paths", self._study(study), outputs, measures)

    @_once
    def report(self) -> Task:
        tables = [self.regularity_table(), *map(self.study_tables, self.studies)]
        pictures = [*map(self.mesh_picture, self.levels)]
        pictures += map(self.element_picture, self.config.elements)
        for study in self.studies:
            pictures += [self.field_picture(study, *key) for key in self._pictured_levels(study)]
            if self.studies[study].eigenvalues:
                tables.append(self.eigenvalue_table(study))
            if self.studies[study].paths:
                tables.append(self.path_table(study))
            if self.studies[study].adapt:
                tables.append(self.adaptation_table(study))
                pictures += [
                    self.last_mesh_picture(study, *key) for key in self._pictured_levels(study)
                ]
        # The page is made from the figures behind the tables.
        figures = {file: task for table in tables for file, task in table.needs.items()}
        description = {
            "config": self.config.model_dump(mode="json", by_alias=True, exclude_unset=True)
            | ({"meshes": self._layout.written} if self._layout.written else {}),
            "families": self._families(self.levels),
            "studies": [
                self._study(name) | {"pictures": self._pictured_levels(name)}
                for name in self.studies
            ],
        }
        outputs = [paths.REPORT, paths.SUMMARY, paths.PROVENANCE]
        return Task("write_report", description, outputs, _outputs(tables + pictures) | figures)
