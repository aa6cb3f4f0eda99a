"""The one place where a `where` is resolved to edges."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from polyds.common.arrays import SIDES, Array, format_point, length
from polyds.common.names import shorten, suggest
from polyds.errors import ProblemError
from polyds.problem.where.condition import Test, read_condition
from polyds.problem.where.edges import Edges
from polyds.problem.where.search import Switch, find_switches

_MOST_PLACES = 4
_FAULTS = {
    "inside": "switches inside an edge, at",
    "middle": "has another answer at the middle of an edge than on the rest of it, at",
    "unclear": "is too close to call, or switches too often, along the edge from",
}


class _Everywhere(str):
    """It reads as `all`, but takes the wells, the inner lines and the barriers too."""

    def __str__(self) -> str:
        return self


EVERYWHERE = _Everywhere("all")


class Between(str):
    """The name of the edges that two `regions` share."""

    regions: tuple[str, str]

    @staticmethod
    def parse(where: Any, key: str) -> Any:
        """A `where`, with such a name for each `{between: [a, b]}` in it."""
        if isinstance(where, list | tuple):
            return [Between.parse(item, key) for item in where]
        if not isinstance(where, Mapping):
            return where
        names = where.get("between") if len(where) == 1 else None
        if not (isinstance(names, list | tuple) and len({*map(str, names)}) == len(names) == 2):
            raise ProblemError(
                f"{key}: expected {{between: [a, b]}} with two regions, not {shorten(where)}"
            )
        between = Between("between {} and {}".format(*names))
        between.regions = str(names[0]), str(names[1])
        return between


@dataclass(frozen=True)
class Outline(Edges):
    """The edges on which rules can act: those of the boundary, and named ones inside the domain.

    Attributes:
        named: a mask for each name.
        is_inner: a mask of those with cells on both sides.
        on_axis: a mask of those on the axis of a body of revolution, which take no condition.

    `wheres` in its methods are the `where` of rules by their keys, of which the first match wins.
    """

    named: Mapping[str, Array]
    is_inner: Array
    on_axis: Array
    _conditions: dict[int, tuple[Any, Test, bool]] = field(default_factory=dict, init=False)

    @property
    def of_mesh(self) -> dict[str, Array]:
        """The masks of the mesh's own names."""
        return {name: own for name, own in self.named.items() if not isinstance(name, Between)}

    def select(self, where: Any, key: str) -> Array:
        """A mask of the edges that a side, a name, a condition or a list of them selects.

        A mask selects itself.

        A condition is tested at each edge's middle.
        """
        return self._test(where, key, np.arange(len(self)), np.zeros((len(self), 1)))[0]

    def switches(self, wheres: Mapping[str, Any]) -> list[Switch]:
        if not any(self._conditions_in(where) for where in wheres.values()):
            return []
        found = find_switches(self, [partial(self._test, w, key) for key, w in wheres.items()])
        return [switch for switch in found if not self.on_axis[switch.row]]

    def describe_switch(self, wheres: Mapping[str, Any], among: Array | None = None) -> str:
        """Where a condition does not hold on whole edges, of all or of a mask; empty if nowhere."""
        found = [s for s in self.switches(wheres) if s.kind != "at vertex"]
        found = [switch for switch in found if among is None or among[switch.row]]
        if not found:
            return ""
        first = found[0]
        alike = [s for s in found if (s.number, s.kind) == (first.number, first.kind)]
        places = ", ".join(format_point(switch.point) for switch in alike[:_MOST_PLACES])
        if len(alike) > _MOST_PLACES:
            places += f" and {len(alike) - _MOST_PLACES} more"
        return f"{list(wheres)[first.number]} {_FAULTS[first.kind]} {places}"

    def describe_untraced(self, wheres: Mapping[str, Any]) -> str:
        for key, where in wheres.items():
            if not all(self._read(item, key)[1] for item in self._conditions_in(where)):
                return f"{key} is a function that cannot be traced, and may switch inside an edge"
        return ""

    def _conditions_in(self, where: Any) -> list[Any]:
        if isinstance(where, list | tuple):
            return [found for item in where for found in self._conditions_in(item)]
        is_text = isinstance(where, str) and is_condition(where) and where not in self.named
        return [where] * (callable(where) or is_text)

    def _read(self, where: Any, key: str) -> tuple[Test, bool]:
        # By identity, as one text may have two sets of parameters. Keeping it keeps its id.
        if id(where) not in self._conditions:
            self._conditions[id(where)] = where, *read_condition(where, key, self)
        return self._conditions[id(where)][1:]

    def _test(self, where: Any, key: str, rows: Array, z: Array) -> tuple[Array, Array]:
        if isinstance(where, np.ndarray):
            surely = possibly = where[rows]
        elif isinstance(where, list | tuple):
            masks = [np.array(self._test(item, key, rows, z)) for item in where]
            surely, possibly = np.any([np.zeros((2, len(rows)), bool), *masks], axis=0)
        elif self._conditions_in(where):
            surely, possibly = np.array(self._read(where, key)[0](rows, z)) & self.exposed[rows]
        else:
            surely = possibly = self._by_name(str(where), key)[rows]
        return surely, possibly

    def _by_name(self, name: str, key: str) -> Array:
        if isinstance(name, _Everywhere):
            return np.ones(len(self), dtype=bool)
        if name in self.named:
            return self.named[name]
        if name == "all":
            return self.exposed
        if name in SIDES:
            axis, end = SIDES[name]
            offsets = np.abs(self.ends[:, :, axis] - self.bounds[end, axis]).max(axis=1)
            spans = np.abs(self.ends[:, 1, axis] - self.ends[:, 0, axis])
            along = spans < 0.5 * length(self.ends[:, 1] - self.ends[:, 0])
            return (offsets <= self.slack[axis]) & along & self.exposed
        valid = ["all", *SIDES, *self.named]
        raise ProblemError(f"{key}: the mesh has no boundary '{name}'. {suggest(name, valid)}")


def has_condition(where: Any) -> bool:
    items = where if isinstance(where, list | tuple) else [where]
    return any(callable(item) or is_condition(item) for item in items)


def is_condition(where: Any) -> bool:
    return not isinstance(where, Between) and any(mark in str(where) for mark in "<>=≤≥")
