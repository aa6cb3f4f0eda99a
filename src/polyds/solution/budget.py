"""What enters and what leaves, by each rule, source and region, and what is left over."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.progress import warn
from polyds.discrete.outline import outline_of
from polyds.errors import ProblemError
from polyds.problem.boundary import Conductance, Resistance, assign_conditions
from polyds.solution.result import Result

CARRIED = {Resistance.kind: "across line", Conductance.kind: "along line"}


class Item(NamedTuple):
    """Rates, both positive. An edge or a cell counts on one side, by its net flow."""

    kind: str
    name: str
    inflow: float
    outflow: float

    def row(self) -> dict[str, str | float]:
        return self._asdict() | {"net": self.inflow - self.outflow}

    @staticmethod
    def of(kind: str, name: str, gains: Array) -> "Item":
        return Item(
            kind, name, float(gains[gains > 0].sum()), float(np.abs(gains[gains < 0]).sum())
        )


def budget(result: Result) -> list[Item]:
    """The last item is the "total", whose inflow less its outflow is what is left over.

    What is released from storage counts as inflow. What a line carries stays in the domain, so the
    total leaves it out.
    """
    return _with_total([*_through_edges(result), *_within_cells(result), *_carried(result)])


class Totals:
    """The budget's items, integrated over the time steps so far. They are amounts, not rates."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, str], Array] = {}
        self._is_known = True

    def add(self, weighted: Iterable[tuple[float, Result]]) -> None:
        """One step, as the weights and the results of a quadrature rule in time."""
        step: dict[tuple[str, str], Array] = {}
        try:
            for weight, result in weighted if self._is_known else []:
                for kind, name, *rates in budget(result)[:-1]:
                    step[kind, name] = step.get((kind, name), 0.0) + weight * np.array(rates)
        except ProblemError as error:
            # Within a step, p may be out of the coefficients' range, and the step still be good.
            warn(f"the budget has no totals from here on, since within a time step, {error}")
            self._is_known = False
        for key, amounts in step.items():
            # Some weights are negative, so where a flow turns round, a side may come out so too.
            self._sums[key] = self._sums.get(key, 0.0) + amounts - min(amounts.min(), 0.0)

    def items(self) -> list[Item]:
        items = [Item(*key, *amounts.tolist()) for key, amounts in self._sums.items()]
        return _with_total(items) if items and self._is_known else []


def _with_total(items: list[Item]) -> list[Item]:
    counted = [item for item in items if item.kind not in CARRIED.values()]
    inflow, outflow = sum(item.inflow for item in counted), sum(item.outflow for item in counted)
    return [*items, Item("total", "", float(inflow), float(outflow))]


def _through_edges(result: Result) -> Iterator[Item]:
    """By rule; each well or line that a rule takes has an item of its own."""
    mesh, bcs, gains = result.mesh, result.problem.bcs, -result.edge_fluxes
    outline = outline_of(mesh, result.problem)
    owners = assign_conditions(bcs, outline)
    names = {number: bc.name for number, bc in enumerate(bcs) if not bc.is_line}
    for name in dict.fromkeys(names.values()):
        own = np.isin(owners, [number for number in names if names[number] == name])
        is_all = own.all()
        for feature, kind in mesh.features.items():
            if (part := own & outline.named[feature]).any():
                yield Item.of("well" if kind == "well" else "line", feature, gains[part])
                own &= ~part
        if own.any():
            yield Item.of(
                "rule",
                "the rest" if name == "all" and not is_all and len(bcs) > 1 else name,
                gains[own],
            )


def _carried(result: Result) -> Iterator[Item]:
    """All that crosses each resistance, and the most that runs along each conductive line."""
    if result.line_flows is None:
        return
    bcs, flows = result.problem.bcs, np.abs(result.line_flows)
    outline = outline_of(result.mesh, result.problem)
    owners, parts = assign_conditions(bcs, outline), dict[tuple[str, str], Array]()
    for number, bc in enumerate(bcs):
        for where in bc.wheres if bc.is_line else []:
            own = (owners == number) & outline.select(where, bc.key)
            key = bc.kind, bc.label or str(where)
            parts[key] = parts.get(key, own) | own
    for (kind, name), own in parts.items():
        flow = float(flows[own].sum() if kind == Resistance.kind else flows[own].max(initial=0.0))
        yield Item(CARRIED[kind], name, flow, flow)


def _within_cells(result: Result) -> Iterator[Item]:
    mesh, equation, gains = result.mesh, result.equation, deepcopy(result.cell_gains)
    for point in result.problem.point_sources:
        rate = point.rate_at(equation.moment.time)
        gains["source"][mesh.locator(np.array([point.at]))] -= rate
        yield Item.of("point source", point.name, np.array([rate]))
    if all(field.constant == 0 for field in equation.source_fields):
        del gains["source"]
    regions = mesh.region_numbers().get("region", np.full(mesh.cell_count, -1))
    regions[regions < 0] = len(mesh.regions)
    names = [*mesh.regions, "the rest" if mesh.regions else "all"]
    for kind, own in gains.items():
        for number in np.unique(regions):
            yield Item.of(kind, names[number], own[regions == number])
