"""Estimating a target's outer coordinates, with all its other free ones integrated out.

The joint mode will not do for a standard deviation: it shrinks the deviations and their spread
together, towards zero. In a stock's model every year reaches all later ones through the plus group,
so the Hessian of the effects is taken as dense.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.effects.laplace import Integrand
from herring_jax.inference.effects.marginal import Marginal
from herring_jax.inference.effects.sparsity import Plan
from herring_jax.inference.optimum.joint_mode import Optimum, Round, settle, summarise
from herring_jax.inference.optimum.quadratic import positive
from herring_jax.inference.optimum.quasi_newton import Search
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.target import Target
from herring_jax.inference.whiteners import invert_lower

_MAX_STEPS = 80
_PRODUCTS_AT_ONCE = 16


class _Split(Integrand):
    """Both vectors are as long as the target's, so which coordinates are outer is only data."""

    target: Target
    is_outer: Any

    def given(self, outer: Array) -> tuple[Any, Any]:
        return outer, None

    def joint(self, varying: Any, constant: Any, effects: Array) -> Array:
        return self.target.objective(jnp.where(self.is_outer, varying, effects))


def maximise_marginal(target: Target, start: np.ndarray, near: Optimum | None = None) -> Optimum:
    """An optimum whose Hessian and errors carry the uncertainty of the outer coordinates.

    `near` is the optimum of a similar target, whose curvature speeds the search.
    """
    return _maximise([target], [start], near, side_by_side=0)[0]


def maximise_marginals(targets: Sequence[Target], starts: Sequence[np.ndarray]) -> list[Optimum]:
    """The same for targets of one shape, which run as one under `vmap`."""
    return _maximise(targets, starts, None, side_by_side=len(targets))


@plain_algebra()
def _maximise(
    targets: Sequence[Target], starts: Sequence[np.ndarray], near: Optimum | None, side_by_side: int
) -> list[Optimum]:
    is_outer = np.array([target.is_outer for target in targets])
    is_inner = np.array([target.is_free for target in targets]) & ~is_outer
    firsts = [_first_mode(*each, near) for each in zip(targets, starts, strict=True)]
    x, places = np.array([last.found.x for _, last in firsts]), np.flatnonzero(is_outer.any(axis=0))
    # With one of two sizes of room, other stocks and years compile nothing more.
    room = min(each for each in (2 * x.shape[1] // 3, x.shape[1]) if each >= is_inner.sum(1).max())
    plans = [Plan(each, None, _PRODUCTS_AT_ONCE, room) for each in is_inner]
    marginal = Marginal(list(map(_Split, targets, is_outer)), plans, x, places, side_by_side)
    here = marginal.begin(x)
    guess = None if near is None else _outer_curvature(near, is_outer[0])
    if guess is None:
        whiteners = zip(targets, here.effects, here.factor[0][:, 0], strict=True)
        guess = np.array([_average_information(*each, places) for each in whiteners])
    guess, free = positive(guess, x[:, places]), is_outer[:, places]
    search = Search(marginal, x[:, places], here, free=free, guess=guess, quick=True)
    search.run(_MAX_STEPS)
    return [
        _optimum(target, search, row, places)
        if np.isfinite(search.here.value[row])
        else _without_inner_mode(*firsts[row])
        for row, target in enumerate(targets)
    ]


def _first_mode(target: Target, start: np.ndarray, near: Optimum | None) -> tuple[Subspace, Round]:
    """By the target's guide, which is safer than its Hessian far from the mode."""
    inner = Subspace(target, np.asarray(target.is_free) & ~target.is_outer, by_year=True)
    start = np.where(target.is_free, start, 0.0)
    inner.prepare(start)
    whitener = None if near is None else inner.borrowed(inner.cut(near.hessian), start)
    return inner, settle(inner, start, whitener)


def _average_information(
    target: Target, x: np.ndarray, whitener: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """A cheap guess at the marginal's Hessian in the outer `places` (Gilmour et al. 1995)."""
    inner = np.flatnonzero(np.asarray(target.is_free) & ~target.is_outer)
    outer = Subspace(target, np.isin(np.arange(len(x)), places))
    mixed = outer.bends(x, np.eye(len(places)), outer.step, central=True)
    absorbed = whitener[: len(inner), : len(inner)] @ mixed[:, inner].T
    return mixed[:, places] - absorbed.T @ absorbed / 2


def _optimum(target: Target, search: Search, row: int, places: np.ndarray) -> Optimum:
    space = Subspace(target, np.asarray(target.is_free))
    here = jax.tree.map(lambda leaf: leaf[row], search.here)
    is_own = search.free[row]
    outer, inner = places[is_own], np.flatnonzero(space.moving & ~target.is_outer)
    x, gradient = np.array(here.effects), np.array(here.residual)
    x[outer], gradient[outer] = search.x[row, is_own], here.gradient[is_own]
    curvature = search.curvature[row][np.ix_(is_own, is_own)]

    # With u = û(θ) + e, the error e has the inner Hessian and θ has `curvature`.
    whitener = here.factor[0][0, : len(inner), : len(inner)]
    to_error = np.eye(len(x))[inner]
    to_error[:, outer] = -search.path[row][np.ix_(is_own, inner)].T
    root = invert_lower(whitener).T @ to_error[:, space.places]
    hessian = space.padded(root.T @ root)
    hessian[np.ix_(outer, outer)] += curvature
    whole, is_definite = space.whiten(space.cut(hessian))
    is_definite &= not (search.doubt[row].any() or search.at_limit[row].any())
    counts = search.steps[row], search.evaluations[row], here.laplace
    fields: Any = x, here.value, gradient, hessian, is_definite, space.errors(x, whole), *counts
    return Optimum(*fields)


def _outer_curvature(near: Optimum, outer: np.ndarray) -> np.ndarray | None:
    """The marginal's Hessian at an earlier optimum, if that had these outer coordinates."""
    hessian = np.asarray(near.hessian)
    if not near.laplace or (np.diag(hessian)[outer] == 1).any():
        return None
    order = np.argsort(outer, kind="stable")
    corner = np.linalg.cholesky(hessian[order][:, order])[-outer.sum() :, -outer.sum() :]
    return (corner @ corner.T)[None]


def _without_inner_mode(inner: Subspace, last: Round) -> Optimum:
    """There is no marginal. The inner fit's gradient and Hessian show why."""
    gradient = np.where(inner.moving, last.found.gradient, 0.0)
    failed = summarise(inner, last._replace(found=last.found._replace(gradient=gradient)))  # type: ignore[arg-type]
    unknown: Any = np.array(np.nan)
    # An inner fit that failed only narrowly must still not pass.
    definite = failed.positive_definite & ~failed.converged
    return failed._replace(objective=unknown, laplace=unknown, positive_definite=definite)
