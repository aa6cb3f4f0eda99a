"""What a study calls its quantities, and the runs and cases that its rows belong to."""

from collections.abc import Mapping
from typing import Any

from polyds.pipeline.report.results import Row


class Names:
    """Labels from a study's `quantities`, each with its unit."""

    def __init__(self, quantities: Mapping[str, Any] | None = None) -> None:
        given = quantities or {}
        p, flux = given.get("p") or {}, given.get("flux") or {}
        self._length, self._time = given.get("length"), given.get("time")
        self._units = dict.fromkeys(("mean", "at", "least", "greatest"), p.get("unit"))
        self._units |= {"flux": flux.get("unit"), "exit": self._length}
        self.p = with_unit(p.get("name") or "p", p.get("unit"))
        self.flux = with_unit(flux.get("name") or "flux", flux.get("unit"))
        self.outflow = f"outward {self.flux}"

    def length(self, name: str) -> str:
        return with_unit(name, self._length)

    def time(self, name: str = "t") -> str:
        return with_unit(name, self._time)

    def amount(self, name: str) -> str:
        """With the unit of a flux over a time."""
        rate, per = self._units["flux"], f"/{self._time}"
        if not (rate and self._time):
            return name
        return with_unit(
            name, rate.removesuffix(per) if rate.endswith(per) else f"{rate}·{self._time}"
        )

    def unit_of(self, kind: str) -> str | None:
        """For a kind of answer. That of an integral or a formula is not known."""
        return self._units.get(kind)


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def run_of(row: Row) -> str:
    return f"{row['method']} {row['order']}"


def parameters_of(row: Row) -> dict[str, Any]:
    """The values of the swept parameters."""
    return dict(row["parameters"])


def case_of(row: Row, without: str | None = None) -> str:
    """Such as "depth = 2, k = 0.1"; empty if nothing is swept."""
    values = parameters_of(row).items()
    return ", ".join(f"{name} = {shown(value)}" for name, value in values if name != without)


def shown(value: Any, style: str = ".9g") -> str:
    if isinstance(value, float):
        return format(value + 0.0, style)
    return "" if value is None else str(value)


def listed(*parts: str) -> str:
    return ", ".join(part for part in parts if part)


def by_case(rows: list[Row]) -> list[Row]:
    """Each case of a sweep as a family of its own, so that no two are taken for levels."""
    return [row | {"family": listed(row["family"], case_of(row))} for row in rows]
