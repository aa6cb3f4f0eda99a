"""The tasks that solve and export."""

import re
from typing import Any

from polyds.pipeline import paths, resources
from polyds.pipeline.jobs import Task
from polyds.pipeline.plan.meshes import MeshPlan, named, once, outputs_of
from polyds.pipeline.resources import Needs
from polyds.problem.coefficients import raster_files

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


class SolvePlan(MeshPlan):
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

    @once
    def solve(self, study: str, family: str, level: str) -> Task:
        where, runs = (study, family, level), self.runs(study)
        case = self._cases[study][family][level]
        keys = _SOLVE_KEYS | ({"paths"} if self.studies[study].paths else set())
        description = named(*where) | {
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
        needs = measure.needs | outputs_of([measure])
        return Task("solve_level", description, outputs, needs, self._rasters(study))

    def solve_needs(self, w: Any) -> Needs:
        if cells := self._adapted_cells(w):
            return resources.for_adapting(cells, self.runs(w.study))
        needs = resources.for_solving(self._cells(w), self.runs(w.study))
        if frames := self.studies[w.study].frames:
            return resources.for_series(needs, len(frames), self.studies[w.study].kind)
        return needs

    @once
    def export(self, study: str, family: str, level: str) -> Task:
        where, options = (study, family, level), self.studies[study]
        series = {"kind": options.kind, "frames": options.frames}
        return Task(
            "export_level",
            named(*where)
            | series
            | {"runs": self.runs(study), "subdivisions": options.subdivisions},
            self._files(study, where, "vtu"),
            outputs_of([self.solve(*where)], ".npz"),
        )

    def export_needs(self, w: Any) -> Needs:
        subdivisions = self.studies[w.study].subdivisions
        runs = self.runs(w.study) * (1 + len(self.studies[w.study].frames))
        return resources.for_export(self._solved_cells(w), runs, subdivisions)

    def collections(self, study: str) -> list[str]:
        return [paths.collection("{study}", "{family}", run) for run in self.runs(study)]

    @once
    def collection(self, study: str, family: str) -> Task:
        levels, runs = list(self._cases[study][family]), self.runs(study)
        return Task(
            "collect_levels",
            {"study": study, "family": family, "runs": runs, "levels": levels},
            [paths.collection(study, family, run) for run in runs],
            outputs_of([self.export(study, family, level) for level in levels]),
        )
