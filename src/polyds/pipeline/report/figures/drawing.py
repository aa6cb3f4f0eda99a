"""What all figures share. Matplotlib draws them in software, with no display or OpenGL."""

import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from polyds.common.files import atomic
from polyds.version import __version__

matplotlib.rcParams.update({"font.size": 9, "axes.titlesize": 9.5, "axes.linewidth": 0.6})
# An axis spans at least this share of its values.
_LEAST_SPAN = 1e-5


def new_figure(
    rows: int, columns: int, size: tuple[float, float], layout: Any = "constrained", **options: Any
) -> tuple[Figure, Any]:
    """A grid of axes (rows, columns), each of this size in inches."""
    figure = Figure((columns * size[0], rows * size[1]), dpi=110, layout=layout)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def label_values(axes: Any) -> None:
    """Label the y-axis in full. Values that agree to many digits lie flat, to keep labels short."""
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    if high - low < (least := _LEAST_SPAN * abs(middle)):
        axes.set_ylim(middle - least / 2, middle + least / 2)
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 6))


def without_mathematics(text: str) -> str:
    """A name from the config, in which Matplotlib must not find mathematics."""
    return text.replace("$", r"\$")


def png_of(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format="png", metadata={"Software": f"polyds {__version__}"})
    return content.getvalue()


def save_figure(path: str, figure: Figure) -> None:
    with atomic(path) as scratch:
        Path(scratch).write_bytes(png_of(figure))
