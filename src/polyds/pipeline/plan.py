"""What a config asks of each rule: its inputs, the description of its job, and its needs.

Methods that take `w` get a job's wildcards from Snakemake.
"""

import re
from pathlib import Path
from typing import Any

from polyds.errors import ConfigError
from polyds.pipeline import paths, resources
from polyds.pipeline.config.loading import load_config
from polyds.pipeline.config.types import check_path
from polyds.pipeline.jobs import job_file
from polyds.pipeline.report.results import COLUMNS
from polyds.pipeline.resources import Needs
from polyds.problem.coefficients import raster_files

_DEFAULT_CONFIG = Path("config/config.yaml")
_SOLVE_KEYS = {"methods", "formulation", "lines", "s", "solver", "probes", "profiles"}


class Plan:
    def __init__(self, config_files: list[Path], overrides: dict[str, Any], home: Path) -> None:
        """With no `config_files`, the default is in the working directory, or else in `home`."""
        at_home = not config_files and not _DEFAULT_CONFIG.exists()
        files = config_files or [home / _DEFAULT_CONFIG if at_home else _DEFAULT_CONFIG]
        self.config, self._family_files = load_config(files, overrides, home if at_home else None)
        self.levels = {name: family.levels() for name, family in self.config.meshes.items()}
        self.studies = self.config.studies
        read = [file for key in self._all(self.levels) for file in self._mesh_files(*key)]
        for file in read + [file for study in self.studies for file in self._rasters(study)]:
            try:
                check_path(file)
            except ValueError as error:
                raise ConfigError(f"{files[-1]}: {error}; rename it") from None

    def _all(self, families: Any) -> list[tuple[str, str]]:
        return [(family, level) for family in families for level in self.levels[family]]

    def _of(self, study: str) -> list[tuple[str, str]]:
        return self._all(self.config.families_of(study))

    def _cells(self, w: Any) -> int:
        return resources.cell_count(self.levels[w.family][w.level])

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
            for run in self.runs(study) if options.vtk else []:
                files += [paths.solution(study, *key, run, "vtu") for key in self._of(study)]
                files += [
                    paths.collection(study, name, run) for name in self.config.families_of(study)
                ]
        return files

    # Meshes

    def _mesh_files(self, family: str, level: str) -> list[str]:
        keys = self.levels[family][level]
        return [keys["files"]] if keys["generator"] == "file" else self._family_files[family]

    def mesh_inputs(self, w: Any) -> list[str]:
        return self._mesh_files(w.family, w.level)

    def mesh_job(self, w: Any) -> str:
        keys = self.levels[w.family][w.level]
        description = {"family": w.family, "level": w.level, "mesh": keys}
        return job_file("generate_mesh", description, ("problem",) if "density" in keys else ())

    def mesh_needs(self, w: Any) -> Needs:
        return resources.for_meshing(self.levels[w.family][w.level])

    def measure_job(self, w: Any) -> str:
        description = dict(w.items()) | {"mesh": self.levels[w.family][w.level]}
        return job_file("measure_regularity", description)

    def level_needs(self, w: Any) -> Needs:
        return resources.for_reading(self._cells(w))

    def family_meshes(self, w: Any) -> list[str]:
        return [paths.mesh(w.family, level) for level in self.levels[w.family]]

    def family_job(self, w: Any) -> str:
        return job_file("draw_meshes", {"family": w.family, "levels": list(self.levels[w.family])})

    def family_needs(self, w: Any) -> Needs:
        return resources.for_reading(max(map(resources.cell_count, self.levels[w.family].values())))

    def regularity_inputs(self) -> list[str]:
        return [paths.regularity(*key) for key in self._all(self.levels)]

    def regularity_job(self) -> str:
        return job_file("tabulate_regularity", {"families": self._families(self.levels)})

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
        return raster_files(self.config.problem_of(study))

    def rasters(self, w: Any) -> list[str]:
        return self._rasters(w.study)

    def solutions(self, study: str, suffix: str) -> list[str]:
        """The patterns of a level's files, one for each method and order."""
        return [
            paths.solution("{study}", "{family}", "{level}", run, suffix)
            for run in self.runs(study)
        ]

    def solve_job(self, w: Any) -> str:
        description = dict(w.items()) | {
            "mesh": self.levels[w.family][w.level],
            "problem": self.config.problem_of(w.study),
            "options": self.studies[w.study].model_dump(include=_SOLVE_KEYS, by_alias=True),
            "runs": self.runs(w.study),
        }
        return job_file("solve_level", description)

    def solve_needs(self, w: Any) -> Needs:
        return resources.for_solving(self._cells(w), self.runs(w.study))

    def export_job(self, w: Any) -> str:
        options = {"runs": self.runs(w.study), "subdivisions": self.studies[w.study].subdivisions}
        return job_file("export_level", dict(w.items()) | options)

    def export_needs(self, w: Any) -> Needs:
        subdivisions = self.studies[w.study].subdivisions
        return resources.for_export(self._cells(w), self.runs(w.study), subdivisions)

    def collections(self, study: str) -> list[str]:
        return [paths.collection("{study}", "{family}", run) for run in self.runs(study)]

    def collection_inputs(self, w: Any) -> list[str]:
        levels, runs = self.levels[w.family], self.runs(w.study)
        return [
            paths.solution(w.study, w.family, level, run, "vtu") for level in levels for run in runs
        ]

    def collection_job(self, w: Any) -> str:
        options = {"runs": self.runs(w.study), "levels": list(self.levels[w.family])}
        return job_file("collect_levels", dict(w.items()) | options)

    # The report

    def _pictured_runs(self, study: str) -> list[tuple[str, int]]:
        """The highest order of each method."""
        return list(dict(sorted(self.runs(study))).items())

    def _pictured_levels(self, study: str) -> list[tuple[str, str]]:
        chosen = self.studies[study].pictures
        if chosen is True:
            return list(dict(self._of(study)).items())
        return [(family, level) for family, level in self._of(study) if level in (chosen or [])]

    def field_inputs(self, w: Any) -> list[str]:
        runs = self._pictured_runs(w.study)
        return [paths.solution(w.study, w.family, w.level, run, "npz") for run in runs]

    def field_job(self, w: Any) -> str:
        return job_file("draw_fields", dict(w.items()) | {"runs": self._pictured_runs(w.study)})

    def element_job(self, w: Any) -> str:
        return job_file(
            "draw_element", {"name": w.name, **self.config.elements[w.name].model_dump()}
        )

    @staticmethod
    def study_outputs(study: str) -> list[str]:
        files = [f"{table}.csv" for table in COLUMNS]
        files += ["convergence.tex", "convergence.png", "unknowns.png"]
        return [paths.of_study(study, file) for file in files]

    def study_inputs(self, w: Any) -> list[str]:
        return [paths.measures(w.study, *key) for key in self._of(w.study)]

    def _study(self, study: str) -> dict[str, Any]:
        families = self._families(self.config.families_of(study))
        if not self.studies[study].published:
            families = {name: family | {"published": None} for name, family in families.items()}
        return {"study": study, "families": families}

    def study_job(self, w: Any) -> str:
        return job_file("tabulate_study", self._study(w.study))

    def report_inputs(self) -> list[str]:
        files = [paths.REGULARITY_CSV, *map(paths.mesh_picture, self.levels)]
        files += map(paths.element_picture, self.config.elements)
        for study in self.studies:
            files += self.study_outputs(study)
            files += [paths.field_picture(study, *key) for key in self._pictured_levels(study)]
        return files

    def report_job(self) -> str:
        description = {
            "config": self.config.model_dump(mode="json", by_alias=True, exclude_unset=True),
            "families": self._families(self.levels),
            "studies": [
                self._study(name) | {"pictures": self._pictured_levels(name)}
                for name in self.studies
            ],
        }
        return job_file("write_report", description)
