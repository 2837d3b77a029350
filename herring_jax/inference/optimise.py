"""Minimising a problem's objective, wholly inside compiled code.

Plain L-BFGS needs thousands of steps on these models. So each round factors the Fisher matrix
and runs L-BFGS in the coordinates that it whitens, where the problem is nearly a round bowl.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from herring_jax.inference.derivatives import jacobian_columns
from herring_jax.inference.lbfgs import descend
from herring_jax.model.catalogue import CATALOGUE
from herring_jax.model.problem import Coordinates, Problem

_MAX_ROUNDS = 30
_STEPS_PER_ROUND = 40
_WHITENED_TOLERANCE = 1e-4
_RIDGE = 0.1
_SPREAD_INFORMATION = 50.0
"""Roughly the information on a log standard deviation, which the residuals do not carry."""


class Descent(eqx.Module):
    x: Coordinates
    objective: Float[Array, ""]
    """Without constants."""
    gradient_norm: Float[Array, ""]
    """In whitened coordinates: about the distance to the optimum, in standard errors."""
    rounds: Array
    steps: Array


def fisher(problem: Problem, x: Coordinates) -> Float[Array, "parameter parameter"]:
    """A positive definite stand-in for the Hessian."""
    _, slopes = jacobian_columns(problem.residuals, x)
    _, curvature = jax.jvp(jax.grad(problem.penalty), (x,), (jnp.ones_like(x),))
    extra = np.full(len(x), _RIDGE)
    for slot in problem.parameters.slots:
        extra[slot.span] += _SPREAD_INFORMATION * CATALOGUE[slot.name].spread
    return slopes @ slopes.T + jnp.diag(jnp.abs(curvature) + extra)


@jax.jit
def minimise(problem: Problem, start: Coordinates) -> Descent:
    """Descend from `start`. `curvature.examine` then finishes the job and checks it."""
    value_and_gradient = jax.jit(jax.value_and_grad(problem.objective))

    def one_round(carry: tuple[Descent, Array]) -> tuple[Descent, Array]:
        last = carry[0]
        root = jnp.linalg.cholesky(fisher(problem, last.x))

        def unwhiten(z: Array) -> Array:
            return last.x + solve_triangular(root, z, lower=True, trans="T")

        def whitened(z: Array) -> tuple[Array, Array]:
            value, gradient = value_and_gradient(unwhiten(z))
            return value, solve_triangular(root, gradient, lower=True)

        z, state = descend(
            whitened,
            jnp.zeros_like(start),
            max_steps=_STEPS_PER_ROUND,
            tolerance=_WHITENED_TOLERANCE,
        )
        moved = state.iter_num > 0
        x = jnp.where(moved, unwhiten(z), last.x)
        now = Descent(x, state.value, state.error, last.rounds + 1, last.steps + state.iter_num)
        return now, moved & (state.value < last.objective)

    def going(carry: tuple[Descent, Array]) -> Array:
        now, improved = carry
        return improved & (now.gradient_norm > _WHITENED_TOLERANCE) & (now.rounds < _MAX_ROUNDS)

    far, none = jnp.full((), jnp.inf, start.dtype), jnp.zeros((), int)
    return jax.lax.while_loop(going, one_round, (Descent(start, far, far, none, none), jnp.array(True)))[0]
