"""Running one job of the pipeline."""

import os
import time
from importlib import import_module

from polyds.common.progress import log, stage
from polyds.pipeline.jobs import read_json
from polyds.pipeline.messages import plain_messages
from polyds.pipeline.receipts import SupersededError, accounted


def run(job_file: str, log_file: str, threads: str) -> None:
    order = read_json(job_file)
    (module, step), job = order["step"].split("."), order["job"]
    subject = "/".join(job[key] for key in ("study", "family", "level") if key in job)
    with plain_messages(f"[{subject or step}] ", log_file), stage(step):
        try:
            with accounted(order, int(os.environ.get("POLYDS_RUN", time.time_ns()))):
                getattr(import_module(f"polyds.pipeline.steps.{module}"), step)(job, int(threads))
        except SupersededError:
            # Not a failure: on a cluster, Snakemake would then delete the later run's outputs.
            log.warning("stopped, because a later run has taken over this job")
        except Exception:
            log.debug("the job failed", exc_info=True)
            raise
