"""Problems that name others, as `initial: {problem: natural}` does."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polyds.common.names import suggest
from polyds.errors import ConfigError, ProblemError
from polyds.pipeline.config.yaml_text import ConfigText
from polyds.problem.formulas.formula import Formula
from polyds.problem.parameters import checked_parameters, with_parameters
from polyds.problem.problem import LINKS, are_keys

ProblemKeys = dict[str, Any]
# A problem is solved wherever it is named, so a short config could ask for millions of solves.
_MOST_PROBLEMS = 30


@dataclass(frozen=True)
class Chains:
    """Puts the keys of each named problem in the place of its name.

    Attributes:
        names, read: the problems, and what gives the keys of one.
        place: the start of a message about a problem, with {} for its name.
        is_value: whether `initial: {problem: text}` is the value in a region called `problem`.
    """

    names: Collection[str]
    read: Callable[[str], ProblemKeys]
    place: str
    is_value: Callable[[str], bool]

    def members(self, name: str) -> list[str]:
        """The problem and all that it rests on. Refuses a circle, and a name that is unknown."""
        found: list[str] = []
        for member in self._walk([name]):
            found.append(member)
            if len(found) > _MOST_PROBLEMS:
                raise ConfigError(
                    f"{self.place.format(name)}{next(self._named(self.read(name)))[0]}: the chain "
                    f"would solve over {_MOST_PROBLEMS} problems, which is the limit"
                )
        return list(dict.fromkeys(found))

    def _walk(self, path: list[str]) -> Iterator[str]:
        yield path[-1]
        for key, other in self._named(self.read(path[-1])):
            at = f"{self.place.format(path[-1])}{key}"
            if other not in self.names:
                raise ConfigError(f"{at}: unknown problem '{other}'. {suggest(other, self.names)}")
            if other in path:
                circle = " needs ".join(f"'{own}'" for own in [*path[path.index(other) :], other])
                raise ConfigError(f"{at}: the problems form a circle: {circle}")
            yield from self._walk([*path, other])

    def _named(self, keys: ProblemKeys) -> Iterator[tuple[str, str]]:
        """The path of each key that names a problem, and that name."""
        for key, other in self._links(keys).items():
            if isinstance(other, str):
                yield f"{key}.problem", other
            else:
                yield from ((f"{key}.problem.{own}", name) for own, name in self._named(other))

    def _links(self, keys: ProblemKeys) -> dict[str, str | ProblemKeys]:
        """By key, the other problem's name, or its keys if they are written in place."""
        links: dict[str, str | ProblemKeys] = {}
        for key in LINKS:
            if not (isinstance(keys.get(key), Mapping) and list(keys[key]) == ["problem"]):
                continue
            other = keys[key]["problem"]
            if isinstance(other, dict) and are_keys(other):
                links[key] = other
            elif isinstance(other, str | int | float) and not (
                key == "initial" and self.is_value(str(other))
            ):
                links[key] = str(other)
        return links

    def written_out(
        self, keys: ProblemKeys, complete: Callable[[ProblemKeys], ProblemKeys] = dict
    ) -> ProblemKeys:
        """As `Problem` takes them; each other problem's keys go through `complete`."""
        links = {}
        for key, other in self._links(keys).items():
            own = self.read(other) if isinstance(other, str) else other
            links[key] = {"problem": self.written_out(complete(own), complete)}
        return keys | links


def read_problem(file: Path) -> ProblemKeys:
    """The keys in a file. The problems that it names are the files beside it, by their stems."""
    keys = ConfigText(file).content
    beside = [own for end in ("json", "yml", "yaml") for own in file.parent.glob(f"*.{end}")]
    files = {own.stem: own for own in [*sorted(beside), file]}
    parameters = checked_parameters(keys.get("parameters") or {})
    chains = Chains(
        files,
        lambda name: keys if name == file.stem else ConfigText(files[name]).content,
        "problem '{}': ",
        lambda text: is_formula(text, parameters),
    )
    chains.members(file.stem)
    return chains.written_out(keys)


def is_formula(text: str, parameters: Mapping[str, float]) -> bool:
    try:
        Formula.parse(with_parameters(text, parameters), "", "xyt")
    except ProblemError:
        return False
    return True
