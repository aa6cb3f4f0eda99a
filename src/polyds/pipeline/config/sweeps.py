"""The combinations of a sweep, and the meshes and folders that they have."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

from polyds.common.limits import MAX_SAMPLES, MAX_SOLUTIONS
from polyds.common.names import suggest
from polyds.pipeline.config.families import BaseFamily, GridFamily
from polyds.pipeline.config.models import Config
from polyds.pipeline.paths import variant
from polyds.pipeline.report.study_tables import TABLES
from polyds.problem.parameters import words_in

Values = dict[str, float]
# For each key of a family, the parameters in it.
Used = Mapping[str, set[str]]
_MOST_COMBINATIONS, _LONGEST_NAME = 10_000, 140


@dataclass(frozen=True)
class Case:
    """A level with one combination of the swept `parameters`. `mesh` names its mesh's files."""

    level: str
    mesh: str
    parameters: Values


@dataclass
class Cases:
    """What a config comes to.

    Attributes:
        files: for each family, the files that all of its meshes read.
        written: the families as they were written, if there are parameters.
        meshes: by family and name, the keys that make each mesh.
        cases: by study, family and the name of their folder.
    """

    files: dict[str, list[str]]
    written: dict[str, Any]
    meshes: dict[str, dict[str, dict[str, Any]]]
    cases: dict[str, dict[str, dict[str, Case]]] = field(default_factory=dict)

    def add(self, study: str, name: str, family: BaseFamily, swept: Values, own: Values) -> None:
        """A family's levels for one combination; `own` are the values that name their meshes."""
        cases = self.cases.setdefault(study, {}).setdefault(name, {})
        for level, keys in family.levels().items():
            self.meshes[name][variant(level, own)] = keys
            cases[variant(level, swept)] = Case(level, variant(level, own), swept)


def combinations(sweep: Mapping[str, list[float]]) -> list[Values]:
    """Without a sweep there is one, which is empty."""
    return [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]


def naming_values(family: BaseFamily, used: Used, swept: Values, defaults: Values) -> Values:
    """Those that make a mesh differ from the usual one of its level."""
    # A level is named by its n or its cells. But a list of rows goes by its position.
    by_position = isinstance(family, GridFamily) and len(family.rows or []) > 1
    keys = [key for key in used if by_position or key not in ("n", "cells")]
    names = set[str]().union(*(used[key] for key in keys))
    return {name: swept[name] for name in swept if name in names and swept[name] != defaults[name]}


def sweep_faults(config: Config, name: str, used: Mapping[str, Used]) -> Iterator[str]:
    study = config.studies[name]
    words = words_in([config.problem_of(name), study.answers, study.paths and study.paths.porosity])
    words = words.union(*(own for key in config.families_of(name) for own in used[key].values()))
    for key in study.sweep:
        if key not in config.parameters:
            hint = suggest(key, config.parameters) if config.parameters else ""
            yield f"sweep.{key}: is not under `parameters`. {hint}".strip()
        elif key not in words:
            yield f"sweep.{key}: neither the study's problem nor its meshes use this parameter"
        elif study.answers and key in TABLES["answers"].columns.split():
            yield f"sweep.{key}: is a column of answers.csv; give the parameter another name"
    if (count := prod(map(len, study.sweep.values()))) > _MOST_COMBINATIONS:
        yield f"sweep: has {count:,} combinations, over the limit of {_MOST_COMBINATIONS:,}"
    elif max(len(variant("", values)) for values in combinations(study.sweep)) > _LONGEST_NAME:
        yield f"sweep: as a folder's name, a combination is over {_LONGEST_NAME} characters"


def size_faults(config: Config) -> Iterator[str]:
    """Each key may be within its limit, and their product still be more than a run can hold."""
    total = 0
    for name, study in config.studies.items():
        factors = {
            "combinations": prod(map(len, study.sweep.values())),
            "levels": sum(len(config.meshes[own].levels()) for own in config.families_of(name)),
            "methods and orders": len(study.methods.runs()),
            "times or modes": len(study.kind.frames()) or 1,
        }
        count = prod(factors.values())
        parts = " × ".join(f"{size:,} {what}" for what, size in factors.items() if size > 1)
        points = len(study.probes) + sum(line.points for line in study.profiles.values())
        if total + count > MAX_SOLUTIONS:
            others = f", with {total:,} of the studies before it" * bool(total)
            yield (
                f"studies.{name}: asks for {count:,} solutions ({parts or 1}){others}; the limit "
                f"for a config is {MAX_SOLUTIONS:,}"
            )
            return
        if count * points > MAX_SAMPLES:
            yield (
                f"studies.{name}: asks for {count * points:,} rows of probes and profiles "
                f"({points:,} points in each of {count:,} solutions); the limit is {MAX_SAMPLES:,}"
            )
        total += count
