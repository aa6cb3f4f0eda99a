"""`python -m polyds.solvers.warming PART` compiles what a ds solve needs of that part."""

import sys

import numpy as np


def elements() -> None:
    from polyds.elements.batch import PolygonBatch
    from polyds.elements.serendipity.basis import Choices, SerendipityBasis

    batch = PolygonBatch(np.array([[[0.0, 0], [1, 0], [1, 1], [0, 1]]]))
    basis, (points, weights) = SerendipityBasis(batch, 2, Choices()), batch.quadrature(4)
    basis.evaluate(np.zeros((1, basis.size)), points)
    basis.stiffness(points, weights, np.ones((1, 1)), weights[:, None])


def linalg() -> None:
    from polyds.linalg.cholesky import Cholesky
    from polyds.linalg.dense import eliminate
    from polyds.linalg.dissection import dissect
    from polyds.linalg.parts import CellMatrix
    from polyds.linalg.structure import CellGraph

    cells, matrices = np.arange(1), np.ones((1, 1, 1))
    matrix, graph = (
        CellMatrix(1, cells, cells + 1),
        CellGraph(np.zeros((1, 2)), np.arange(2), cells),
    )
    matrix.put(cells, cells[None], np.ones((1, 1), dtype=np.int8), matrices)
    eliminate(matrices, 0)
    factor = Cholesky(matrix, dissect(matrix, np.ones(1, dtype=bool), graph))
    factor.factorize()
    factor.solve(matrix @ matrix.diagonal)


if __name__ == "__main__":
    {"elements": elements, "linalg": linalg}[sys.argv[1]]()
