"""An MSH file's mesh, with its physical groups and views."""

import re
from collections import defaultdict

import numpy as np

from polyds.common.arrays import Array
from polyds.common.names import shorten
from polyds.errors import MeshError
from polyds.io.formats.elements import NodeNumbering, assemble
from polyds.io.formats.gmsh import layouts
from polyds.io.formats.gmsh.sections import Section, read_sections
from polyds.mesh.draft import Draft, free_name

# The numbers (n,) of nodes or elements, and their values (n, components), by name.
Views = dict[str, tuple[Array, Array]]


def read_gmsh(data: bytes) -> Draft:
    version, sections = read_sections(data)

    def named(*names: str) -> list[Section]:
        return [section for section in sections if section.name.lower() in names]

    node_sections = named("nodes", "parametricnodes")
    for name, found in [("Nodes", node_sections), ("Elements", named("elements"))]:
        if not found:
            raise MeshError(f"the file is truncated, or holds no mesh: it has no ${name} section")
    entities = layouts.Entities()
    for section in named("entities", "partitionedentities"):
        entities |= layouts.read_entities(section, version)
    nodes = np.concatenate([layouts.read_nodes(section, version) for section in node_sections])
    parts = [p for s in named("elements") for p in layouts.read_elements(s, version, entities)]
    if not any(part.block.corners > 2 and len(part.numbers) for part in parts):
        raise MeshError("the file has no 2D cells; in Gmsh, add the surface to a physical group")
    names = _physical_names(named("physicalnames"))
    _name_groups(parts, names)
    empty = set(names.values()).difference(*(part.block.groups for part in parts))
    views, renamed = _views(named("elementdata", "elementnodedata"))
    for name, (numbers, values) in views.items():
        numbering = NodeNumbering(numbers)
        for part in parts:
            part.block.data[name] = _values_at(numbering.find(part.numbers), values)
    node_numbers = nodes[:, 0].astype(np.int64)
    node_views, more = _views(named("nodedata"))
    node_data = {
        name: _values_at(NodeNumbering(numbers).find(node_numbers), values)
        for name, (numbers, values) in node_views.items()
    }
    draft = assemble(node_numbers, nodes[:, 1:], [part.block for part in parts], {}, node_data)
    draft = draft.note(len(named("elementnodedata")), "averaged {} $ElementNodeData over each cell")
    if version < 4 and not any(part.block.groups for part in parts):
        draft = draft.note_names(sorted(empty), "with SaveAll, format 2.2 loses its groups")
    else:
        draft = draft.note_names(sorted(empty), "the file has no element in the groups")
    return draft.note_names(renamed + more, "numbered the later steps or views of one name")


def _physical_names(sections: list[Section]) -> dict[tuple[int, str], str]:
    """By dimension and tag."""
    names = {}
    for section in sections:
        count, rest = section.count()
        rows, rest = rest.split(count)
        if rest.body.strip():
            raise MeshError(f"{section.place} announces {count} names, but more follow")
        for row in rows:
            if not (found := re.fullmatch(r"([0-3])\s+[-+]?0*([0-9]+)\s+(.*)", row)):
                raise MeshError(
                    f"{section.place}: expected a dimension, a tag and a name, not {shorten(row)}"
                )
            if name := _unquoted(found[3]):
                names[int(found[1]), found[2]] = name
    return names


def _unquoted(text: str) -> str:
    return text.removeprefix('"').removesuffix('"')


def _name_groups(parts: list[layouts.Elements], names: dict[tuple[int, str], str]) -> None:
    """A group with no name goes by its tag, unless that is the name of another."""
    taken = defaultdict(set)
    for (dimension, _), name in names.items():
        taken[dimension].add(name)
    for part in parts:
        dimension, groups = min(part.block.corners - 1, 2), dict[str, Array]()
        for tag, rows in part.block.groups.items():
            name = names.get((dimension, tag)) or free_name(tag, taken[dimension])
            groups[name] = np.append(groups[name], rows) if name in groups else rows
        part.block.groups = groups


def _views(sections: list[Section]) -> tuple[Views, list[str]]:
    """The views, and the new names of those whose name was taken."""
    views, renamed, latest = Views(), [], dict[tuple[str, int, int], str]()
    for section in sections:
        title, step, numbers, values = _view(section)
        key = (title, step, values.shape[1])
        # Each partition may have a section of its own.
        if key in latest and not np.isin(numbers, views[latest[key]][0]).any():
            earlier = views[latest[key]]
            numbers, values = np.append(earlier[0], numbers), np.vstack([earlier[1], values])
        else:
            latest[key] = free_name(title, views)
            renamed += [latest[key]] * (latest[key] != title)
        views[latest[key]] = numbers, values
    return views, renamed


def _view(section: Section) -> tuple[str, int, Array, Array]:
    """Name, time step, numbers and values."""
    tags, rest = [], section
    for _ in ("strings", "reals", "integers"):
        count, rest = rest.count()
        lines, rest = rest.split(count)
        tags.append(lines)
    if len(tags[2]) < 3 or not all(re.fullmatch("[0-9]{1,18}", tag) for tag in tags[2][:3]):
        raise MeshError(f"{section.place}: the view lacks its step, components and count")
    step, components, count = map(int, tags[2][:3])
    if not 0 < components <= 1000:
        raise MeshError(f"{section.place} announces {components:,} components")
    stream = rest.stream()
    if section.name.lower() == "elementnodedata":
        rows = np.empty((min(count, len(rest.body)), 1 + components))
        for row in rows:
            row[0], nodes = stream.row("ii")
            values = stream.table(max(nodes, 1) * components, "d", "values")
            row[1:] = values.reshape(-1, components).mean(axis=0)
    else:
        rows = stream.table(count, "i" + "d" * components, "values")
    stream.finish()
    name = _unquoted(tags[0][0]) if tags[0] else ""
    return name or "view", step, rows[:, 0].astype(np.int64), rows[:, 1:]


def _values_at(positions: Array, values: Array) -> Array:
    """(n,) or (n, components), with NaN where the position is −1."""
    found = np.full((len(positions), values.shape[1]), np.nan)
    found[positions >= 0] = values[positions[positions >= 0]]
    return found[:, 0] if values.shape[1] == 1 else found
