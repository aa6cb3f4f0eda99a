"""The public interface as a list of facts, one a line. Run this file to print them.

A program that relies on a fact breaks if it goes, so a release's list may only grow.
"""

import argparse
import dataclasses
import inspect
import json
import re
from pathlib import Path
from unittest.mock import patch

import polyds
import polyds.pipeline
from polyds.cli import main
from polyds.pipeline.config.models import json_schema

MANUAL = Path(polyds.__file__).resolve().parents[2] / "docs"
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
_LIMITS = ("minimum", "maximum", "minItems", "maxItems", "pattern", "exclusiveMinimum")


def facts():
    return list(dict.fromkeys([*python_facts(), *command_facts(), *config_facts()]))


def python_facts():
    yield from _signature("pipeline.workflow_file", polyds.pipeline.workflow_file)
    mesh, problem = polyds.staggered_mesh(2), polyds.Problem(source=1)
    solution = polyds.solve(mesh, problem)
    mixed = polyds.solve(mesh, problem, "mixed_full")
    samples = {
        "Mesh": mesh,
        "Solution": solution,
        "ErrorBound": polyds.error_bound(solution, mixed),
        "SerendipityElement": polyds.SerendipityElement(SQUARE, 2),
        "MixedElement": polyds.MixedElement(SQUARE, 1),
    }
    documented = _documented("python")
    for name in polyds.__all__:
        item = getattr(polyds, name)
        yield f"polyds.{name}"
        if inspect.isclass(item) and issubclass(item, Exception):
            yield from (f"{name} is a {base.__name__}" for base in item.__mro__[1:-2])
        # Users get a Solution or an ErrorBound from a function, and never make one.
        elif callable(item) and name not in ("Solution", "ErrorBound"):
            yield from _signature(name, item)
    for owner, sample in samples.items():
        # The manual's `per_cell` is that of a bound.
        unrelated = {"per_cell"} if owner == "Mesh" else set()
        for name in sorted(documented & set(dir(sample)) - unrelated):
            yield f"{owner}.{name}"
            if inspect.ismethod(member := getattr(sample, name)):
                yield from _signature(f"{owner}.{name}", member)
    # What these functions return is described on the page of its topic too.
    results = {
        "adapt": ("accuracy", polyds.adapt(mesh, problem, 2, tolerance=0.5)),
        "eigenmodes": ("spectra", polyds.eigenmodes(mesh, polyds.Problem(), 1)),
        "assemble": ("spectra", polyds.assemble(mesh, problem)),
        "trace": ("flow", mixed.trace([[0.3, 0.4]])[0]),
    }
    for function, (page, result) in results.items():
        for name in sorted((documented | _documented(page)) & set(dir(result))):
            yield f"{function} gives .{name}"
            if inspect.ismethod(member := getattr(result, name)):
                yield from _signature(f"{function}().{name}", member)
    yield from (f"adapt gives a history with {key}" for key in results["adapt"][1].history[0])


def _documented(page):
    return set(re.findall(r"`(\w+)", (MANUAL / f"{page}.md").read_text(encoding="utf-8")))


def _signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    yield f"{name} needs only ({', '.join(p.name for p in named if p.default is p.empty)})"
    for position, parameter in enumerate(named):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name} takes {parameter.name}{default}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {parameter.name} at position {position}"


@dataclasses.dataclass
class _Caught(Exception):
    parser: argparse.ArgumentParser


def _catch(parser, *_):
    raise _Caught(parser)


def command_facts():
    try:
        with patch.object(argparse.ArgumentParser, "parse_args", _catch):
            main([])
    except _Caught as caught:
        yield from _parser_facts("$ polyds", caught.parser)


def _parser_facts(command, parser):
    yield f"{command} needs only ({', '.join(a.dest for a in parser._actions if a.required)})"
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for name, subparser in action.choices.items():
                yield from _parser_facts(f"{command} {name}", subparser)
            continue
        kind = getattr(action.type, "__name__", "text")
        for flag in action.option_strings or [action.dest]:
            yield f"{command} {flag}: {kind}, nargs={action.nargs}, default={action.default!r}"
            yield from (f"{command} {flag} {choice}" for choice in action.choices or [])


def config_facts():
    schema = json.loads(json_schema())
    yield from _schema_facts("config", schema, schema["$defs"])


def _schema_facts(path, schema, definitions):
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        kind = f"<{name.removesuffix('Family').lower()}>" if name.endswith("Family") else ""
        yield from _schema_facts(path + kind, definitions[name], definitions)
    for branch in schema.get("anyOf", []) + schema.get("oneOf", []):
        yield from _schema_facts(path, branch, definitions)
    if "default" in schema:
        yield f"{path} is {schema['default']!r} by default"
    choices = schema.get("enum", [schema["const"]] if "const" in schema else [])
    yield from (f"{path} may be {choice!r}" for choice in choices)
    if "type" in schema and not choices:
        limits = "".join(f", {key} {schema[key]}" for key in _LIMITS if key in schema)
        yield f"{path} may be any {schema['type']}{limits}"
    if "properties" in schema:
        yield f"{path} needs only ({', '.join(schema.get('required', []))})"
    inner = {f".{key}": value for key, value in schema.get("properties", {}).items()}
    inner |= {"[]": schema.get("items"), ".*": schema.get("additionalProperties")}
    for step, value in inner.items():
        if isinstance(value, dict):
            yield path + step
            yield from _schema_facts(path + step, value, definitions)


if __name__ == "__main__":
    print(*facts(), sep="\n")
