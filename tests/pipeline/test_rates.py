"""Telling a low rate from rounding, and keeping names as text in tables."""

import pytest

from polyds.pipeline.report.rates import LOW, ROUNDING, judge
from polyds.pipeline.report.table_formats import TextTable, as_csv, as_latex


@pytest.mark.parametrize(
    ("errors", "rate", "flag"),
    [
        ([1e-2, 1.25e-3, 1.5625e-4], 3, ""),
        ([1e-2, 5e-3, 2.5e-3], 1, LOW),
        ([8e-12, 1e-12, 3e-12], 3, ROUNDING),
        ([1e-15, 4e-15, 9e-15], None, ROUNDING),
        ([0, 0, 0], None, ROUNDING),
        ([1e-2], None, ""),
    ],
)
def test_verdicts(errors, rate, flag):
    run = {"method": "ds", "order": 2, "quantity": "p_l2", "scale": 1}
    rows = [
        run | {"h": 0.1 / 2**k, "dofs": 500 * 4**k, "error": e, "relative_error": e}
        for k, e in enumerate(errors)
    ]
    verdict = judge(rows)
    assert (verdict.rate, verdict.theory, verdict.flag) == (pytest.approx(rate), 3, flag)


def test_names_stay_text():
    assert as_csv(["a", "b"], [{"a": "=1+1", "b": -2.5}]) == "a,b\n'=1+1,-2.5\n"
    latex = as_latex([TextTable("50% a_b", ["x"], [[r"\input{x}$"]])])
    assert r"\caption{50\% a\_b}" in latex
    assert r"\textbackslash{}input\{x\}\$ \\" in latex
