"""Runs one job of the pipeline: `python -m polyds.pipeline JOB LOG THREADS`."""

import gc
import sys
from importlib import import_module

from polyds.common.progress import log, stage
from polyds.pipeline.jobs import STEPS, read_json
from polyds.pipeline.messages import plain_messages


def run(job_file: str, log_file: str, threads: str) -> None:
    job = read_json(job_file)
    step = job.pop("step")
    subject = "/".join(job[key] for key in ("study", "family", "level") if key in job)
    with plain_messages(f"[{subject or step}] ", log_file), stage(step):
        try:
            getattr(import_module(f"polyds.pipeline.steps.{STEPS[step][0]}"), step)(
                job, int(threads)
            )
        except Exception:
            log.debug("the job failed", exc_info=True)
            raise


if __name__ == "__main__":
    # Most jobs are short, and would spend a fifth of their time collecting what imports allocate.
    gc.set_threshold(200_000)
    run(*sys.argv[1:])
    gc.freeze()
