"""The flow paths of a study: what is stored with a solution, and their rows of the table."""

import numpy as np

from polyds.common.progress import stage, warn
from polyds.pipeline.studies.level import Level, Row, Solved


def trace_paths(solved: Solved, level: Level) -> list[Row]:
    """In a study with no mixed method, ds takes the paths of the partner that `adapt` gave it."""
    keys, flow = level.options["paths"], solved.solution
    if flow.method == "ds" and solved.partner and all(run[0] == "ds" for run in level.runs):
        flow = solved.partner
    if flow.method == "ds":
        return []
    with level.running(flow.method, flow.order), stage("paths"):
        paths = flow.trace(
            keys["from"], keys["porosity"], keys["backward"], max_time=keys["max_time"]
        )
        for number, path in enumerate(paths, 1):
            if not np.isfinite([*path.points[-1], path.time]).all():
                warn(f"path {number} could not be followed to its end; give `paths` a `max_time`")
    solved.stored.update(paths=[p.points for p in paths], path_times=[p.times for p in paths])
    return [
        {"method": flow.method, "order": flow.order, "path": number}
        | dict(zip(("x_start", "y_start"), start, strict=True))
        | dict(zip(("x_end", "y_end"), path.points[-1].tolist(), strict=True))
        | {"travel_time": path.time, "end": path.end}
        for number, (start, path) in enumerate(zip(keys["from"], paths, strict=True), 1)
    ]
