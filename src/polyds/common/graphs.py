"""Connected components."""

import numpy as np

from polyds.common.arrays import Array


def components(links: Array, count: int) -> Array:
    """Labels of the connected components of `count` nodes joined by `links` (n, 2)."""
    # Reading a config imports this file, and should not wait for SciPy.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links), dtype=bool), tuple(links.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def representatives(links: Array, count: int) -> Array:
    """For each node, the lowest node that it is linked to, directly or not."""
    labels = components(links, count)
    lowest = np.empty(labels.max() + 1, dtype=np.int64)
    lowest[labels[::-1]] = np.arange(count)[::-1]
    return lowest[labels]
