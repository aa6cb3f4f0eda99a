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


rule tabulate_adaptation:
    """The steps of an adaptive study, as a table and a plot."""
    input:
        RUN.inputs(PLAN.adaptation_table),
    output:
        [
            report(file, category="Study {study}", subcategory="Tables and plots")
            for file in PLAN.adaptation_outputs("{study}")
        ],
    log:
        paths.log("tabulate_adaptation", "{study}"),
    benchmark:
        paths.benchmark("tabulate_adaptation", "{study}")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=SMALL.mem_mb,
        runtime=SMALL.runtime,
    params:
        job=RUN.job(PLAN.adaptation_table),
    shell:
        RUN_STEP
