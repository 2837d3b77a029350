"""The warm refit: fitting again after a small change in the data, from the last solution.

An earlier Hessian whitens the new problem well enough for L-BFGS to finish in one go. The new one
is then needed only to test convergence and to draw from, so it can be put off. There are no
standard errors.

A whitener is kept with the newest years first, so that its trailing block describes the older
coordinates alone. When a year of data is added that block is kept, and only the rows of the last
few years are measured again. A chain of such refits needs no Hessian at all.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.factoring import cholesky
from herring_jax.inference.optimum.curvature import FORWARD_STEP
from herring_jax.inference.optimum.optimise import GRADIENT_TOLERANCE, Optimum
from herring_jax.inference.optimum.search import solve_from
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.target import Target

_EVALUATIONS = 200
_STALE = 80
"""A descent of more evaluations than this shows that the borrowed Hessian no longer fits."""
_YEARS_MEASURED = 3
"""The latest years, whose curvature a new year of data changes."""

Whitening = tuple[np.ndarray, np.ndarray]
"""The places of the free coordinates, and a whitener with a row and a column for each."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A target at the end of a fit or a refit. `x` has a value for every coordinate."""

    target: Any
    x: np.ndarray
    converged: bool
    hessian: np.ndarray | None = None
    """None if it was put off: `converged` then rests on the gradient and a borrowed Hessian."""
    optimum: Optimum | None = None
    """Only after a whole search."""
    borrowed: Whitening | None = None

    @classmethod
    def of(cls, target: Target, optimum: Optimum) -> "Solved":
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
        return replace(self, converged=bool(definite), hessian=space.padded(matrix), borrowed=None)

    @cached_property
    def root(self) -> np.ndarray | None:
        """The Hessian's lower Cholesky factor, for all coordinates. None if the fit failed."""
        checked = self.checked()
        return cholesky(np.asarray(checked.hessian)) if checked.converged else None

    @cached_property
    def whitening(self) -> Whitening:
        """Of the coordinates that are free and not outer."""
        if self.borrowed is not None:
            return self.borrowed
        moving = np.asarray(self.target.is_free) & ~self.target.is_outer
        space = Subspace(self.target, moving, order=_newest_first(moving, self.target.years))
        return space.places, space.whiten(space.cut(self.checked().hessian))[0]


@plain_algebra()
def refit(
    target: Target, start: np.ndarray, like: Solved | None, seed: int = 0, *, check: bool = True
) -> Solved:
    """The optimum nearest `start`. If the short way fails, a whole search follows, with retries.

    Args:
        like: A fit to similar data, whose curvature is borrowed. With None, `start` should be the
            optimum already.
        seed: Shakes the starts of any retries.
        check: False puts off the Hessian, which is most of the cost, for as long as the borrowed
            one serves well.
    """
    start = np.where(target.is_free, start, 0.0)
    if like is not None and not (like.converged and like.x.shape == start.shape):
        like = None
    if not target.is_outer.any():
        space = Subspace(target, np.asarray(target.is_free))
        whitener = np.eye(len(space.places))
        if like is not None:
            space, whitener = _extended(space, target, start, *like.whitening)
        found = space.descend(start, whitener, GRADIENT_TOLERANCE / 2, _EVALUATIONS)
        arrived = bool(abs(found.gradient).max() < GRADIENT_TOLERANCE)
        solved = Solved(target, np.asarray(found.x), arrived, borrowed=(space.places, whitener))
        if check or like is None or found.evaluations > _STALE:
            solved = solved.checked()
        if solved.converged:
            return solved
    near = like.optimum if like is not None and target.is_outer.any() else None
    return Solved.of(target, solve_from(target, start, seed, near))


def _extended(
    space: Subspace, target: Target, x: np.ndarray, places: np.ndarray, whitener: np.ndarray
) -> tuple[Subspace, np.ndarray]:
    """The space in the order of an earlier whitener, and that with rows for any new coordinates.

    The old coordinates keep their covariance. The new ones come first, with those of the latest
    years, and follow the old ones as the guide says that they should.
    """
    if not (kept := space.moving[places]).all():
        covariance = whitener[:, kept].T @ whitener[:, kept]
        places, whitener = places[kept], np.linalg.cholesky(covariance[::-1, ::-1]).T[::-1, ::-1]
    years, is_new = target.years, space.moving.copy()
    is_new[places] = False
    if (latest := years[is_new].max(initial=-1)) >= 0:
        is_recent = years[places] > max(latest - _YEARS_MEASURED, -1)
        stale = np.flatnonzero(is_recent).max(initial=-1) + 1
        is_new[places[:stale]] = True
        places, whitener = places[stale:], whitener[stale:, stale:]
    new = _newest_first(is_new, years)
    space, count = Subspace(target, space.moving, order=np.append(new, places)), len(new)
    if not count:
        return space, whitener
    steps = np.eye(count, len(space.places))
    rows = space.bends(x, steps, FORWARD_STEP, central=False, exact=False)[:, space.places]
    ridge = np.diag(np.broadcast_to(target.guide_ridge(), is_new.shape)[new])
    own = space.whiten(rows[:, :count] + ridge)[0]
    whole = np.eye(len(space.places))
    whole[count:, count:] = whitener
    if np.isfinite(rows).all() and np.isfinite(own).all():
        whole[:count, :count] = own
        whole[count:, :count] = -whitener @ (rows[:, count:].T @ own.T @ own)
    return space, whole


def _newest_first(chosen: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The places of the chosen coordinates. Those that belong to no year come last."""
    places = np.flatnonzero(chosen)
    return places[np.argsort(-years[places], kind="stable")]
