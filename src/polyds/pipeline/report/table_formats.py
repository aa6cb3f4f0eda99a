"""Tables as CSV, LaTeX and plain text. A name from the config stays text in each."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from polyds.errors import printable
from polyds.version import __version__

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\, either would be read as an option of it.
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    "±": r"$\pm$",
    "σ": r"$\sigma$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}


@dataclass
class TextTable:
    """Rows of text, and `notes` to stand under them.

    `kinds` marks some rows, by number, as "fit", "low" or "rounding".
    """

    title: str
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    kinds: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_not_a_formula(row[column]) for column in columns] for row in rows)
    return text.getvalue()


def _not_a_formula(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def as_latex(tables: Iterable[TextTable]) -> str:
    """`table` environments that need no package."""
    lines = [f"% Written by polyds {__version__}"]
    for table in tables:
        lines += [
            r"\begin{table}[htbp]",
            r"\centering\scriptsize",
            rf"\caption{{{_latex(table.title)}}}",
        ]
        lines += [rf"\begin{{tabular}}{{{'r' * len(table.header)}}}", r"\hline"]
        for number, row in enumerate([table.header, *table.rows], start=-1):
            rule = r" \hline" if number < 0 or number in table.kinds else ""
            lines.append(" & ".join(map(_latex, row)) + r" \\" + rule)
        lines += [r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines) + "\n"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def as_text(table: TextTable) -> str:
    rows = [[*map(printable, row)] for row in [table.header, *table.rows]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n  ".join([printable(table.title), *lines, *map(printable, table.notes)])
