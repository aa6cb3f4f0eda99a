"""Where every output goes. Given "{family}" and the like, each function is a rule's pattern."""

import re
from collections.abc import Mapping

RESERVED_FAMILIES = ("input",)
RESERVED_STUDIES = ("logs", "meshes")

REGULARITY_CSV = "results/regularity.csv"
REGULARITY_TEX = "results/regularity.tex"
REPORT = "results/report.html"
SUMMARY = "results/summary.txt"
PROVENANCE = "results/provenance.json"
JOBS = ".snakemake/polyds"
# What a run's solutions are called, if it has many.
SERIES = ("times", "modes")
_RUN = r"(?:ds|mixed_full|mixed_reduced)_r\d+"
_FRAME = rf"{_RUN}_(?:times|modes)/\d+\.(?:npz|vtu)"
# What polyds may write in the folder of one of a study's families.
_OF_FAMILY = (
    rf"{_RUN}\.pvd|[^/]+/(?:{_RUN}(?:\.npz|\.vtu|_paths\.vtu|_times\.pvd|_modes\.pvd)|{_FRAME}"
    r"|measures\.json|fields\.png|last_mesh\.png)"
)


def variant(level: str, values: Mapping[str, float]) -> str:
    """What stands for a level in paths. It has no comma, at which Snakemake splits wildcards."""
    return "_".join([level, *(f"{name}={values[name]}" for name in sorted(values))])


def described(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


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


def flow_paths(stored: str) -> str:
    """The VTK lines beside a stored solution."""
    return f"{stored.removesuffix('.npz')}_paths.vtu"


def series(study: str, family: str, level: str, run: tuple[str, int], name: str) -> str:
    """The collection of all of a run's times or modes."""
    return f"results/{study}/{family}/{level}/{run[0]}_r{run[1]}_{name}.pvd"


def frames(series: str, count: int, suffix: str) -> list[str]:
    """The files of a series, in the folder of its name."""
    return [f"{series.removesuffix('.pvd')}/{k:04}.{suffix}" for k in range(1, count + 1)]


def is_frame(file: str) -> bool:
    return bool(re.search(f"/{_FRAME}$", file))


def is_of_family(file: str) -> bool:
    """Whether it is named like a solution or a picture of some study, family and level."""
    return bool(re.fullmatch(f"results/[^/]+/[^/]+/(?:{_OF_FAMILY})", file))


def of_run(
    where: tuple[str, str, str], run: tuple[str, int], name: str, count: int, suffix: str
) -> list[str]:
    """The usual file, then the frames of the series `name` and, for "vtu", their collection."""
    files = [solution(*where, run, suffix)]
    if name:
        own = series(*where, run, name)
        files += frames(own, count, suffix) + [own] * (suffix == "vtu")
    return files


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
