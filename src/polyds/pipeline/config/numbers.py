"""The numbers of a mesh family that are written as formulas of parameters."""

import os
from collections.abc import Mapping
from typing import Any

from polyds.errors import ProblemError
from polyds.pipeline.config.families import KINDS, OwnFamily
from polyds.pipeline.config.types import whole
from polyds.problem.formulas.formula import Formula
from polyds.problem.parameters import with_parameters, words_in, written_out

_NUMBERS = {"n", "rows", "bounds", "distortion", "seed", "cells", "iterations", "tolerance"}
_NUMBERS |= {"short_edge_ratio", "simplify", "weld_tolerance"}
_BY_NAME = ("regions", "wells", "inner_lines", "barriers")
_OPERATIONS = ("union", "difference", "intersection")


class FamilyNumbers:
    """Works them out. Text counts as a formula only where a number belongs.

    Attributes:
        keys: the family, with numbers.
        used: for each of its keys, the parameters in it.
    """

    def __init__(self, family: Any, parameters: Mapping[str, float], key: str) -> None:
        self._parameters, self._seen = parameters, set[str]()
        self.keys, self.used = family, dict[str, set[str]]()
        if parameters and isinstance(family, dict):
            self.keys, is_own = {}, str(family.get("generator")) not in KINDS
            for name, value in family.items():
                self._seen = self.used[name] = set()
                if is_own and name not in OwnFamily.model_fields:
                    self.keys[name] = self._where_possible(value)
                else:
                    self.keys[name] = self._entry(name, value, f"{key}.{name}")

    def _entry(self, name: str, value: Any, key: str) -> Any:
        if name in _NUMBERS and (name, value) != ("simplify", "auto"):
            return self._numbers(value, key)
        if name == "density" and isinstance(value, str):
            self._formula(value, key, "xy")
            return written_out(value, self._parameters)
        if name in _BY_NAME and isinstance(value, dict):
            # Beside a file, the radius may be the name of an attribute.
            return {
                own: self._where_possible(item)
                if own == "radius" and isinstance(item, str)
                else self._shape(item, f"{key}.{own}")
                for own, item in value.items()
            }
        return self._shape(value, key) if name in ("domain", "seeds") else value

    def _shape(self, shape: Any, key: str) -> Any:
        """Text by itself is WKT, a file or a name."""
        if not isinstance(shape, dict):
            return self._numbers(shape, key) if isinstance(shape, list) else shape
        parts = dict(shape)
        for name, item in shape.items():
            if name in ("radius", "angle"):
                parts[name] = self._numbers(item, f"{key}.{name}")
            elif name in _OPERATIONS and isinstance(item, list):
                parts[name] = [self._shape(own, f"{key}.{name}[{i}]") for i, own in enumerate(item)]
            elif name != "properties":
                parts[name] = self._shape(item, f"{key}.{name}")
        return parts

    def _numbers(self, value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [self._numbers(item, f"{key}[{i}]") for i, item in enumerate(value)]
        if isinstance(value, str):
            return whole(float(self._formula(value, key, "").expression))
        return self._shape(value, key)

    def _where_possible(self, value: Any) -> Any:
        """For keys that may hold any text: only a valid formula of parameters is replaced."""
        if isinstance(value, dict):
            return {name: self._where_possible(item) for name, item in value.items()}
        if isinstance(value, list):
            return [self._where_possible(item) for item in value]
        # Unlike Path.is_file, this takes text of any length.
        if not words_in(value) & self._parameters.keys() or os.path.isfile(value):  # noqa: PTH113
            return value
        try:
            return self._numbers(value, "")
        except ProblemError:
            return value

    def _formula(self, text: str, key: str, variables: str) -> Formula:
        formula = Formula.parse(with_parameters(text, self._parameters), key, variables)
        self._seen |= words_in(text) & self._parameters.keys()
        return formula
