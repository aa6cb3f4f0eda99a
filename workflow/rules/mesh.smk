rule generate_mesh:
    """Generate one level of a family, or read and repair it."""
    input:
        RUN.inputs(PLAN.mesh),
    output:
        vtu=paths.mesh("{family}", "{level}", "vtu"),
        stored=paths.mesh("{family}", "{level}"),
    log:
        paths.log("mesh", "{family}", "{level}"),
    benchmark:
        paths.benchmark("mesh", "{family}", "{level}")
    conda:
        ENVIRONMENT
    threads: lambda w: PLAN.mesh_needs(w).threads
    resources:
        mem_mb=lambda w: PLAN.mesh_needs(w).mem_mb,
        runtime=lambda w: PLAN.mesh_needs(w).runtime,
    params:
        job=RUN.job(PLAN.mesh),
    shell:
        RUN_STEP
