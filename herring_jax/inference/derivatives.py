"""Jacobians in pieces small enough to stay in the processor's cache."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

_COLUMNS_AT_ONCE = 8


def jacobian_columns(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    """`function(x)`, and its derivatives with the coordinate as the first axis."""
    value, directional = jax.linearize(function, x)
    size = len(x)

    def piece(columns: Array) -> Any:
        return jax.vmap(directional)(jax.nn.one_hot(columns, size, dtype=x.dtype))

    pieces = -(-size // _COLUMNS_AT_ONCE)
    columns = jax.lax.map(piece, jnp.arange(pieces * _COLUMNS_AT_ONCE).reshape(pieces, -1))
    return value, jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:size], columns)
