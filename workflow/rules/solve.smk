# One job solves with every method and order of a study, so each study has a rule of its own.
for study in PLAN.studies:

    rule:
        name:
            PLAN.rule_name("solve", study)
        input:
            RUN.inputs(PLAN.solve),
        output:
            solutions=PLAN.solutions(study, "npz"),
            measures=paths.measures("{study}", "{family}", "{level}"),
        log:
            paths.log("solve", "{study}", "{family}", "{level}"),
        benchmark:
            paths.benchmark("solve", "{study}", "{family}", "{level}")
        wildcard_constraints:
            study=re.escape(study),
        conda:
            ENVIRONMENT
        threads: lambda w: PLAN.solve_needs(w).threads
        resources:
            mem_mb=lambda w: PLAN.solve_needs(w).mem_mb,
            runtime=lambda w: PLAN.solve_needs(w).runtime,
        params:
            job=RUN.job(PLAN.solve),
        shell:
            RUN_STEP
