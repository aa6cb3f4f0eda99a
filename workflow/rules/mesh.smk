rule generate_mesh:
    """Generate one level of a family, or read and repair it."""
    input:
        PLAN.mesh_inputs,
    output:
        vtu=paths.mesh("{family}", "{level}", "vtu"),
        stored=paths.mesh("{family}", "{level}"),
    log:
        paths.log("mesh", "{family}", "{level}"),
    benchmark:
        paths.benchmark("mesh", "{family}", "{level}")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda w: PLAN.mesh_needs(w).mem_mb,
        runtime=lambda w: PLAN.mesh_needs(w).runtime,
    params:
        job=PLAN.mesh_job,
    shell:
        RUN_STEP
