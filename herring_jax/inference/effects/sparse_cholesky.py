"""A sparse Cholesky factor in JAX, a stack of fronts at a time, and what can be had from it.

For a front with own block A and border block B, let W be the inverse of A's lower factor. The front
keeps [W; −BᵀA⁻¹], and takes BᵀA⁻¹B from the entries of its border. There is no loop over rows or
years, so the same code suits `vmap` and a GPU.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.inference.effects.fronts import Fronts
from herring_jax.inference.triangular import cholesky, solve_lower

Factor = tuple[Array, ...]
"""(front, own + border, own), for each stack."""

_SMALL = 8
"""Blocks of up to so many rows are quicker by plain arithmetic than by a call to a library."""
_LEAST_PIVOT = 1e-13
"""As a share of the diagonal entry. A smaller one is rounding error."""


def factorise(fronts: Fronts, values: Array, ridge: Any = 0.0) -> tuple[Factor, Array]:
    """The factor and the log determinant, which is NaN unless the matrix is positive definite.

    `ridge` adds that share of each diagonal entry's size to it.
    """
    values = jnp.append(values, np.array([0.0, 1.0]))
    size = sum(stack.source.size for stack in fronts.stacks)
    updates, place, blocks, log_determinant = jnp.zeros(size + 1), 0, [], jnp.zeros(())
    for stack in fronts.stacks:
        panel, (_, own, width) = take(values, stack.source), stack.source.shape
        diagonal = abs(jnp.diagonal(panel, axis1=1, axis2=2))
        if place:
            panel += updates[place : place + panel.size].reshape(panel.shape)
        place += panel.size
        added = ridge * jnp.where(diagonal > 0, diagonal, 1.0)
        block = _whiteners(panel[..., :own] + added[..., None] * jnp.eye(own))
        pivots = jnp.diagonal(block, axis1=1, axis2=2) ** -2
        log_determinant += jnp.log(jnp.where(pivots > _LEAST_PIVOT * diagonal, pivots, -1)).sum()
        if width > own:
            whitened = _times(block, panel[..., own:])
            upper = jnp.where(jnp.tri(width - own, dtype=bool).T, stack.meeting, size)
            updates = _add(updates, upper, -_times(whitened.mT, whitened))
            block = jnp.concatenate([block, -_times(whitened.mT, block)], axis=1)
        blocks.append(block)
    return tuple(blocks), log_determinant


def blank(fronts: Fronts) -> Any:
    """A factor of NaN, for before there is one."""
    return tuple(np.full(stack.source.shape, np.nan).swapaxes(1, 2) for stack in fronts.stacks)


def whiten(fronts: Fronts, factor: Factor, vector: Array) -> Array:
    """L⁻¹ vector, by slot. Its squared length is vectorᵀ H⁻¹ vector."""
    left, slot, parts = take(jnp.append(vector, 0.0), fronts.row_of_slot), 0, []
    for stack, block in zip(fronts.stacks, factor, strict=True):
        count, width, own = block.shape
        product = _times(block, left[slot : slot + count * own].reshape(count, own, 1))[..., 0]
        parts.append(product[:, :own].ravel())
        slot += count * own
        if width > own:
            left = _add(left, stack.border, product[:, own:])
    return jnp.concatenate(parts)


def spread(fronts: Fronts, factor: Factor, by_slot: Array) -> Array:
    """L⁻ᵀ by_slot, by row. It turns unit normals into a draw with the covariance H⁻¹."""
    found, slot = jnp.append(by_slot, 0.0), len(by_slot)
    for stack, block in zip(fronts.stacks[::-1], factor[::-1], strict=True):
        count, width, own = block.shape
        slot -= count * own
        known = by_slot[slot : slot + count * own].reshape(count, own)
        if width > own:
            known = jnp.concatenate([known, take(found, stack.border)], axis=1)
        found = jax.lax.dynamic_update_slice(found, _times(known[:, None], block).ravel(), [slot])
    return take(found, fronts.slot_of_row)


def solve(fronts: Fronts, factor: Factor, vector: Array) -> Array:
    """H⁻¹ vector. An empty row gets zero."""
    return spread(fronts, factor, whiten(fronts, factor, vector))


def inverse_entries(fronts: Fronts, factor: Factor) -> Array:
    """H⁻¹ wherever the factor has an entry, as a store and then a zero (Takahashi et al. 1973)."""
    place = sum(block.size for block in factor)
    store = jnp.zeros(place + 1)
    for stack, block in zip(fronts.stacks[::-1], factor[::-1], strict=True):
        own, place = block.shape[2], place - block.size
        whitener, outward = block[:, :own], block[:, own:]
        panel = _times(whitener.mT, whitener)
        if outward.size:
            across = _times(outward.mT, take(store, stack.meeting))
            panel = jnp.concatenate([panel + _times(across, outward), across], axis=2)
        store = jax.lax.dynamic_update_slice(store, panel.ravel(), [place])
    return store


def take(values: Array, places: Any) -> Array:
    """`values[places]`, without the checks."""
    return jnp.asarray(values).at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _add(total: Array, places: Any, values: Array) -> Array:
    at = total.at[places.ravel()]
    return at.add(values.ravel(), mode="promise_in_bounds", wrap_negative_indices=False)


def _times(left: Array, right: Array) -> Array:
    """The products of two stacks of matrices."""
    if left.shape[-2] * left.shape[-1] * right.shape[-1] <= _SMALL**3 or left.shape[-1] == 1:
        return (left[..., None] * right[..., None, :, :]).sum(axis=-2)
    return jnp.matmul(left, right, precision="highest")


def _whiteners(upper: Array) -> Array:
    """The inverse of each lower Cholesky factor, from the upper triangles."""
    size = upper.shape[-1]
    if size == 1:
        return jax.lax.rsqrt(upper)
    identity, rows = jnp.eye(size), jnp.arange(size)
    if size > _SMALL:
        return jax.vmap(lambda one: solve_lower(cholesky(one.T), identity))(upper)

    def eliminate(pivot: Array, both: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(both, pivot, 1)
        row *= jax.lax.rsqrt(jax.lax.dynamic_index_in_dim(row, pivot, 2))
        below = jnp.where(rows > pivot, row[..., :size], 0.0).mT
        return jnp.where((rows == pivot)[:, None], row, both - below * row)

    both = jnp.concatenate([upper, jnp.broadcast_to(identity, upper.shape)], axis=2)
    return jax.lax.fori_loop(0, size, eliminate, both)[..., size:]
