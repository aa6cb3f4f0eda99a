"""What the report and the summary say of the jobs that failed."""

from polyds.pipeline.jobs import Job

# One fault may fail every case of a sweep.
_MOST_LISTED = 5


def failure_notes(job: Job) -> dict[str, list[str]]:
    """Under a heading for each study that failed, a line for each job with its reason."""
    shown, notes = {study["study"] for study in job["studies"]}, {}
    for study in job["config"].get("studies", {}):
        own = [failure for failure in job["failures"] if study in failure["studies"]]
        if study not in shown:
            notes[f"Study {study} failed, and has no results"] = _lines(own)
        elif own:
            notes[f"Study {study} was solved, but some of its files failed"] = _lines(own)
    if others := [failure for failure in job["failures"] if not failure["studies"]]:
        notes["Jobs outside the studies failed"] = _lines(others)
    return notes


def _lines(failures: list[Job]) -> list[str]:
    lines = [
        f"In {own['stage']}: {own['reason']}" + (f" (see {own['log']})" if own["log"] else "")
        for own in failures[:_MOST_LISTED]
    ]
    more = len(failures) - _MOST_LISTED
    return lines + [f"{more} more job(s) failed; results/logs/ has their messages"] * (more > 0)
