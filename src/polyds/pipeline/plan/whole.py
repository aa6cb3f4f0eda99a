"""The whole plan, which adds the tasks for tables, pictures and the report."""

from pathlib import Path
from typing import Any

from polyds.errors import ConfigError
from polyds.pipeline import paths, resources
from polyds.pipeline.config.types import check_path
from polyds.pipeline.jobs import Task
from polyds.pipeline.plan.meshes import PICTURED_COMBINATIONS, named, once, outputs_of
from polyds.pipeline.plan.solves import SolvePlan
from polyds.pipeline.report.study_tables import TABLES
from polyds.pipeline.resources import Needs

_PICTURED_MODES = 12


class Plan(SolvePlan):
    def __init__(self, files: list[Path], overrides: dict[str, Any], home: Path | None) -> None:
        super().__init__(files, overrides, home)
        read = [file for key in self._all(self.levels) for file in self._mesh_files(*key)]
        for file in read + [file for study in self.studies for file in self._sources(study)]:
            try:
                check_path(file)
            except ValueError as error:
                raise ConfigError(f"{error}; rename it") from None
        # Listed now, so that a cluster job sees what its run started with.
        self._found = {study: _outputs_found(study) for study in self.studies}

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
            for names in list(groups.values())[:PICTURED_COMBINATIONS]:
                pictured += [(family, name) for name in (names[-1:] if chosen is True else names)]
        return pictured

    @once
    def field_picture(self, study: str, family: str, level: str) -> Task:
        where, runs = (study, family, level), self._pictured_runs(study)
        options, files = self.studies[study], [paths.solution(*where, run, "npz") for run in runs]
        if options.kind.series == "modes":
            count = min(len(options.kind.frames()), _PICTURED_MODES)
            files = paths.frames(paths.series(*where, runs[0], "modes"), count, "npz")
        description = named(*where) | {"solutions": files, "series": options.kind.series}
        description |= options.model_dump(include={"close_ups", "quantities"})
        needs = dict.fromkeys([*files, paths.measures(*where)], self.solve(*where))
        return Task("pictures.draw_fields", description, [paths.field_picture(*where)], needs)

    @once
    def last_mesh_picture(self, study: str, family: str, level: str) -> Task:
        where, runs = (study, family, level), [run for run in self.runs(study) if run[0] == "ds"]
        needs = {paths.solution(*where, run, "npz"): self.solve(*where) for run in runs}
        description = named(*where) | {"runs": runs}
        return Task(
            "pictures.draw_last_meshes", description, [paths.last_mesh_picture(*where)], needs
        )

    def picture_needs(self, w: Any) -> Needs:
        return resources.for_reading(self._solved_cells(w))

    @once
    def element_picture(self, name: str) -> Task:
        description = {"name": name, **self.config.elements[name].model_dump()}
        return Task("pictures.draw_element", description, [paths.element_picture(name)])

    @staticmethod
    def study_outputs(study: str) -> list[str]:
        files = [f"{name}.csv" for name, table in TABLES.items() if not table.key]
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

    @once
    def study_tables(self, study: str) -> Task:
        measures = outputs_of([self.solve(study, *key) for key in self._of(study)], ".json")
        return Task(
            "summaries.tabulate_study", self._study(study), self.study_outputs(study), measures
        )

    @staticmethod
    def table_outputs(name: str, study: str) -> list[str]:
        return [paths.of_study(study, f"{name}.{end}") for end in TABLES[name].suffixes.split()]

    @once
    def table(self, name: str, study: str) -> Task:
        outputs, measures = self.table_outputs(name, study), self.study_tables(study).needs
        return Task("summaries.tabulate", self._study(study) | {"name": name}, outputs, measures)

    def _unwanted(self, study: str, wanted: set[str]) -> list[str]:
        """The outputs of an earlier config. The times or modes of a run are named together."""
        # A solve removes the times and modes that its runs no longer have.
        series = {
            paths.series(study, *key, run, name)
            for key in self._of(study)
            for run in self.runs(study)
            for name in paths.SERIES
        }
        names, removed = [], set[str]()
        for path in (Path(file) for file in self._found[study] if file not in wanted):
            if not paths.is_frame(str(path)):
                names.append(str(path))
            elif f"{path.parent}.pvd" in series and str(path.with_suffix(".npz")) not in wanted:
                removed.add(f"{path.parent}.pvd")
            else:
                names.append(f"{path.parent}/*{path.suffix}")
        return [name for name in dict.fromkeys(names) if name not in removed]

    @once
    def report(self) -> Task:
        tables = [self.regularity_table(), *map(self.study_tables, self.studies)]
        pictures = [*map(self.mesh_picture, self.levels)]
        pictures += map(self.element_picture, self.config.elements)
        for study in self.studies:
            pictures += [self.field_picture(study, *key) for key in self._pictured_levels(study)]
            tables += [self.table(name, study) for name in self._own_tables(study)]
            if self.studies[study].adapt:
                pictures += [
                    self.last_mesh_picture(study, *key) for key in self._pictured_levels(study)
                ]
        # The page is made from the figures behind the tables.
        figures = {file: task for table in tables for file, task in table.needs.items()}
        needs = outputs_of(tables + pictures) | figures
        wanted = {*self.targets(), *outputs_of(list(needs.values()))}
        description = {
            "config": self.config.model_dump(mode="json", by_alias=True, exclude_unset=True)
            | ({"meshes": self._layout.written} if self._layout.written else {}),
            "families": self._families(self.levels),
            "studies": [
                self._study(name)
                | {
                    "pictures": self._pictured_levels(name),
                    "unwanted": self._unwanted(name, wanted),
                }
                for name in self.studies
            ],
            # A run that fails fills these in.
            "failures": [],
            "missing": [],
        }
        outputs = [paths.REPORT, paths.SUMMARY, paths.PROVENANCE]
        return Task("summaries.write_report", description, outputs, needs)


def _outputs_found(study: str) -> list[str]:
    """The files in a study's folder that polyds may have written, and not those of the user."""
    tables = [file for name in TABLES for file in Plan.table_outputs(name, study)]
    files = sorted(map(str, Path(paths.of_study(study, "")).rglob("*.*")))
    return [file for file in files if file in tables or paths.is_of_family(file)]
