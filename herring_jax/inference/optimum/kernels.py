"""The three compiled programs from which a fit is made on a CPU.

Cold fits, warm refits and the Laplace approximation all share them, and none depends on which
coordinates are free. The algebra between calls is done in NumPy, on the free coordinates only.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.execution.compiler import compiled
from herring_jax.inference.optimum import curvature, lbfgs
from herring_jax.inference.target import Coordinates, Target
from herring_jax.inference.triangular import Triangle

POINTS = 192
"""The most points in one call."""
Shifts = Float[Array, "point parameter"]


def _at_each(function: Callable[[Array], Any], x: Array, shifts: Shifts, count: Array) -> Any:
    """The function at x plus each of the first `count` shifts."""
    if curvature.points_at_once() > 1:
        return jax.vmap(function)(x + shifts)
    function = jax.jit(function)  # So that it is traced only once.

    def one_more(row: Array, rows: Any) -> Any:
        put = partial(jax.lax.dynamic_update_index_in_dim, index=row, axis=0)
        return jax.tree.map(put, rows, function(x + shifts[row]))

    shapes = jax.eval_shape(function, x)
    blank = jax.tree.map(lambda each: jnp.zeros((len(shifts), *each.shape), each.dtype), shapes)
    return jax.lax.fori_loop(0, count, one_more, blank)


@compiled
def gradients(
    target: Target, x: Coordinates, shifts: Shifts, count: Array, exact: Bool[Array, ""]
) -> Array:
    """Of the objective if `exact`, else of its guide at `x`."""
    return _at_each(jax.grad(target.guide(x, exact)), x, shifts, count)


@compiled
def reports(target: Target, x: Coordinates, shifts: Shifts, count: Array) -> dict[str, Array]:
    """The reported quantities, with a row for each point."""
    return _at_each(target.reported(x), x, shifts, count)


@compiled
def descent(
    target: Target,
    x: Coordinates,
    whitener: Triangle,
    moving: Array,
    tolerance: Array,
    budget: Array,
) -> lbfgs.Descent:
    """`lbfgs.descend` on the target's objective."""
    return lbfgs.descend(target.objective, x, whitener, moving, tolerance, budget)
