for study in PLAN.studies:

    rule:
        name:
            PLAN.rule_name("export", study)
        input:
            RUN.inputs(PLAN.export),
        output:
            PLAN.solutions(study, "vtu"),
        log:
            paths.log("export", "{study}", "{family}", "{level}"),
        benchmark:
            paths.benchmark("export", "{study}", "{family}", "{level}")
        wildcard_constraints:
            study=re.escape(study),
        conda:
            ENVIRONMENT
        threads: lambda w: PLAN.export_needs(w).threads
        resources:
            mem_mb=lambda w: PLAN.export_needs(w).mem_mb,
            runtime=lambda w: PLAN.export_needs(w).runtime,
        params:
            job=RUN.job(PLAN.export),
        shell:
            RUN_STEP

    rule:
        name:
            PLAN.rule_name("collect", study)
        input:
            RUN.inputs(PLAN.collection),
        output:
            PLAN.collections(study),
        log:
            paths.log("collect", "{study}", "{family}"),
        benchmark:
            paths.benchmark("collect", "{study}", "{family}")
        wildcard_constraints:
            study=re.escape(study),
        conda:
            ENVIRONMENT
        resources:
            mem_mb=SMALL.mem_mb,
            runtime=SMALL.runtime,
        params:
            job=RUN.job(PLAN.collection),
        shell:
            RUN_STEP
