"""The tasks that make, measure and picture meshes."""

from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

from polyds.io.formats.siblings import sibling_files
from polyds.pipeline import paths, resources
from polyds.pipeline.config.loading import load_config
from polyds.pipeline.jobs import Task
from polyds.pipeline.resources import Needs

# A sweep may have thousands of meshes and solutions.
PICTURED_COMBINATIONS = 6


def once(method: Callable[..., Task]) -> Callable[..., Task]:
    """Make each task once, so that a run sees one state of the user's files."""

    @wraps(method)
    def remembered(plan: "MeshPlan", *names: str) -> Task:
        if (method.__name__, *names) not in plan.tasks:
            plan.tasks[method.__name__, *names] = method(plan, *names)
        return plan.tasks[method.__name__, *names]

    return remembered


def outputs_of(tasks: Sequence[Task], suffix: str = "") -> dict[str, Task]:
    return {file: task for task in tasks for file in task.outputs if file.endswith(suffix)}


def named(study: str, family: str, level: str) -> dict[str, Any]:
    return {"study": study, "family": family, "level": level}


class MeshPlan:
    def __init__(self, files: list[Path], overrides: dict[str, Any], home: Path | None) -> None:
        """The arguments are those of `load_config`."""
        self.config, self._layout = load_config(files, overrides, home)
        # In a sweep, the wildcard `level` names a variant of a mesh, or a case of a study.
        self.levels, self._cases = self._layout.meshes, self._layout.cases
        self.studies = self.config.studies
        self.tasks: dict[tuple[str, ...], Task] = {}

    def _all(self, families: Any) -> list[tuple[str, str]]:
        return [(family, level) for family in families for level in self.levels[family]]

    def _of(self, study: str) -> list[tuple[str, str]]:
        return [(family, name) for family, cases in self._cases[study].items() for name in cases]

    def _cells(self, w: Any) -> int:
        name = self._cases[w.study][w.family][w.level].mesh if hasattr(w, "study") else w.level
        return resources.cell_count(self.levels[w.family][name])

    def _mesh_files(self, family: str, level: str) -> list[str]:
        keys = self.levels[family][level]
        if keys["generator"] != "file":
            return self._layout.files[family]
        return [keys["files"], *map(str, sibling_files(Path(keys["files"])))]

    @once
    def mesh(self, family: str, level: str) -> Task:
        keys = self.levels[family][level]
        return Task(
            "meshing.generate_mesh",
            {"family": family, "level": level, "mesh": keys},
            [paths.mesh(family, level), paths.mesh(family, level, "vtu")],
            sources=self._mesh_files(family, level),
        )

    def mesh_needs(self, w: Any) -> Needs:
        return resources.for_meshing(self.levels[w.family][w.level])

    @once
    def measure(self, family: str, level: str) -> Task:
        mesh = self.mesh(family, level)
        outputs = [paths.regularity(family, level)]
        return Task(
            "regularity.measure_regularity", mesh.description, outputs, outputs_of([mesh], ".npz")
        )

    def level_needs(self, w: Any) -> Needs:
        return resources.for_reading(self._cells(w))

    @once
    def mesh_picture(self, family: str) -> Task:
        most = max(len(self.config.meshes[family].levels()), PICTURED_COMBINATIONS)
        levels = list(self.levels[family])[:most]
        meshes = outputs_of([self.mesh(family, level) for level in levels], ".npz")
        description = {"family": family, "levels": levels}
        return Task("pictures.draw_meshes", description, [paths.mesh_picture(family)], meshes)

    def family_needs(self, w: Any) -> Needs:
        return resources.for_reading(max(map(resources.cell_count, self.levels[w.family].values())))

    @once
    def regularity_table(self) -> Task:
        return Task(
            "summaries.tabulate_regularity",
            {"families": self._families(self.levels)},
            [paths.REGULARITY_CSV, paths.REGULARITY_TEX],
            outputs_of([self.measure(*key) for key in self._all(self.levels)]),
        )

    def _families(self, names: Any) -> dict[str, Any]:
        return {
            name: {
                "levels": list(self.levels[name]),
                "published": self.config.meshes[name].published,
            }
            for name in names
        }
