"""From the pattern of the effects' Hessian to the plan by which it is taken and factored."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Array
from scipy import sparse

from herring_jax.execution.compiler import compiled
from herring_jax.inference.effects.dissection import Dissection, dissect
from herring_jax.inference.effects.fronts import Layout, check_memory
from herring_jax.inference.effects.laplace import Integrand, Sparsity, hessian_products
from herring_jax.inference.effects.pattern import Products, symmetric_colours, symmetric_pattern

_FEW, _SMALL = 8, 200
"""So few effects are always dense. A small number are, unless colours would save much."""
_MOST_WORK = 2**22
"""The numbers in one batch of products, which bounds their memory."""
_PROBES_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Plan:
    is_effect: np.ndarray
    """Which elements of the vector of effects are integrated out. The others stay as they are."""
    pattern: sparse.csr_array | None
    """None for a dense Hessian."""
    width: int
    """The most products to take at once."""
    room: int = 0
    """Dense plans with the same room for effects share their compiled code."""

    @classmethod
    def found(
        cls, integrand: Integrand, is_effect: np.ndarray, points: Iterable[Any], work: int
    ) -> "Plan":
        """With the pattern at the first of `points`, (outer, effects), where the Hessian is finite.

        `work` is how many numbers the density computes from the effects.
        """
        width = max(_MOST_WORK // max(work, 1), 1)
        if is_effect.sum() <= _FEW:
            return cls(is_effect, None, width)
        empty = cls(is_effect, sparse.csr_array((len(is_effect),) * 2, dtype=bool), width)
        for point in points:
            if np.isfinite(empty.products(integrand, *point)(1.0 * is_effect[None])).all():
                break
        return empty.widened(integrand, *point)

    def widened(self, integrand: Integrand, outer: np.ndarray, effects: np.ndarray) -> "Plan":
        """With any more entries that the Hessian has at this point; else the very same plan."""
        if self.pattern is None:
            return self
        places, products = np.flatnonzero(self.is_effect), self.products(integrand, outer, effects)
        pattern = self.pattern + symmetric_pattern(products, places, len(effects))
        if pattern.nnz == self.pattern.nnz:
            return self
        if pattern.nnz < len(places) ** 2 / 3:
            wider = Plan(self.is_effect, pattern, self.width)
            if len(places) > _SMALL or 3 * (wider.colouring[0].max() + 1) < len(places):
                return wider
        return Plan(self.is_effect, None, self.width)

    def products(self, integrand: Integrand, outer: np.ndarray, effects: np.ndarray) -> Products:
        """The function that multiplies rows of vectors by the Hessian at this point."""
        width = min(self.width, _PROBES_AT_ONCE)

        def products(vectors: np.ndarray) -> np.ndarray:
            padded = np.pad(vectors, ((0, -len(vectors) % width), (0, 0)))
            batches = np.split(padded, len(padded) // width)
            found = [_products(integrand, outer, effects, batch) for batch in batches]  # type: ignore[arg-type]
            return np.concatenate(found)[: len(vectors)]

        return products

    def hessian(
        self, integrand: Integrand, outer: np.ndarray, effects: np.ndarray
    ) -> sparse.csr_array:
        (row, column), colour, size = self.entries, self.colouring[0], len(effects)
        seeds = 1.0 * (colour == np.arange(colour.max() + 1)[:, None])
        values = self.products(integrand, outer, effects)(seeds)[colour[column], row]
        half = sparse.csr_array((values / (1 + (row == column)), (row, column)), (size, size))
        return half + half.T

    @cached_property
    def colouring(self) -> tuple[np.ndarray, np.ndarray]:
        """Each effect's colour, and whether it is a hub."""
        if self.pattern is not None:
            return symmetric_colours(self.pattern)
        return np.where(self.is_effect, np.cumsum(self.is_effect) - 1, -1), self.is_effect

    @cached_property
    def layout(self) -> Layout:
        if self.pattern is None:
            return Layout.of(Dissection.whole(self.is_effect), self.room)
        return Layout.of(dissect(self.pattern))

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of one of each mirrored pair, as the columns' products hold them."""
        if self.pattern is None:
            places = np.flatnonzero(self.is_effect)
            row, column = np.triu_indices(len(places))
            return places[row], places[column]
        row, column = (each.astype(int) for each in self.pattern.nonzero())
        is_hub = self.colouring[1]
        is_read = np.where(is_hub[row] == is_hub[column], row <= column, is_hub[column])
        return row[is_read], column[is_read]

    @cached_property
    def sparsity(self) -> Sparsity:
        layout, colour, size = self.layout, self.colouring[0], len(self.is_effect)
        used = int(colour.max()) + 1 + (self.pattern is not None)
        check_memory(used * size, size)
        batches = -(-max(used, self.room) // self.width)
        width = -(-max(used, self.room) // batches)
        seeds = (colour == np.arange(batches * width)[:, None]).astype(float)

        row, column = self.entries
        source, places = colour[column] * size + row, layout.places(row, column)
        place, share = np.full(seeds.size, layout.size, np.int32), np.zeros(seeds.size)
        place[source], share[source] = places, np.where(row == column, 0.5, 1.0)
        trial = None
        if self.pattern is not None:  # vᵀHv from the entries, less the same from a direct product.
            vector = seeds[used - 1] = np.random.default_rng(0).normal(size=size) * self.is_effect
            trial = np.zeros(seeds.shape)
            trial.flat[source] = 2 * share[source] * vector[row] * vector[column]
            trial[used - 1] = -vector
        seeds, place, share, trial = (  # type: ignore[assignment]
            None if each is None else each.reshape(batches, width, size)
            for each in (seeds, place, share, trial)
        )
        fronts, in_use = layout.fronts(places, source, batches * width * size), -(-used // width)
        return jax.device_put(Sparsity(fronts, seeds, np.array(in_use), place, share, trial))


@compiled
def _products(integrand: Integrand, outer: Array, effects: Array, vectors: Array) -> Array:
    given = integrand.given(outer)
    return hessian_products(lambda effects: integrand.joint(*given, effects), effects, vectors)
