"""Minimising a problem's objective and checking the result, wholly inside compiled code.

Plain L-BFGS needs thousands of steps on these models. So each round factors a matrix of second
derivatives and runs L-BFGS in the coordinates that it whitens, where the problem is nearly a
round bowl. Early rounds use the Fisher matrix, which is safe far from the optimum. The last uses
the Hessian itself, and so also gives the test of convergence and the standard errors.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import export
from jaxtyping import Array, Bool, Float

from herring_jax.execution.compiling import compiled
from herring_jax.inference.curvature import Matrix, curvature, delta_method, factor
from herring_jax.inference.lbfgs import descend
from herring_jax.inference.target import Coordinates, Target

GRADIENT_TOLERANCE = 1e-4

_AIM = GRADIENT_TOLERANCE / 10
_MAX_ROUNDS = 25
_EVALUATIONS_FAR, _EVALUATIONS_NEAR = 100, 300
"""For each round. Near the optimum, going on costs less than a new matrix does."""
_NEAR = 0.3
"""In standard errors. This close to the optimum, the Hessian itself is the better guide."""
_SAME_PLACE = 1e-3
"""In standard errors. A shorter move leaves the Hessian as good as it was."""
_FISHER_RIDGE = 0.1
_LEAST_CURVATURE = 10 * GRADIENT_TOLERANCE
"""On a ridge of equal objective, a small gradient alone can give this much curvature."""


class Optimum(NamedTuple):
    x: Coordinates
    objective: Float[Array, ""]
    """Without constants."""
    gradient: Coordinates
    hessian: Matrix
    positive_definite: Bool[Array, ""]
    log_se: dict[str, Array]
    """Delta-method standard errors of the logs of the headline quantities."""
    rounds: Array
    evaluations: Array

    @property
    def max_gradient(self) -> Float[Array, ""]:
        return abs(self.gradient).max(axis=-1)

    @property
    def converged(self) -> Bool[Array, ""]:
        return (self.max_gradient < GRADIENT_TOLERANCE) & self.positive_definite


export.register_namedtuple_serialization(Optimum, serialized_name="herring_jax.Optimum")


class _Round(NamedTuple):
    optimum: Optimum
    root: Matrix
    exact_next: Bool[Array, ""]
    finished: Bool[Array, ""]


@compiled
def minimise(problem: Target, start: Coordinates) -> Optimum:
    """One attempt at a fit. It can be used inside `jit` and `vmap`."""

    def one_round(before: _Round) -> _Round:
        last = before.optimum
        out_of_rounds = last.rounds >= _MAX_ROUNDS
        exact = before.exact_next | out_of_rounds
        matrix = curvature(problem, last.x, exact)
        root, ridge = factor(
            matrix + jnp.diag(~exact * jnp.broadcast_to(problem.guide_ridge(), start.shape)),
            ~exact * _FISHER_RIDGE,
        )

        def budget(remaining: Array) -> Array:
            allowed = jnp.where(remaining < _NEAR, _EVALUATIONS_NEAR, _EVALUATIONS_FAR)
            return jnp.where(out_of_rounds, 1, allowed)

        found = descend(problem.objective, last.x, root, tolerance=_AIM, budget=budget)
        stayed = found.travelled < _SAME_PLACE
        definite = (ridge == 0) & (jnp.diag(root).min() ** 2 > _LEAST_CURVATURE)
        counts = (last.rounds + 1, last.evaluations + found.evaluations)
        optimum = Optimum(found.x, found.objective, found.gradient, matrix, definite, {}, *counts)
        return _Round(optimum, root, stayed | (found.remaining < _NEAR), exact & stayed)

    no, zero = jnp.array(False), jnp.zeros((), int)
    square = jnp.zeros((len(start), len(start)))
    unknown = Optimum(start, jnp.zeros(()), start, square, no, {}, zero, zero)
    last = jax.lax.while_loop(lambda now: ~now.finished, one_round, _Round(unknown, square, no, no))
    return last.optimum._replace(log_se=delta_method(problem, last.optimum.x, last.root))
