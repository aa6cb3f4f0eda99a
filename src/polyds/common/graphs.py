"""Connected components, and spanning trees."""

import numpy as np

from polyds.common.arrays import Array

NO_GROUND = 1e300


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


def grounded_tree(links: Array, weights: Array, grounding: Array) -> tuple[Array, Array]:
    """The spanning tree of least weight: each node's parent, and its row of the `links` (n, 2).

    Its root is one more node, the ground, to which each has a link with the weight `grounding`.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    count = len(grounding)
    ends = np.vstack([np.sort(links), np.c_[:count, np.full(count, count)]])
    # Two nodes may have several links, and a sparse matrix would add their weights.
    keys, kept = np.unique(ends @ [count + 1, 1], return_index=True)
    weights = np.append(weights, np.minimum(grounding, NO_GROUND))
    graph = coo_array((weights[kept], tuple(ends[kept].T)), shape=(count + 1, count + 1))
    parents = breadth_first_order(minimum_spanning_tree(graph), count, directed=False)[1][:-1]
    parents = parents.astype(np.int64)
    return parents, kept[np.searchsorted(keys, np.sort(np.c_[:count, parents]) @ [count + 1, 1])]


def flows_to_ground(parents: Array, masses: Array) -> Array:
    """What passes from each node to its parent, if all their masses go to the ground."""
    count = len(masses)
    flows, ancestors = np.append(masses, 0.0), np.append(parents, count)
    # Each pass doubles the number of generations that a node's flow takes in.
    while (ancestors < count).any():
        flows, ancestors = flows + np.bincount(ancestors, flows, count + 1), ancestors[ancestors]
        flows[count] = 0
    return flows[:count]
