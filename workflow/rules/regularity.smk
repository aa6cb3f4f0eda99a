rule measure_regularity:
    """σ, edge ratios, angles and side counts of one mesh."""
    input:
        RUN.inputs(PLAN.measure),
    output:
        paths.regularity("{family}", "{level}"),
    log:
        paths.log("regularity", "{family}", "{level}"),
    benchmark:
        paths.benchmark("regularity", "{family}", "{level}")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda w: PLAN.level_needs(w).mem_mb,
        runtime=lambda w: PLAN.level_needs(w).runtime,
    params:
        job=RUN.job(PLAN.measure),
    shell:
        RUN_STEP


rule tabulate_regularity:
    """One row for each mesh."""
    input:
        RUN.inputs(PLAN.regularity_table),
    output:
        csv=report(paths.REGULARITY_CSV, category="Meshes"),
        tex=paths.REGULARITY_TEX,
    log:
        paths.log("regularity"),
    benchmark:
        paths.benchmark("regularity")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=SMALL.mem_mb,
        runtime=SMALL.runtime,
    params:
        job=RUN.job(PLAN.regularity_table),
    shell:
        RUN_STEP
