include: "workflow/stages.smk"


rule all:
    default_target: True
    input:
        TARGETS,
