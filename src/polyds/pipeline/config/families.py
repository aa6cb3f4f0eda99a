"""The models of mesh families, one for each kind of generator."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator
from pydantic_core import PydanticCustomError

from polyds.common.limits import MAX_CELLS
from polyds.common.names import suggest
from polyds.pipeline.config.types import NO_FLAG, ConfigSection, Distinct, Several, Text

Count = Annotated[int, Field(ge=1, le=MAX_CELLS), NO_FLAG]
Steps = Annotated[int, Field(ge=0, le=MAX_CELLS), NO_FLAG]
Seed = Annotated[int, Field(ge=0, le=2**63), NO_FLAG]
Share = Annotated[float, Field(ge=0, le=1), NO_FLAG]
Ratio = Annotated[float, Field(ge=0, le=0.3), NO_FLAG]
Grid = Literal[
    "staggered",
    "squares",
    "triangles",
    "trapezoids",
    "distorted_staggered",
    "distorted_squares",
    "distorted_triangles",
]


class BaseFamily(ConfigSection):
    reflect: Several[Literal["left", "right", "bottom", "top"]] = Field(default_factory=list)
    """Sides of the bounding box in which each mesh is mirrored, in turn."""
    published: Literal["staggered", "cvt", "cvt_cleaned"] | None = None
    """The paper's mesh sequence whose figures the report shows beside this family's."""

    def levels(self) -> dict[str, dict[str, Any]]:
        """For each level's name, the keys that make that one mesh."""
        shared = self.model_dump(exclude={"published"}, exclude_none=True)
        return {name: shared | own for name, own in self._own_keys().items()}

    def _own_keys(self) -> dict[str, dict[str, Any]]:
        raise NotImplementedError


class GridFamily(BaseFamily):
    """Regular meshes of a rectangle."""

    generator: Grid
    """The pattern."""
    n: Distinct[Count]
    """The number of columns at each level."""
    rows: Several[Count] | None = None
    """The number of rows, for all levels or for each; n by default."""
    bounds: tuple[float, float, float, float] = (0, 0, 1, 1)
    """[xmin, ymin, xmax, ymax]."""
    distortion: Share | None = None
    """How far vertices move at random; 1 is as far as cells are sure to stay convex."""
    seed: Seed = 1
    """For the distortion."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rows is not None and len(self.rows) not in (1, len(self.n)):
            raise ValueError(f"give one `rows`, or one for each of the {len(self.n)} levels")
        return self

    def _own_keys(self) -> dict[str, dict[str, Any]]:
        rows = self.rows or self.n
        return {str(n): {"n": n, "rows": rows[i % len(rows)]} for i, n in enumerate(self.n)}


class VoronoiFamily(BaseFamily):
    """Voronoi meshes with Lloyd smoothing and short-edge removal."""

    generator: Literal["voronoi"]
    """The word voronoi."""
    cells: Distinct[Count] | None = None
    """The number of cells at each level; leave it out with `seeds`."""
    domain: Any = None
    """WKT, a vertex list, a GIS or WKT file, or shapes; the unit square by default."""
    iterations: Steps | None = None
    """The most Lloyd steps: 200 by default, or 0 with `seeds`."""
    tolerance: Share = 1e-4
    """Smoothing stops when seeds move less than this share of a cell's size."""
    seed: Seed = 1
    """The same seed gives the same mesh."""
    short_edge_ratio: Ratio = 0.15
    """Edges under this share of a cell's diameter are removed; 0 keeps every edge."""
    density: Text | None = None
    """A formula for the relative number of cells per unit area."""
    seeds: Any = None
    """Your own points: a list of [x, y], or a table file."""
    regions: dict[str, Any] = Field(default_factory=dict)
    """Shapes by name, or {file, attribute}; the mesh follows their outlines."""
    wells: dict[str, Any] | None = None
    """Round holes by name, as {at: [x, y], radius: r}, or {file, attribute, radius}."""
    inner_lines: dict[str, Any] | None = None
    """Lines by name, or {file, attribute}; edges follow them, and conditions can name them."""
    barriers: dict[str, Any] | None = None
    """Lines by name, or {file, attribute}; each becomes a slit with no flow through it."""
    simplify: Literal["auto"] | Annotated[float, Field(ge=0), NO_FLAG] | None = None
    """How far outlines and lines may move, or auto; by default they are kept exactly."""
    curved: bool = True
    """Whether edges follow circles and ellipses, or are their chords."""
    crs: Text | None = None
    """The coordinate system to which GIS files are projected, such as EPSG:32632, or utm."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cells is None and self.seeds is None:
            raise ValueError("give `cells` or `seeds`")
        return self

    def _own_keys(self) -> dict[str, dict[str, Any]]:
        return {str(cells): {"cells": cells} for cells in self.cells or []}


class FileFamily(BaseFamily):
    """Meshes read from files, and repaired."""

    generator: Literal["file"]
    """The word file."""
    files: Distinct[Text]
    """One file for each level."""
    weld: bool = True
    """Merge near-duplicate points."""
    weld_tolerance: Annotated[float, Field(ge=0, le=1e-2), NO_FLAG] | None = None
    """How near, as a share of the mesh's extent; 2e-6 by default."""
    keep_slits: bool = True
    """Leave the two sides of a slit apart."""
    drop_unused: bool = True
    """Drop points that no cell has."""
    orient: bool = True
    """Reverse clockwise cells."""
    t_junctions: bool = True
    """Add a hanging node to the cell on whose edge it lies."""
    short_edge_ratio: Ratio = 0.01
    """Edges under this share of a cell's diameter are collapsed; 0 keeps every edge."""
    split: bool = True
    """Split flat-cornered, non-convex and over-20-sided cells."""
    curved: bool = True
    """Whether higher-order cells keep their curved edges."""

    def _own_keys(self) -> dict[str, dict[str, Any]]:
        return {Path(file).stem: {"files": file} for file in self.files}


