"""Making one level of a mesh family."""

from typing import Any

from polyds.common.progress import stage
from polyds.errors import MeshError, PolydsError
from polyds.io.readers import read_mesh
from polyds.io.stored import save_mesh
from polyds.mesh.generate.structured import reflect_mesh, structured_mesh
from polyds.mesh.generate.voronoi_mesh import voronoi_mesh
from polyds.mesh.mesh import Mesh
from polyds.pipeline import paths
from polyds.pipeline.config import plugins
from polyds.pipeline.jobs import Job
from polyds.pipeline.steps.chords import chord_notes

_DISTORTION = 0.8


def generate_mesh(job: Job, threads: int) -> None:
    from polyds.io.formats.vtk.files import write_mesh_vtu

    keys = job["mesh"]
    try:
        mesh = make_mesh(
            **(keys | {"threads": threads} if keys["generator"] == "voronoi" else keys)
        )
    except PolydsError as error:
        raise MeshError(f"meshes.{job['family']}: {error}") from None
    with stage("writing"):
        save_mesh(paths.mesh(job["family"], job["level"]), mesh, {"config": job})
        write_mesh_vtu(paths.mesh(job["family"], job["level"], "vtu"), mesh, {"config": job})


def make_mesh(generator: str, reflect: list[str], **keys: Any) -> Mesh:
    """One mesh, from the keys of one level."""
    if generator == "voronoi":
        mesh = voronoi_mesh(**keys)
        if not keys.get("curved", True):
            mesh.notes += chord_notes(mesh, keys)
    elif generator == "file":
        mesh = read_mesh(keys.pop("files"), **keys)
    elif ":" in generator:
        mesh = _own(generator, **keys)
    else:
        mesh = _grid(generator, **keys)
    for side in reflect:
        mesh = reflect_mesh(mesh, side)
    return mesh


def _grid(generator: str, /, **keys: Any) -> Mesh:
    pattern = generator.removeprefix("distorted_")
    keys.setdefault("distortion", 0 if pattern == generator else _DISTORTION)
    return structured_mesh(pattern, **keys)


def _own(generator: str, /, **keys: Any) -> Mesh:
    from polyds.mesh.repair.steps import repair_mesh

    function = plugins.load_generator(generator)
    arguments = plugins.bind(function, {"generator": generator, **keys})
    result = function(*arguments.args, **arguments.kwargs)
    if isinstance(result, Mesh):
        return result
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise MeshError(f"{generator} must return a Mesh, or points and cells")
    return repair_mesh(*result)
