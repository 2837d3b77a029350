"""Cholesky factors, and solving with them, safely under `vmap`.

On a CPU, jaxlib shares a stack of matrices among the threads of the pool that it runs in, and waits
for them. With as many host devices as cores, every thread waits for ever. So there a stack is taken
one matrix at a time.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array


def cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle. It holds NaN if there is none."""
    return _singly_on_cpu(partial(jnp.linalg.cholesky, symmetrize_input=False), matrix)


def solve_lower(root: Array, right: Array) -> Array:
    """root⁻¹ right"""
    return _singly_on_cpu(partial(solve_triangular, lower=True), root, right)


def _singly_on_cpu(function: Callable[..., Array], *arguments: Array) -> Array:
    singly = sequential_vmap(lambda *each: function(*each))
    return jax.lax.platform_dependent(*arguments, cpu=singly, default=function)