class OwnFamily(BaseFamily):
    """Meshes from your own function, which gets the level and any further keys as keywords."""

    model_config = ConfigDict(extra="allow")

    generator: Annotated[str, Field(pattern=r"^\w[\w.]*:\w+$")]
    """module:function; the module may be in the working directory."""
    n: Distinct[Count] | None = None
    """The levels, if the function takes n."""
    cells: Distinct[Count] | None = None
    """The levels, if the function takes cells."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.n is None) == (self.cells is None):
            raise ValueError("give the levels as either `n` or `cells`")
        return self

    def _own_keys(self) -> dict[str, dict[str, Any]]:
        key = "n" if self.n else "cells"
        return {str(level): {key: level} for level in getattr(self, key)}


KINDS = {**dict.fromkeys(get_args(Grid), "<grid>"), "voronoi": "<voronoi>", "file": "<file>"}


def _kind(family: Any) -> str:
    generator = family["generator"] if isinstance(family, dict) else family.generator
    return KINDS.get(generator, "<own>")


def _has_generator(family: Any) -> Any:
    if not isinstance(family, dict):
        raise ValueError("expected keys such as {generator: staggered, n: [6, 10]}")
    generator = family.get("generator")
    if not isinstance(generator, str) or (generator not in KINDS and ":" not in generator):
        fault = "is missing" if generator is None else f"unknown generator {generator!r}"
        hint = suggest(generator or "", [*KINDS, "module:function"])
        context = {"key": "generator", "fault": fault, "hint": hint}
        raise PydanticCustomError("unknown_key", "{fault}. {hint}", context)
    return family


Family = Annotated[
    Annotated[GridFamily, Tag("<grid>")]
    | Annotated[VoronoiFamily, Tag("<voronoi>")]
    | Annotated[FileFamily, Tag("<file>")]
    | Annotated[OwnFamily, Tag("<own>")],
    Discriminator(_kind),
    BeforeValidator(_has_generator),
]
