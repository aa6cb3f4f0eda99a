"""The plots' labels fit on the page."""

from types import SimpleNamespace

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from polyds.pipeline.report.figures.plots import convergence_figure


def _plot_of_means(values):
    shared = {"family": "a", "parameters": {}, "combination": "", "method": "ds", "order": 2}
    summary = [
        shared | {"level": str(level), "dofs": 100 * 4**level, "p_mean": value}
        for level, value in enumerate(values)
    ]
    rows = {"summary": summary, "eigenvalues": [], "convergence": [], "bounds": []}
    return convergence_figure(SimpleNamespace(rows=rows, has_levels=True, series=[]), "dofs")


@pytest.mark.parametrize("size", [0.5, -0.0123, 2.3e-4, 1e-12, 293.15, -9.87e5, 3e7])
@pytest.mark.parametrize("spread", [3e-15, 1e-10, 2e-5, 0.1])
def test_values_that_nearly_agree_get_whole_labels(size, spread):
    values = [size, size * (1 + spread)]
    figure = _plot_of_means(values)
    FigureCanvasAgg(figure).draw()
    (axes,) = figure.axes
    low, high = axes.get_ylim()
    assert low < min(values) <= max(values) < high
    labels = [label for label in axes.get_yticklabels() if low <= label.get_position()[1] <= high]
    assert len({label.get_text() for label in labels}) == len(labels) > 2
    assert min(label.get_window_extent().x0 for label in labels) > 0
    if spread > 1e-5:
        assert high - low < 1.2 * abs(size) * spread
