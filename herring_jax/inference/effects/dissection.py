"""An order of elimination for a sparse symmetric matrix, by nested dissection (George 1973).

A few effects that cut the others in two are eliminated last, and each half is cut in the same way.
A set that is eliminated together is a front. A time series is cut at single years, a mesh along
lines, and independent blocks not at all. Effects that touch most others make the first cut.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_SMALLEST_LEAF, _LARGEST_LEAF = 8, 64
_MOST_CUTS = 60


class Dissection(NamedTuple):
    front: np.ndarray
    """Of each row, or −1 if the row is empty."""
    height: np.ndarray
    """Of each front. It is above all those that must be eliminated before it."""
    border: np.ndarray
    """Pairs of a front and a row in a higher front, which its elimination changes."""

    @classmethod
    def whole(cls, is_used: np.ndarray) -> "Dissection":
        """One front, for a dense matrix."""
        return cls(np.where(is_used, 0, -1), np.zeros(1, int), np.zeros((2, 0), int))


def dissect(pattern: sparse.csr_array) -> Dissection:
    """All the pieces at one depth are cut at once, so the work in Python grows as a log."""
    size, degree = pattern.shape[0], np.diff(pattern.indptr)
    left = np.flatnonzero(degree)
    leaf = int(np.clip(3 * np.median(degree[left]), _SMALLEST_LEAF, _LARGEST_LEAF))
    front, above = np.full(size, -1), np.full(size, -1)
    parents: list[np.ndarray] = []
    borders, count = [], 0
    while len(left):
        rows = pattern[left]
        graph = rows[:, left].astype(float)
        pieces, piece = csgraph.connected_components(graph, connection="strong")
        is_cut = _cuts(graph, piece, leaf if len(parents) < _MOST_CUTS else size)
        parent = np.empty(pieces, int)
        parent[piece] = above[left]

        # Small cuts join the front above them, which makes fewer and better-sized steps.
        sizes = np.bincount(np.append(front[front >= 0], above[left[is_cut]]) + 1, minlength=1)
        is_new = (parent < 0) | (sizes[parent + 1] > leaf)
        own = np.where(is_new, count + np.cumsum(is_new) - 1, parent)
        row, column = rows.nonzero()
        outward = (front[column] >= 0) & is_new[piece[row]]
        borders.append(np.unique(own[piece[row[outward]]] * size + column[outward]))
        parents.append(parent[is_new])
        count += is_new.sum()
        above[left] = own[piece]
        front[left[is_cut]] = own[piece[is_cut]]
        left = left[~is_cut]

    height = np.zeros(count + 1, int)  # The last is the parent of the fronts that have none.
    for parent in reversed(parents):
        count -= len(parent)
        np.maximum.at(height, parent, height[count : count + len(parent)] + 1)
    return Dissection(front, height[:-1], np.array(np.divmod(np.concatenate(borders), size)))


def _cuts(graph: sparse.csr_array, piece: np.ndarray, leaf: int) -> np.ndarray:
    """The rows that cut each connected piece; or all of a piece that is small or has no cut."""
    sizes, degree = np.bincount(piece), np.diff(graph.indptr)
    if sizes.max() <= leaf:
        return np.ones(len(piece), bool)
    usual = np.bincount(piece, degree) / sizes
    is_hub = degree > np.maximum(3 * usual, 2 * np.sqrt(sizes))[piece]
    has_hubs = np.bincount(piece, is_hub) > 0

    # A cut is all the rows at one distance from a far end of the piece (George & Liu 1978).
    distance = np.zeros(len(piece), int)
    for _ in range(3):
        ends = _least(piece, degree - (degree.max() + 1) * distance)
        distance = csgraph.dijkstra(graph, indices=ends, min_only=True).astype(int)
    leads_on = np.maximum.reduceat(distance[graph.indices], graph.indptr[:-1]) > distance
    first = np.cumsum(sizes) - sizes
    ring, owner = first[piece] + distance, np.repeat(np.arange(len(sizes)), sizes)
    within = np.cumsum(np.bincount(ring, minlength=len(piece))) - first[owner]
    cut = np.bincount(ring, leads_on, len(piece))
    smaller_half = np.minimum(within - cut, sizes[owner] - within)
    cost = np.where(smaller_half > 0, cut / np.maximum(smaller_half, 1), np.inf)
    best = _least(owner, cost)

    is_whole = (sizes <= leaf) | (~has_hubs & (cost[best] > 1))
    is_cut = np.where(has_hubs[piece], is_hub, leads_on & (ring == best[piece]))
    return is_whole[piece] | is_cut


def _least(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The place of the least value in each group."""
    order = np.lexsort((values, group))
    return order[np.flatnonzero(np.diff(group[order], prepend=-1))]
