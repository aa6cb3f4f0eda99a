"""ESRI ASCII grids: a header of names and numbers, then the pixels from the top left."""

import re

import numpy as np

from polyds.common.arrays import Array
from polyds.common.names import shorten, suggest
from polyds.common.number_tables import parse_number

DEFAULT_NODATA = -9999
_NAMES = (
    *("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter"),
    *("cellsize", "dx", "dy", "nodata_value"),
)
_SYNONYMS = {"nodata": "nodata_value", "xllcentre": "xllcenter", "yllcentre": "yllcenter"}
_ENTRY = re.compile(r'[\s,;]*"?(?!nan\b|inf\b)([a-z]\w*)"?[\s,;:=]+([^\s;]+)', re.IGNORECASE)
_FIRST_NAME = re.compile(rf'(?im)^[ \t"]*({"|".join(_NAMES[:7])})\b')


def is_esri_grid(text: str) -> bool:
    names = ("ncols", "nrows", r"(xll|cellsize|nodata)\w*")
    return all(re.search(rf"(?im)^[^#\n]*\b{name}\b", text[:2000]) for name in names)


def read_esri_grid(text: str) -> tuple[Array, Array]:
    """Pixels (rows, columns) with NaN for no data, and [xmin, xmax, ymin, ymax]."""
    header, body = _header(re.sub(r"(?m)(^|\s)#(?![A-Z/0]+[!?]|N/A).*", "", text))
    columns, rows = (_positive(header, name) for name in ("ncols", "nrows"))
    if columns % 1 or rows % 1:
        raise ValueError(f"ncols and nrows must be whole numbers, not {columns:g} and {rows:g}")
    extent = [*_span(header, "x", columns), *_span(header, "y", rows)]
    pixels = _pixels(body, int(rows), int(columns))
    nodata = header.get("nodata_value", DEFAULT_NODATA)
    # The lowest float32 is a common mark, and header and pixels give it to different digits.
    rounding = 1e-5 if abs(nodata) > 1e30 else 0
    pixels[np.isclose(pixels, nodata, rtol=rounding, atol=0)] = np.nan
    return pixels, np.array(extent)


def _header(text: str) -> tuple[dict[str, float], str]:
    """The entries, and the text after them."""
    header: dict[str, float] = {}
    first = _FIRST_NAME.search(text)
    position = first.start() if first else 0
    while entry := _ENTRY.match(text, position):
        name = _SYNONYMS.get(entry[1].lower(), entry[1].lower())
        if name not in _NAMES:
            raise ValueError(f"unknown header entry '{entry[1]}'. {suggest(name, _NAMES)}")
        value = parse_number(entry[2].strip(',"').replace(",", "."))
        if value is None or (name != "nodata_value" and not np.isfinite(value)):
            raise ValueError(f"the header's {name} is {shorten(entry[2])}, not a number")
        header[name], position = value, entry.end()
    return header, text[position:]


def _positive(header: dict[str, float], name: str) -> float:
    if header.get(name, 0) <= 0:
        raise ValueError(f"the header needs a positive {name}")
    return header[name]


def _span(header: dict[str, float], axis: str, count: float) -> tuple[float, float]:
    step = _positive(header, f"d{axis}" if f"d{axis}" in header else "cellsize")
    corner, centre = f"{axis}llcorner", f"{axis}llcenter"
    if (corner in header) == (centre in header):
        raise ValueError(f"the header needs either {corner} or {centre}")
    low = header[corner] if corner in header else header[centre] - step / 2
    return low, low + count * step


def _pixels(body: str, rows: int, columns: int) -> Array:
    """Line breaks mean nothing in this format: the header alone gives the shape."""
    fields = body.replace(";", " ").replace('"', " ").split()
    if any(field.count(",") > 1 or field.endswith(",") for field in fields) or (
        len(fields) == rows and columns > 1
    ):
        fields = " ".join(fields).replace(",", " ").split()
    if len(fields) != rows * columns:
        raise ValueError(
            f"has {len(fields)} values, but its header asks for {rows} rows of {columns}"
        )
    numbers = [parse_number(field.replace(",", ".")) for field in fields]
    if None in numbers:
        index = numbers.index(None)
        raise ValueError(
            f"row {index // columns + 1}, column {index % columns + 1}: "
            f"{shorten(fields[index])} is not a number"
        )
    return np.array(numbers).reshape(rows, columns)
