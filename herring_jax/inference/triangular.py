"""Triangular matrices: factors and solutions that are safe under `vmap`, and quick products.

On a CPU, jaxlib shares a stack of matrices among the threads of the pool that it runs in, and waits
for them. With as many host devices as cores, every thread waits for ever. So there a stack is taken
one matrix at a time.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

_PANEL_ROWS, _MOST_PANELS = 128, 8


def cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle. It holds NaN if there is none."""
    return _singly_on_cpu(partial(jnp.linalg.cholesky, symmetrize_input=False), matrix)


def solve_lower(root: Array, right: Array) -> Array:
    """root⁻¹ right"""
    return _singly_on_cpu(partial(solve_triangular, lower=True), root, right)


def _singly_on_cpu(function: Callable[..., Array], *arguments: Array) -> Array:
    singly = sequential_vmap(lambda *each: function(*each))
    return jax.lax.platform_dependent(*arguments, cpu=singly, default=function)


class Triangle(eqx.Module):
    """A lower triangular matrix over some of a vector's coordinates, for products in a loop.

    It is cut into panels of rows, in single precision. Neither the zeros above the diagonal nor
    the panels beyond its size are multiplied, yet its shapes depend only on the whole vector's.
    """

    panels: tuple[Any, ...]
    size: Any
    order: Any
    """The coordinate of each row; then the other coordinates."""
    rank: Any
    """The row of each coordinate."""

    @classmethod
    def of(cls, lower: np.ndarray, places: np.ndarray, length: int) -> "Triangle":
        """`lower` has a row and a column for each of `places`, in a vector of that `length`."""
        panels = []
        for first, last in _panel_edges(length):
            part, panel = lower[first:last, :last], np.zeros((last - first, last), np.float32)
            panel[: len(part), : part.shape[1]] = part
            panels.append(panel)
        order = np.append(places, np.delete(np.arange(length), places))
        return cls(tuple(panels), np.array(len(places)), order, np.argsort(order))

    @classmethod
    def whole(cls, lower: Array) -> "Triangle":
        """Over all coordinates, inside compiled code."""
        single, order = lower.astype(jnp.float32), np.arange(len(lower))
        panels = tuple(single[first:last, :last] for first, last in _panel_edges(len(lower)))
        return cls(panels, np.array(len(lower)), order, order)

    def dense(self) -> np.ndarray:
        """The matrix, in double precision and without padding."""
        rows = [np.pad(p, ((0, 0), (0, len(self.order) - p.shape[1]))) for p in self.panels]
        return np.vstack(rows)[: self.size, : self.size].astype(float)

    def by_row(self, vector: Array) -> Array:
        """The vector in the order of the rows. `by_coordinate` undoes this."""
        return vector.at[self.order].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def by_coordinate(self, vector: Array) -> Array:
        return vector.at[self.rank].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def times(self, vector: Array) -> Array:
        """matrix · vector, both by row."""

        def product(panels: Sequence[Array], single: Array) -> Array:
            return jnp.concatenate([_dot(panel, single[: panel.shape[1]]) for panel in panels])

        return self._with_live_panels(product, vector)

    def after(self, vector: Array) -> Array:
        """vector · matrix, both by row."""

        def product(panels: Sequence[Array], single: Array) -> Array:
            parts = [_dot(single[p.shape[1] - len(p) : p.shape[1]], p) for p in panels]
            return reduce(jnp.add, (jnp.pad(p, (0, len(parts[-1]) - len(p))) for p in parts))

        return self._with_live_panels(product, vector)

    def _with_live_panels(self, product: Callable[..., Array], vector: Array) -> Array:
        def using(count: int, single: Array) -> Array:
            result = product(self.panels[:count], single)
            return jnp.pad(result, (0, len(single) - len(result))).astype(vector.dtype)

        branches = [partial(using, count + 1) for count in range(len(self.panels))]
        single = vector.astype(jnp.float32)
        if not isinstance(self.size, jax.Array) or jax.default_backend() != "cpu":
            return branches[-1](single)
        return jax.lax.switch(
            jnp.maximum(self.size - 1, 0) // len(self.panels[0]), branches, single
        )


_dot = partial(jnp.dot, precision="highest")


def _panel_edges(length: int) -> list[tuple[int, int]]:
    rows = _PANEL_ROWS * -(-length // (_PANEL_ROWS * _MOST_PANELS))
    return [(first, min(first + rows, length)) for first in range(0, length, rows)]
