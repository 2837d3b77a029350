"""Minimising a problem's objective and checking the result.

Plain L-BFGS needs thousands of steps on these models. So each round factors a matrix of second
derivatives and runs L-BFGS in the coordinates that it whitens, where the problem is nearly a
round bowl. Early rounds use the Fisher matrix, which is safe far from the optimum. The last uses
the Hessian itself, and so also gives the test of convergence and the standard errors.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.optimum.curvature import Matrix, Traced
from herring_jax.inference.optimum.lbfgs import NEAR, Descent
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.target import Coordinates, Target

GRADIENT_TOLERANCE = 1e-4

EVALUATIONS = 100
"""For each round."""
_ROUGH_ROUNDS, _ROUGH_EVALUATIONS = 4, 40
"""The first rounds take a rough guide, which is so cheap that it pays to renew it sooner."""
_AIM, _LAST_AIM = GRADIENT_TOLERANCE / 10, GRADIENT_TOLERANCE / 100
"""With the Hessian, one more step gives biomass its seventh digit."""
_MAX_ROUNDS = 25
_SAME_PLACE = 1e-3
"""In standard errors. A shorter move leaves the Hessian as good as it was."""
_THERE = 1e-5
"""In standard errors. Further off than this, another rough round makes the Hessian more exact."""
_FISHER_RIDGE = 0.1
"""With ten times this, `easm-2` ends at the worse of two optima for HG's built-in data."""


class Optimum(NamedTuple):
    """Where a search ended, in all of a target's coordinates. Only a `converged` one is sound."""

    x: Coordinates
    objective: Float[Array, ""]
    """Without constants. For a marginal fit it is the marginal one, and so is the gradient."""
    gradient: Coordinates
    hessian: Matrix
    positive_definite: Bool[Array, ""]
    log_se: dict[str, Array]
    """Delta-method standard errors of the logs of the headline quantities."""
    rounds: Array
    evaluations: Array
    laplace: Any = 0.0
    """What integrating out added to the joint objective: ½ ln det(H / 2π). Zero at a joint mode."""
    rival: "Optimum | None" = None
    """The best other optimum that further starts found, if it is nearly as good."""

    @property
    def max_gradient(self) -> Float[Array, ""]:
        return abs(self.gradient).max(axis=-1)

    @property
    def converged(self) -> Bool[Array, ""]:
        return (self.max_gradient < GRADIENT_TOLERANCE) & self.positive_definite


class Round(NamedTuple):
    """One matrix of second derivatives, and the descent that it whitened."""

    found: Descent
    matrix: Any
    whitener: Any
    definite: Any
    count: Any
    exact_next: Any
    finished: Any


def minimise(problem: Target, start: Coordinates, hessian: Matrix | None = None) -> Optimum:
    """One attempt at the joint mode. It can be used inside `jit` and `vmap`.

    Outside them, the `hessian` of a similar fit spares the first rounds.
    """
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((problem, start))):
        traced = Traced(problem)
        return summarise(traced, settle(traced, start))
    with plain_algebra():
        space = Subspace(problem, np.asarray(problem.is_free), by_year=True)
        start = np.where(space.moving, start, 0.0)
        space.prepare(start)
        whitener = None if hessian is None else space.borrowed(space.cut(hessian), start)
        return summarise(space, settle(space, start, whitener))


def settle(space: Any, start: Coordinates, whitener: Any = None, aim: float = _AIM) -> Round:
    """Rounds in a `Subspace` or in `Traced`, until one with the Hessian moves no further."""

    def one_round(before: Round) -> Round:
        out_of_rounds = before.count >= _MAX_ROUNDS
        exact = before.exact_next | out_of_rounds
        rough = ~exact & (before.count < _ROUGH_ROUNDS) & space.has_years
        matrix = space.curvature(before.found.x, exact, rough)
        whitener, definite = space.whiten(matrix, ~exact * _FISHER_RIDGE)
        budget = ~out_of_rounds * (rough * _ROUGH_EVALUATIONS + ~rough * EVALUATIONS)
        tolerance = exact * min(aim, _LAST_AIM) + ~exact * aim
        found = space.descend(before.found.x, whitener, tolerance, budget)
        found = found._replace(evaluations=before.found.evaluations + found.evaluations)
        stayed = found.travelled < _SAME_PLACE
        exact_next = stayed | (found.remaining < rough * _THERE + ~rough * NEAR)
        return Round(
            found, matrix, whitener, definite, before.count + 1, exact_next, exact & stayed
        )

    nothing: Any = np.zeros(())
    found = Descent(start, nothing, start, nothing, nothing + np.inf, nothing.astype(int))
    if whitener is not None:
        found = space.descend(start, whitener, aim, EVALUATIONS)
    square, no = np.zeros((len(space.places),) * 2), np.False_
    first = Round(found, square, square, no, np.int64(0), found.remaining < NEAR, no)
    return space.repeat(lambda now: ~now.finished, one_round, first)


def summarise(space: Any, last: Round) -> Optimum:
    """The optimum at the end of the last round, with standard errors."""
    x, objective, gradient, _, _, evaluations = last.found
    hessian, errors = space.padded(last.matrix), space.errors(x, last.whitener)
    counts = last.count, evaluations
    return Optimum(x, objective, gradient, hessian, last.definite, errors, *counts, np.zeros(()))
