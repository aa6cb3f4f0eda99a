"""A bound is proven for the domain that the mesh covers, which may only be near the given one."""

from polyds.pipeline.report.answers import finest
from polyds.pipeline.report.results import Row, StudyResults, grouped

# Words in the notes of a mesh that tell of a change to an outline, a region or a line.
CHANGES = (
    "simplified the outlines",
    "took the chords of",
    "were read as chords",
    "kept only the corners of",
    "curved edge(s) became straight",
    "dropped the curves of",
    "two cells give different curves",
    "dropped lines that are no cell's edge",
    "joined ends that nearly meet",
    "closed gaps and overlaps",
    "hole(s) of rounding size",
    "polygon(s) with tiny loops",
)
# A sweep may have thousands of meshes.
_MOST_LISTED = 6


def outline_notes(results: StudyResults, meshes: list[Row], last_levels: bool) -> list[str]:
    """A sentence for each such mesh with a guaranteed bound or an interval, and what changed.

    With `last_levels`, only those behind the answers that open the report and end a run.
    """
    bounds, fluxes = (results.rows[table] for table in ("bounds", "fluxes"))
    if last_levels:
        bounds, fluxes = finest(bounds), finest(fluxes)
    proven = [row for row in bounds if row["kind"] == "guaranteed"]
    proven += [row for row in fluxes if row["low"] is not None]
    notes = {(mesh["family"], mesh["level"]): mesh["notes"] for mesh in meshes}
    sentences = [
        f"On {family}/{level}, bounds and intervals are proven for the meshed outline, which only "
        f"approximates the given one: {'; '.join(changes)}."
        for family, level in grouped(proven, "family", "mesh")
        if (changes := [n for n in notes.get((family, level), ()) if any(w in n for w in CHANGES)])
    ]
    if last_levels and (more := len(sentences) - _MOST_LISTED) > 0:
        rest = f"So it is on {more} more mesh(es), which the report's details name."
        return [*sentences[:_MOST_LISTED], rest]
    return sentences
