"""The tasks that solve and export."""

import re
from typing import Any

from polyds.pipeline import paths, resources
from polyds.pipeline.jobs import Task
from polyds.pipeline.plan.meshes import MeshPlan, named, once, outputs_of
from polyds.pipeline.report.study_tables import TABLES
from polyds.pipeline.resources import Needs
from polyds.problem.coefficients import raster_files
from polyds.problem.user_functions import function_files

# A solve gets every other key of its study, and runs again if one changes.
_NOT_FOR_SOLVING = {"problem", "meshes", "sweep", "times", "vtk", "subdivisions"}
_NOT_FOR_SOLVING |= {"pictures", "close_ups", "quantities", "published"}


class SolvePlan(MeshPlan):
    def _solved_cells(self, w: Any) -> int:
        return self.studies[w.study].kind.last_cells(self._cells(w))

    def _own_tables(self, study: str) -> list[str]:
        """Those that only some studies have."""
        return [name for name, own in TABLES.items() if getattr(self.studies[study], own.key, None)]

    def runs(self, study: str) -> list[tuple[str, int]]:
        return self.studies[study].methods.runs()

    def rule_name(self, verb: str, study: str) -> str:
        plain = re.sub(r"\W", "_", study, flags=re.ASCII)
        return f"{verb}_{plain}" + ("" if plain == study else f"_{list(self.studies).index(study)}")

    def _sources(self, study: str) -> list[str]:
        problem, traced = self.config.problem_of(study), self.studies[study].paths
        return raster_files([problem, traced and traced.porosity]) + function_files(problem)

    def _files(self, study: str, where: tuple[str, str, str], suffix: str) -> list[str]:
        kind, runs = self.studies[study].kind, self.runs(study)
        series = kind.series, len(kind.frames())
        files = [file for run in runs for file in paths.of_run(where, run, *series, suffix)]
        traced = self.studies[study].traced_runs if suffix == "vtu" else []
        return files + [paths.flow_paths(paths.solution(*where, run, "npz")) for run in traced]

    def solutions(self, study: str, suffix: str) -> list[str]:
        """The patterns of a level's files, for all methods and orders."""
        return self._files(study, ("{study}", "{family}", "{level}"), suffix)

    @once
    def solve(self, study: str, family: str, level: str) -> Task:
        where, runs = (study, family, level), self.runs(study)
        case, kind = self._cases[study][family][level], self.studies[study].kind
        options = self.studies[study].model_dump(exclude=_NOT_FOR_SOLVING, by_alias=True)
        options["has_time_tolerance"] = "time_tolerance" in self.studies[study].model_fields_set
        description = named(*where) | {
            "mesh": self.levels[family][case.mesh],
            "problem": self.config.problem_of(study, case.parameters),
            "kind": kind.name,
            "frames": kind.frames(),
            "options": options,
            "runs": runs,
        }
        if case.parameters:
            description["case"] = vars(case) | {"parameters": dict(sorted(case.parameters.items()))}
        outputs = [*self._files(study, where, "npz"), paths.measures(*where)]
        measure = self.measure(family, case.mesh)
        needs = measure.needs | outputs_of([measure])
        return Task("solving.solve_level", description, outputs, needs, self._sources(study))

    def solve_needs(self, w: Any) -> Needs:
        return self.studies[w.study].kind.needs(self._cells(w))

    @once
    def export(self, study: str, family: str, level: str) -> Task:
        where, options = (study, family, level), self.studies[study]
        series = {"series": options.kind.series, "frames": options.kind.frames()}
        return Task(
            "export.export_level",
            named(*where)
            | series
            | {"runs": self.runs(study), "subdivisions": options.subdivisions},
            self._files(study, where, "vtu"),
            outputs_of([self.solve(*where)], ".npz"),
        )

    def export_needs(self, w: Any) -> Needs:
        subdivisions = self.studies[w.study].subdivisions
        runs = self.runs(w.study) * (1 + len(self.studies[w.study].kind.frames()))
        return resources.for_export(self._solved_cells(w), runs, subdivisions)

    def collections(self, study: str) -> list[str]:
        return [paths.collection("{study}", "{family}", run) for run in self.runs(study)]

    @once
    def collection(self, study: str, family: str) -> Task:
        levels, runs = list(self._cases[study][family]), self.runs(study)
        return Task(
            "export.collect_levels",
            {"study": study, "family": family, "runs": runs, "levels": levels},
            [paths.collection(study, family, run) for run in runs],
            outputs_of([self.export(study, family, level) for level in levels]),
        )
