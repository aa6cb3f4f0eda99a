# The stages of polyds. A Snakefile includes this file, and asks for TARGETS in its `rule all`.
import re
from functools import partial

from polyds.pipeline import lasting_objects

with lasting_objects():
    from polyds.pipeline import paths, startup
    from polyds.pipeline.report.study_tables import TABLES
    from polyds.pipeline.resources import SMALL
    from polyds.pipeline.startup import RUN_STEP

RUN = startup.Run(workflow)
PLAN = RUN.plan
TARGETS = PLAN.targets()
ENVIRONMENT = "../envs/polyds.yaml"


envvars:
    "POLYDS_RUN",


wildcard_constraints:
    family="|".join(map(re.escape, PLAN.levels)),
    level="[^/]+",
    study="[^/]+",
    name="[^/]+",


include: "rules/mesh.smk"
include: "rules/regularity.smk"
include: "rules/solve.smk"
include: "rules/export.smk"
include: "rules/adapt.smk"
include: "rules/report.smk"


onsuccess:
    RUN.print_summary()


onerror:
    RUN.report_failures()
