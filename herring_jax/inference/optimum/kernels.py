"""The three compiled programs from which a fit is made on a CPU.

Cold fits, warm refits and the Laplace approximation all share them, and none depends on which
coordinates are free. The algebra between calls is done in NumPy, on the free coordinates only.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from herring_jax.execution.compiling import compiled, compiled_for_speed
from herring_jax.inference.optimum import curvature, lbfgs
from herring_jax.inference.target import Coordinates, Target
from herring_jax.inference.triangular import Triangle

POINTS = 192
"""The most points in one call."""
Shifts = Float[Array, "point parameter"]


def _at_each(function: Callable[[Array], Array], x: Array, shifts: Shifts, count: Array) -> Array:
    """The function at x plus each of the first `count` shifts."""
    if curvature.points_at_once() > 1:
        return jax.vmap(function)(x + shifts)
    function = jax.jit(function)  # So that it is traced only once.

    def one_more(row: Array, rows: Array) -> Array:
        return jax.lax.dynamic_update_index_in_dim(rows, function(x + shifts[row]), row, 0)

    row = jax.eval_shape(function, x)
    return jax.lax.fori_loop(0, count, one_more, jnp.zeros((len(shifts), *row.shape), row.dtype))


@compiled_for_speed
def gradients(
    target: Target, x: Coordinates, shifts: Shifts, count: Array, exact: Bool[Array, ""]
) -> Array:
    """Of the objective if `exact`, else of its guide at `x`."""
    return _at_each(jax.grad(target.guide(x, exact)), x, shifts, count)


@compiled
def reports(
    target: Target, x: Coordinates, shifts: Shifts, count: Array
) -> tuple[Array, dict[str, Array]]:
    """The reported quantities in a row for each point, and zeros in their own shapes."""
    reported = jax.jit(target.reported(x))
    shapes = jax.tree.map(jnp.zeros_like, jax.eval_shape(reported, x))
    return _at_each(lambda x: ravel_pytree(reported(x))[0], x, shifts, count), shapes


@compiled
def descent(
    target: Target,
    x: Coordinates,
    whitener: Triangle,
    moving: Array,
    tolerance: Array,
    budget: Array,
) -> lbfgs.Descent:
    return lbfgs.descend(target.objective, x, whitener, moving, tolerance, budget)
