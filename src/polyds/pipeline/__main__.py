"""Runs one job of the pipeline: `python -m polyds.pipeline JOB LOG THREADS [MEGABYTES]`."""

import gc
import sys

from polyds.pipeline import workers

# Most jobs are short, and would spend a fifth of their time collecting what imports allocate.
gc.set_threshold(200_000)
if (status := workers.hand_over(sys.argv[1:])) is not None:
    sys.exit(status)

from polyds.pipeline.running import run  # noqa: E402

if sys.argv[1] == workers.SERVE:
    workers.serve(sys.argv[2], run)
run(*sys.argv[1:4])
gc.freeze()
