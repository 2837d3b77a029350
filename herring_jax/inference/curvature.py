"""Finishing a fit with the exact Hessian: Newton steps, the convergence test and errors."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Bool, Float

from herring_jax.inference.derivatives import jacobian_columns
from herring_jax.inference.quantities import headline
from herring_jax.model.problem import Coordinates, Problem

GRADIENT_TOLERANCE = 1e-4

_MAX_HESSIANS = 6
_SAME_PLACE = 1e-3
"""A move of fewer standard errors than this leaves the Hessian as good as it was."""
_LONGEST_STEP = 1.0
_SINGULAR = 1e-11
"""A pivot under this share of its diagonal is rounding error: the Hessian is singular."""


class Optimum(eqx.Module):
    x: Coordinates
    objective: Float[Array, ""]
    """Without constants."""
    gradient: Coordinates
    hessian: Float[Array, "parameter parameter"]
    positive_definite: Bool[Array, ""]
    log_se: dict[str, Array]
    """Delta-method standard errors of the logs of the headline quantities."""

    @property
    def max_gradient(self) -> Float[Array, ""]:
        return abs(self.gradient).max(axis=-1)

    @property
    def converged(self) -> Bool[Array, ""]:
        return (self.max_gradient < GRADIENT_TOLERANCE) & self.positive_definite


@jax.jit
def examine(problem: Problem, x: Coordinates) -> Optimum:
    """Take Newton steps from a point near the optimum, for as long as they shrink the gradient.

    Near the optimum the objective changes by less than its rounding error, so a line search can
    go no further; the gradient still can.
    """
    value_and_gradient = jax.value_and_grad(problem.objective)

    def first_order(x: Coordinates) -> tuple[tuple[Array, Array], dict[str, Array]]:
        logs = jax.tree.map(jnp.log, headline(problem, problem.population(x)))
        return value_and_gradient(x), logs

    def newton(carry: tuple[Optimum, Array, Array]) -> tuple[Optimum, Array, Array]:
        x = carry[0].x
        ((value, gradient), _), ((_, hessian), slopes) = jacobian_columns(first_order, x)
        root = jnp.linalg.cholesky(hessian)
        definite = jnp.all(jnp.diag(root) ** 2 > _SINGULAR * jnp.diag(hessian))

        step = cho_solve((root, True), gradient)
        length = jnp.sqrt(step @ gradient)
        next_value, next_gradient = value_and_gradient(x - step)
        better = (length < _LONGEST_STEP) & (abs(next_gradient).max() < abs(gradient).max())
        x, value, gradient = (
            jnp.where(better, new, old)
            for new, old in ((x - step, x), (next_value, value), (next_gradient, gradient))
        )
        optimum = Optimum(x, value, gradient, hessian, definite, _delta_method(root, slopes))
        again = better & ((length > _SAME_PLACE) | ~optimum.converged)
        return optimum, again, carry[2] + 1

    shapes = jax.eval_shape(lambda x: headline(problem, problem.population(x)), x)
    blank = jax.tree.map(lambda shape: jnp.zeros(shape.shape), shapes)
    start = Optimum(x, jnp.zeros(()), x, jnp.zeros((len(x), len(x))), jnp.array(False), blank)
    return jax.lax.while_loop(
        lambda carry: carry[1] & (carry[2] < _MAX_HESSIANS), newton, (start, jnp.array(True), 0)
    )[0]


def _delta_method(root: Array, slopes: dict[str, Array]) -> dict[str, Array]:
    """sqrt(gᵀ H⁻¹ g) for the gradient g of each quantity, with H = root rootᵀ."""
    columns = jnp.concatenate([part.reshape(len(root), -1) for part in slopes.values()], axis=1)
    errors = jnp.linalg.norm(solve_triangular(root, columns, lower=True), axis=0)
    by_name, offset = {}, 0
    for name, part in slopes.items():
        size = part.size // len(root)
        by_name[name] = errors[offset : offset + size].reshape(part.shape[1:])
        offset += size
    return by_name
