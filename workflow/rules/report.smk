rule draw_meshes:
    """A family's levels coloured by σ, with histograms."""
    input:
        RUN.inputs(PLAN.mesh_picture),
    output:
        report(paths.mesh_picture("{family}"), category="Meshes"),
    log:
        paths.log("draw_meshes", "{family}"),
    benchmark:
        paths.benchmark("draw_meshes", "{family}")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda w: PLAN.family_needs(w).mem_mb,
        runtime=lambda w: PLAN.family_needs(w).runtime,
    params:
        job=RUN.job(PLAN.mesh_picture),
    shell:
        RUN_STEP


rule draw_fields:
    """The solutions and errors on one level."""
    input:
        RUN.inputs(PLAN.field_picture),
    output:
        report(
            paths.field_picture("{study}", "{family}", "{level}"),
            category="Study {study}",
            labels={"family": "{family}", "level": "{level}"},
            subcategory="Solutions",
        ),
    log:
        paths.log("draw_fields", "{study}", "{family}", "{level}"),
    benchmark:
        paths.benchmark("draw_fields", "{study}", "{family}", "{level}")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda w: PLAN.picture_needs(w).mem_mb,
        runtime=lambda w: PLAN.picture_needs(w).runtime,
    params:
        job=RUN.job(PLAN.field_picture),
    shell:
        RUN_STEP


rule draw_element:
    """Nodal basis functions on one polygon."""
    input:
        RUN.inputs(PLAN.element_picture),
    output:
        report(paths.element_picture("{name}"), category="Basis functions"),
    log:
        paths.log("draw_element", "{name}"),
    benchmark:
        paths.benchmark("draw_element", "{name}")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=SMALL.mem_mb,
        runtime=SMALL.runtime,
    params:
        job=RUN.job(PLAN.element_picture),
    shell:
        RUN_STEP


rule tabulate_study:
    """A study's tables and convergence plots."""
    input:
        RUN.inputs(PLAN.study_tables),
    output:
        [
            report(file, category="Study {study}", subcategory="Tables and plots")
            for file in PLAN.study_outputs("{study}")
        ],
    log:
        paths.log("tabulate", "{study}"),
    benchmark:
        paths.benchmark("tabulate", "{study}")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=SMALL.mem_mb,
        runtime=SMALL.runtime,
    params:
        job=RUN.job(PLAN.study_tables),
    shell:
        RUN_STEP


# The tables that only some studies have.
for table in [name for name in TABLES if TABLES[name].key]:

    rule:
        name:
            f"tabulate_{table}"
        input:
            RUN.inputs(partial(PLAN.table, table)),
        output:
            [
                report(file, category="Study {study}", subcategory="Tables and plots")
                for file in PLAN.table_outputs(table, "{study}")
            ],
        log:
            paths.log(f"tabulate_{table}", "{study}"),
        benchmark:
            paths.benchmark(f"tabulate_{table}", "{study}")
        conda:
            ENVIRONMENT
        resources:
            mem_mb=SMALL.mem_mb,
            runtime=SMALL.runtime,
        params:
            job=RUN.job(partial(PLAN.table, table)),
        shell:
            RUN_STEP


rule write_report:
    """The self-contained page, and the summary that ends a run."""
    input:
        RUN.inputs(PLAN.report),
    output:
        page=report(paths.REPORT, category="Report"),
        summary=paths.SUMMARY,
        provenance=paths.PROVENANCE,
    log:
        paths.log("report"),
    benchmark:
        paths.benchmark("report")
    conda:
        ENVIRONMENT
    resources:
        mem_mb=SMALL.mem_mb,
        runtime=SMALL.runtime,
    params:
        job=RUN.job(PLAN.report),
    shell:
        RUN_STEP
