"""The places inside edges at which the first test that holds changes, found by bisection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.where.condition import Test
from polyds.problem.where.edges import Edges
from polyds.problem.where.ranges import SAMPLES

_UNDECIDED = -2
# The parts that a piece is cut into, and the most pieces that one edge keeps in play.
_PARTS, _MOST_PIECES = 8, 256
# In steps of the coordinates: the nearest to a vertex that a cell could follow a switch.
_NEAREST = 2.0**14
# Moving a switch by this share of its edge changes the square of the error by about as much.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Switch:
    """A place at which an edge's rule is not the one that holds.

    Attributes:
        number: the first of the tests that switch here.
        kind: "inside" the edge; "at vertex", if so near one that the solve cannot tell; "middle",
            if the test has another answer at the middle alone; or "unclear".
    """

    row: int
    z: float
    point: Array
    number: int
    kind: str


def find_switches(edges: Edges, tests: Sequence[Test]) -> list[Switch]:
    """In the order of the edges, and of z on each."""
    every = np.arange(len(edges))
    owners = _first_match(tests, every, np.zeros((len(every), 1)))[0]
    rows, spans, labels, numbers = _pieces(edges, tests)
    found = []

    def note(row: int, z: float, among: Sequence[int], kind: str) -> None:
        point = edges.points(np.array([row]), np.array([[z]]))[0, 0]
        # What is left of a zero after bisection would only clutter a message.
        point[np.abs(point) < 64 * edges.rounding] = 0.0
        found.append(Switch(row, z, point, int(min(n for n in among if n >= 0)), kind))

    slack = edges.slack.min()
    for row in np.unique(rows[labels != owners[rows]]).tolist():
        own, half = slice(*np.searchsorted(rows, [row, row + 1])), edges.lengths[row] / 2
        is_open = labels[own] == _UNDECIDED
        if half * np.diff(spans[own][is_open]).sum() > slack:
            note(row, spans[own][is_open][0, 0], numbers[own][is_open], "unclear")
            continue
        span, label = spans[own][~is_open], labels[own][~is_open]
        if len(label) and owners[row] not in label:
            note(row, 0.0, [owners[row], label[0]], "middle")
        near = min(slack / half, 2 * _NEGLIGIBLE)
        for i in np.flatnonzero(np.diff(label)):
            z = (span[i, 1] + span[i + 1, 0]) / 2
            beside = (edges.preceding if z < 0 else edges.following)[row]
            # A narrow window is not negligible, even at a vertex; a shift of the switch is.
            outer = label[: i + 1] if z < 0 else label[i + 1 :]
            is_shift = 1 - abs(z) <= near and (beside < 0 or (outer == owners[beside]).all())
            note(row, z, label[i : i + 2], "at vertex" if is_shift else "inside")
    return found


def _first_match(tests: Sequence[Test], rows: Array, z: Array) -> tuple[Array, Array]:
    """On each piece: the first test that holds, −1 or `_UNDECIDED`; and the first that may hold."""
    labels, numbers = np.full((2, len(rows)), -1)
    for number, test in enumerate(tests):
        if len(free := np.flatnonzero(labels == -1)):
            surely, possibly = test(rows[free], z[free])
            labels[free[possibly]], numbers[free[possibly]] = _UNDECIDED, number
            labels[free[surely]] = number
    return labels, numbers


def _pieces(edges: Edges, tests: Sequence[Test]) -> tuple[Array, ...]:
    """Rows, spans of z (pieces, 2) and `_first_match`, sorted along the exposed edges."""
    step = 2 * edges.rounding / edges.lengths
    rows = np.flatnonzero(edges.exposed & (_NEAREST * step < 0.5))
    spans, done = (1 - _NEAREST * step[rows, None]) * [-1, 1], []
    while True:
        z = spans[:, :1] + np.diff(spans) * SAMPLES
        labels, numbers = _first_match(tests, rows, z)
        is_cut = (labels == _UNDECIDED) & (np.diff(spans)[:, 0] > _PARTS * step[rows])
        is_cut &= np.bincount(rows[is_cut], minlength=len(edges))[rows] <= _MOST_PIECES
        done.append([part[~is_cut] for part in (rows, spans, labels, numbers)])
        if not is_cut.any():
            break
        cuts = z[is_cut, :: (len(SAMPLES) - 1) // _PARTS]
        rows = np.repeat(rows[is_cut], _PARTS)
        spans = np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])
    parts = [np.concatenate(part) for part in zip(*done, strict=True)]
    order = np.lexsort((parts[1][:, 0], parts[0]))
    return tuple(part[order] for part in parts)
