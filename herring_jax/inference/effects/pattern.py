"""Which entries of a large matrix are not zero, found from its products with a few vectors.

A probe gives random weights to a random share of the columns. A row whose product is exactly zero
has no entry in those columns. So the candidates for each row narrow from quarters of the columns
down to single ones, in a number of probes that grows as the log of the matrix's size. Nothing is
read from the program, so a density may be made of anything that JAX can differentiate.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse

from herring_jax.errors import InputError

Products = Callable[[np.ndarray], np.ndarray]
"""Takes vectors as rows, and returns the matrix's product with each, as rows."""

MOST_ENTRIES = 40_000_000
"""Of a pattern. Finding one so large takes about 2 GB."""
_FIRST_PROBES, _BRANCHES = 32, 4
_DIRECT = 16
"""With fewer columns than this for each probe, it is quicker to take every column."""


def symmetric_pattern(products: Products, places: np.ndarray, size: int) -> sparse.csr_array:
    """The pattern of a symmetric matrix of this size, within the rows and columns at `places`."""
    rows, columns = [places], [places]
    left, probes = places, _FIRST_PROBES
    while len(left):
        # The entries of crowded rows turn up in their columns, but for those that two such share.
        row, column, crowded = sparse_rows(products, left, left, size, probes)
        rows.append(row)
        columns.append(column)
        if 2 * len(crowded) > len(left):
            probes *= _BRANCHES
        if len(crowded) * probes > 2 * MOST_ENTRIES or sum(map(len, rows)) > MOST_ENTRIES:
            raise InputError(
                f"Each of the {len(left):,} random effects meets over {probes // 16:,} others in "
                "the density, which is too many to hold. Make the states themselves the effects, "
                "and not the shocks that add up to them; and use no mean or sum of all the effects."
            )
        left = crowded
    row, column = np.concatenate(rows), np.concatenate(columns)
    one_side = sparse.csr_array((np.ones(len(row), bool), (row, column)), (size, size))
    return one_side + one_side.T


def sparse_rows(
    products: Products, rows: np.ndarray, columns: np.ndarray, size: int, probes: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and column of each entry, and the rows that have too many for so few probes.

    `size` is the length of the vectors that `products` takes.
    """
    random = np.random.default_rng(0)

    def touched(probe_of: np.ndarray, count: int) -> np.ndarray:
        """(probe, row): whether the row has an entry in any of that probe's columns."""
        weights, found = random.uniform(1, 2, len(columns)), np.empty((count, len(rows)), bool)
        for first in range(0, count, _FIRST_PROBES):
            vectors = np.zeros((min(_FIRST_PROBES, count - first), size))
            mine = (probe_of >= first) & (probe_of < first + len(vectors))
            vectors[probe_of[mine] - first, columns[mine]] = weights[mine]
            found[first : first + len(vectors)] = (products(vectors) != 0)[:, rows]
        return found

    every = np.arange(len(columns))
    if len(columns) <= _DIRECT * probes:
        column, row = np.nonzero(touched(every, len(columns)))
        return rows[row], columns[column], rows[:0]

    crowded = touched(random.integers(probes, size=len(columns)), probes).sum(axis=0) > probes // 3
    if crowded.mean() > 0.9:
        return rows[:0], columns[:0], rows
    row = np.flatnonzero(~crowded)
    group, width = np.zeros_like(row), _BRANCHES ** int(np.ceil(np.log2(len(columns)) / 2))
    while width > 1:
        width //= _BRANCHES
        count = -(-len(columns) // width)
        row = np.repeat(row, _BRANCHES)
        group = (group[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
        row, group = row[group < count], group[group < count]
        # A false candidate survives a probe by chance. At the end, go on until none has been found
        # for some time: one false entry between distant effects would spoil the factor.
        clean = 0
        while clean < (3 if width == 1 else 1):
            probe_of = random.permutation(count) % probes
            kept = touched(probe_of[every // width], min(probes, count))[probe_of[group], row]
            is_enough = kept.all() if width == 1 else count <= probes or kept.mean() > 0.3
            row, group, clean = row[kept], group[kept], (clean + 1) * is_enough
    return rows[row], columns[group], rows[crowded]


def colours(by_column: sparse.csr_array) -> np.ndarray:
    """A colour for each column, such that no row has entries in two columns of one colour.

    Each row of `by_column` lists a column's entries. One product then gives all the columns of a
    colour (Curtis, Powell & Reid 1974).
    """
    ends, entries = by_column.indptr.tolist(), by_column.indices.tolist()
    used, found = [0] * by_column.shape[1], []  # Each row's colours so far, as bits.
    for first, last in pairwise(ends):
        rows, taken = entries[first:last], 0
        for row in rows:
            taken |= used[row]
        lowest = ~taken & (taken + 1)
        for row in rows:
            used[row] |= lowest
        found.append(lowest.bit_length() - 1)
    return np.array(found, int)


def symmetric_colours(pattern: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """A colour for each column, or −1 if it is empty; and which columns are hubs.

    A hub meets many others. What it shares with them is read from its own column, so its row does
    not force them all to have different colours.
    """
    degree = np.diff(pattern.indptr)
    is_hub = degree > 4 * np.median(degree[degree > 0]) + 4
    hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub & (degree > 0))
    colour = np.full(len(degree), -1)
    colour[others] = colours(pattern[others][:, others])
    colour[hubs] = colour.max() + 1 + colours(pattern[hubs])
    return colour, is_hub
