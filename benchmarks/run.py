"""The benchmarks: `make bench`, or `make bench PARTS="serendipity million"`."""

import sys

import against_peers
import scaling
import ways_to_solve
from threadpoolctl import threadpool_limits

PARTS = {
    "serendipity": against_peers.serendipity,
    "mixed": against_peers.mixed,
    "adaptivity": ways_to_solve.adaptivity,
    "intervals": ways_to_solve.intervals,
    "time": ways_to_solve.time_steps,
    "evolution": against_peers.evolution,
    "transport": against_peers.transport,
    "paths": ways_to_solve.paths,
    "factorisation": against_peers.factorisation,
    "convection": against_peers.convection,
    "answer": against_peers.domain_to_answer,
    "meshing": against_peers.meshing,
    "threads": against_peers.threads,
    "reading": scaling.reading,
    "memory": scaling.memory,
    "first": scaling.first_run,
    "pipeline": scaling.pipeline,
    "million": scaling.million,
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or [name for name in PARTS if name != "million"]
    if not set(chosen) <= set(PARTS):
        sys.exit(f"Choose from: {', '.join(PARTS)}")
    with threadpool_limits(1):
        for name in chosen:
            PARTS[name]()
            sys.stdout.flush()
