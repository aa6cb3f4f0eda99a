rule draw_last_meshes:
    """The meshes that one level was refined to, with close-ups."""
    input:
        RUN.inputs(PLAN.last_mesh_picture),
    output:
        report(
            paths.last_mesh_picture("{study}", "{family}", "{level}"),
            category="Study {study}",
            labels={"family": "{family}", "level": "{level}"},
            subcategory="Last meshes",
        ),
    log:
        paths.log("draw_last_meshes", "{study}", "{family}", "{level}"),
    benchmark:
        paths.benchmark("draw_last_meshes", "{study}", "{family}", "{level}")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda w: PLAN.picture_needs(w).mem_mb,
        runtime=lambda w: PLAN.picture_needs(w).runtime,
    params:
        job=RUN.job(PLAN.last_mesh_picture),
    shell:
        RUN_STEP
