"""The warm refit: fitting again after a small change in the data, from the last solution.

An earlier Hessian whitens the new problem well enough for L-BFGS to finish in one go. The new one
is then needed only to test convergence and to draw from. There are no standard errors.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.optimum.joint_mode import GRADIENT_TOLERANCE, Optimum
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.search import solve_from
from herring_jax.inference.target import Target
from herring_jax.inference.whiteners import cholesky

_EVALUATIONS = 200


@dataclass(frozen=True, eq=False)
class Solved:
    """A target at the end of a fit or a refit. `x` has a value for every coordinate."""

    target: Any
    x: np.ndarray
    converged: bool
    hessian: np.ndarray | None = None
    """None until it is measured: `converged` then rests on the gradient alone."""
    optimum: Optimum | None = None
    """Only after a whole search."""

    @classmethod
    def of(cls, target: Target, optimum: Optimum) -> "Solved":
        """The end of a whole search."""
        x, hessian = np.asarray(optimum.x), np.asarray(optimum.hessian)
        return cls(target, x, bool(optimum.converged), hessian, optimum)

    @plain_algebra()
    def checked(self) -> "Solved":
        """With the Hessian measured, and converged only if that is positive definite."""
        if self.hessian is not None or not self.converged:
            return self
        space = Subspace(self.target, np.asarray(self.target.is_free))
        matrix = space.curvature(self.x, exact=True, rough=True)
        root = cholesky(matrix)
        definite = root is not None and np.diag(root).min() ** 2 > space.least_curvature
        return replace(self, converged=bool(definite), hessian=space.padded(matrix))

    @cached_property
    def root(self) -> np.ndarray | None:
        """The Hessian's lower Cholesky factor, for all coordinates. None if the fit failed."""
        checked = self.checked()
        return cholesky(np.asarray(checked.hessian)) if checked.converged else None


@plain_algebra()
def refit(target: Target, start: np.ndarray, like: Solved | None, seed: int = 0) -> Solved:
    """The optimum nearest `start`. If the short way fails, a whole search follows, with retries.

    Args:
        target: What to fit.
        start: Its coordinates, near the optimum.
        like: A fit to similar data, whose curvature is borrowed. With None, `start` should be the
            optimum already.
        seed: Shakes the starts of any retries.
    """
    start = np.where(target.is_free, start, 0.0)
    if like is not None and not (like.converged and like.x.shape == start.shape):
        like = None
    if target.is_outer.any():
        return Solved.of(target, solve_from(target, start, seed, like.optimum if like else None))
    space = Subspace(target, np.asarray(target.is_free), by_year=True)
    whitener = np.eye(len(space.places))
    if like is not None:
        whitener = space.borrowed(space.cut(like.checked().hessian), start)
    found = space.descend(start, whitener, GRADIENT_TOLERANCE / 2, _EVALUATIONS)
    has_arrived = bool(abs(found.gradient).max() < GRADIENT_TOLERANCE)
    solved = Solved(target, np.asarray(found.x), has_arrived).checked()
    return solved if solved.converged else Solved.of(target, solve_from(target, start, seed))
