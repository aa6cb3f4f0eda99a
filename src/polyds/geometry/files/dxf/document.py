"""Opening a DXF file, and walking through what its model space shows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import ezdxf
from ezdxf import recover
from ezdxf.audit import AuditError
from ezdxf.document import Drawing
from ezdxf.lldxf.encoding import decode_dxf_unicode
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.math import Matrix44

from polyds.common.files import decode
from polyds.errors import MeshError

# Blocks within blocks can stand for more entities than any machine holds.
_MOST_ENTITIES = 500_000
_BAD_NUMBERS = (AuditError.INVALID_FLOATING_POINT_VALUE, AuditError.INVALID_INTEGER_VALUE)
# What ezdxf raises for files and entities that make no sense.
FAILURES = (ezdxf.DXFError, ValueError, ArithmeticError, LookupError, TypeError, StopIteration)


@dataclass(frozen=True)
class Placed:
    """An entity with what it takes from the blocks around it, and from its layer."""

    entity: Any
    matrix: Matrix44
    layer: str = "0"
    linetype: str = ""
    is_shown: bool = True
    is_frozen: bool = False
    blocks: tuple[str, ...] = ()


def open_drawing(path: Path) -> tuple[Any, list[str]]:
    """The document, and notes on the entities that were too damaged to load."""
    try:
        data = path.read_bytes()
    except OSError as cause:
        raise MeshError(f"cannot be read: {cause.strerror}") from None
    if data.startswith((b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf")):
        data = decode(data).encode()
    if b"SECTION" not in data:
        advice = "; it is a DWG file, so export it as DXF" * data.startswith(b"AC10")
        raise MeshError(f"is not a DXF drawing{advice}")
    try:
        if data.startswith(b"AutoCAD Binary DXF"):
            document = Drawing.load(binary_tags_loader(data))
            auditor = document.audit()
        else:
            data = data.replace(b"\r\r\n", b"\n").strip()
            data = b"\n".join(line.rstrip() for line in data.splitlines())
            # ezdxf would make the best of the entities that are left.
            if not re.search(rb"(?im)^\s*ENDSEC\s+0\s+EOF\b|^\s*ENDSEC\Z", data):
                raise MeshError("is cut short; copy or export it again")
            document, auditor = recover.read(BytesIO(data + b"\n"))
    except MeshError:
        raise
    except (*FAILURES, AttributeError) as error:
        raise MeshError(f"cannot be read as a DXF drawing: {error}") from None
    faults = [*auditor.errors, *auditor.fixes]
    for fault in faults:
        if fault.code in _BAD_NUMBERS:
            raise MeshError(f"has a number that cannot be read; ezdxf says: {fault.message}")
    lost = [
        f.message
        for f in faults
        if re.search(r"(?i)(delet|remov).*(INSERT|SPLINE|HATCH|POLYLINE)", f.message)
    ]
    return document, [
        f"left out {len(lost)} damaged item(s); ezdxf says: {lost[0]}"
    ] if lost else []


class Walker:
    """Expands blocks.

    Attributes:
        remarks: how often each thing was met that is not read as it is shown.
    """

    def __init__(self, document: Any) -> None:
        self._document, self._count = document, 0
        self._layers = {self.text(layer.dxf.name).lower(): layer for layer in document.layers}
        self.remarks = Counter[str]()

    def text(self, raw: str) -> str:
        """Old files escape their letters, and many programs write UTF-8 whatever they declare."""
        with suppress(UnicodeError):
            raw = raw.encode(self._document.encoding, "surrogateescape").decode()
        with suppress(UnicodeError):
            if re.search("[\udc80-\udcff]", raw):
                raw = raw.encode(errors="surrogateescape").decode(self._document.encoding)
        return decode_dxf_unicode(raw).encode(errors="replace").decode()

    def model(self) -> Iterator[Placed]:
        return self._walk(self._document.modelspace(), Placed(None, Matrix44()))

    def _walk(self, entities: Iterable[Any], parent: Placed) -> Iterator[Placed]:
        for entity in entities:
            self._count += 1
            if self._count > _MOST_ENTITIES:
                raise MeshError(f"has over {_MOST_ENTITIES:,} entities; export only the outlines")
            own, kind = self._placed(entity, parent), entity.dxftype()
            is_mesh = kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)
            if kind == "INSERT":
                yield from self._block(own)
            elif kind == "MLINE" or is_mesh:
                yield from self._walk(entity.virtual_entities(), own)
            else:
                yield own

    def _placed(self, entity: Any, parent: Placed) -> Placed:
        def attribute(key: str, default: Any) -> Any:
            return entity.dxf.get(key, default) if entity.dxf.is_supported(key) else default

        name = self.text(attribute("layer", "0"))
        name = parent.layer if name == "0" else name
        layer, linetype = self._layers.get(name.lower()), attribute("linetype", "BYLAYER")
        if linetype.upper() == "BYLAYER":
            linetype = layer.dxf.linetype if layer else ""
        elif linetype.upper() == "BYBLOCK":
            linetype = parent.linetype
        # A frozen layer hides a whole block; one that is off hides only what lies on it.
        is_frozen = parent.is_frozen or attribute("invisible", 0) or (layer and layer.is_frozen())
        is_off = (layer and layer.is_off()) or name.lower() == "defpoints"
        name = self.text(layer.dxf.name) if layer else name
        return Placed(
            entity,
            parent.matrix,
            name,
            linetype,
            not (is_frozen or is_off),
            bool(is_frozen),
            parent.blocks,
        )

    def _block(self, own: Placed) -> Iterator[Placed]:
        insert, name = own.entity, own.entity.dxf.name
        if name in own.blocks:
            raise MeshError(f"has a block '{self.text(name)}' that contains itself")
        block = insert.block()
        if block is None or block.block.is_xref:
            self.remarks["left out {} block(s) that lie in other files"] += 1
            return
        if insert.has_extension_dict and "ACAD_FILTER" in insert.get_extension_dict():
            self.remarks["read {} clipped block(s) whole"] += 1
        if insert.mcount > _MOST_ENTITIES:
            raise MeshError(f"repeats the block '{self.text(name)}' {insert.mcount:,} times")
        for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
            matrix = copy.matrix44() * own.matrix
            yield from self._walk(block, replace(own, matrix=matrix, blocks=(*own.blocks, name)))
