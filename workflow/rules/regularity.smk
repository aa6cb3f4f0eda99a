rule measure_regularity:
    """σ, edge ratios, angles and side counts of one mesh."""
    input:
        mesh=paths.mesh("{family}", "{level}"),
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
        job=PLAN.measure_job,
    shell:
        RUN_STEP


rule tabulate_regularity:
    """One row for each mesh."""
    input:
        PLAN.regularity_inputs(),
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
        job=PLAN.regularity_job(),
    shell:
        RUN_STEP
