"""The flow paths of a study: what is stored with a solution, and their rows of the table."""

from typing import Any

from polyds.common.progress import stage
from polyds.pipeline.steps.studies.level import Level, Row, Solved
from polyds.problem.parameters import with_parameters


def trace_paths(solved: Solved, level: Level) -> tuple[dict[str, Any], list[Row]]:
    """In a study with no mixed method, ds takes the paths of the partner that `adapt` gave it."""
    keys, flow = level.options.get("paths"), solved.solution
    if flow.method == "ds" and solved.partner and all(run[0] == "ds" for run in level.runs):
        flow = solved.partner
    if not keys or flow.method == "ds":
        return {}, []
    porosity = with_parameters(keys["porosity"], level.problem.arguments.get("parameters", {}))
    with level.running(flow.method, flow.order), stage("paths"):
        paths = flow.trace(keys["from"], porosity, keys["backward"], max_time=keys["max_time"])
    rows = [
        {"method": flow.method, "order": flow.order, "path": number}
        | dict(zip(("x_start", "y_start"), start, strict=True))
        | dict(zip(("x_end", "y_end"), path.points[-1].tolist(), strict=True))
        | {"travel_time": path.time, "end": path.end}
        for number, (start, path) in enumerate(zip(keys["from"], paths, strict=True), 1)
    ]
    points, times = [path.points for path in paths], [path.times for path in paths]
    return {"paths": points, "path_times": times}, rows
