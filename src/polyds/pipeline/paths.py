"""Where every output goes. Given "{family}" and the like, each function is a rule's pattern."""

RESERVED_FAMILIES = ("input",)
RESERVED_STUDIES = ("logs", "meshes")

REGULARITY_CSV = "results/regularity.csv"
REGULARITY_TEX = "results/regularity.tex"
REPORT = "results/report.html"
SUMMARY = "results/summary.txt"
PROVENANCE = "results/provenance.json"
JOBS = ".snakemake/polyds"


def mesh(family: str, level: str, suffix: str = "npz") -> str:
    return f"meshes/{family}/{level}.{suffix}"


def regularity(family: str, level: str) -> str:
    return f"results/meshes/{family}/{level}.json"


def mesh_picture(family: str) -> str:
    return f"results/meshes/{family}.png"


def element_picture(name: str) -> str:
    return f"results/element_{name}.png"


def solution(study: str, family: str, level: str, run: tuple[str, int], suffix: str) -> str:
    return f"results/{study}/{family}/{level}/{run[0]}_r{run[1]}.{suffix}"


def measures(study: str, family: str, level: str) -> str:
    return f"results/{study}/{family}/{level}/measures.json"


def collection(study: str, family: str, run: tuple[str, int]) -> str:
    return f"results/{study}/{family}/{run[0]}_r{run[1]}.pvd"


def field_picture(study: str, family: str, level: str) -> str:
    return f"results/{study}/{family}/{level}/fields.png"


def last_mesh_picture(study: str, family: str, level: str) -> str:
    return f"results/{study}/{family}/{level}/last_mesh.png"


def of_study(study: str, file: str) -> str:
    return f"results/{study}/{file}"


def receipt(output: str, job: str) -> str:
    """Under `meshes/` or `results/`, as the output is, so that each can be deleted alone."""
    return f"{output.partition('/')[0]}/.receipts/{job}.json"


def log(*parts: str, suffix: str = "log") -> str:
    return f"results/logs/{'/'.join(parts)}.{suffix}"


def benchmark(*parts: str) -> str:
    return log(*parts, suffix="tsv")
