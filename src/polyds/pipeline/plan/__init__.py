"""What a config asks of each rule: its task and its needs. Each stage's class adds to the last.

Methods that take `w` get a job's wildcards from Snakemake.
"""
