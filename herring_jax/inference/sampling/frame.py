"""The coordinates in which chains run, chosen to make the posterior nearly a unit normal.

Five things are done, and none changes the posterior:

- Whiten by the Hessian at the mode, which is the marginal mode if there are outer coordinates.
- Let the spread of each inner coordinate follow the outer ones. This opens the funnel between a
  standard deviation and its deviations, as far as the data leave one.
- Unbend logs whose sums are what the data inform, such as yearly M. Sums are straight ridges on the
  natural scale but curved ones in logs, so the sampler's coordinate is a log only near zero.
- Open the funnels that the target names, by measuring a coordinate in units of its scale.
- Move and reshape the whitening to suit the draws of the warm-up.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import solve_triangular

from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.scales import softplus
from herring_jax.inference.target import Objective, Target
from herring_jax.inference.triangular import Triangle
from herring_jax.inference.whiteners import cholesky, invert_lower

_KNEE = 0.3
"""Below this share of its typical value, a bent coordinate is logarithmic."""
_FUNNEL_KNEE = 0.1
"""The same for a funnel's scale, whose neck is then about as long as its mouth is wide."""
_LEAST_CURVATURE = 0.04
"""Keeps the frame finite when the mode was not found cleanly."""
_FRAME_WORTH = 50
"""In draws: the weight of a frame beside the draws that correct it."""
_FOLLOWING_STEP = 1e-5
_MOST_FOLLOWING = 1.5
_OUTER_ROOM, _BENT_ROOM = 8, 80
"""Room for such coordinates comes in multiples of these, so that one more compiles nothing."""


class Frame(eqx.Module):
    """y = centre + spread (z exp(z following)). Then x = y, or log_knee + log(softplus(y)).

    z holds the outer coordinates, then the other free ones, then zeros.
    """

    centre: Any
    spread: Triangle
    """Any fixed matrix gives a valid sampler, so single precision does no harm."""
    following: Any
    """(outer, z): how the log spread of each z changes with each of the first ones."""
    bent: Any
    """The places of the bent coordinates, and then some beyond the end of y."""
    log_knee: Any
    funnels: tuple[Any, ...] = ()
    """The fields of `Funnel`, as arrays. There x = apex + y exp(log scale)."""

    def potential(self, objective: Objective, z: Array) -> tuple[Array, Array, Array, Array]:
        """The negative log density of z and its gradient; then x and the objective there."""
        growth = self.growth(z)
        scale, spread = jnp.exp(growth), self.spread
        y = self.centre + spread.by_coordinate(spread.times(z * scale))

        def of_y(y: Array) -> tuple[Array, tuple[Array, Array]]:
            x, log_slopes = self._unbend(y)
            value = objective(x)
            return value - (log_slopes - self._unbend(self.centre)[1]).sum(), (x, value)

        (total, (x, value)), by_y = jax.value_and_grad(of_y, has_aux=True)(y)
        gradient = spread.after(spread.by_row(by_y)) * scale
        if len(self.following):
            by_outer = self.following @ (gradient * z - 1)
            gradient += jnp.pad(by_outer, (0, len(z) - len(by_outer)))
        return total - growth.sum(), gradient, x, value

    def growth(self, z: Any) -> Any:
        """The log of the factor by which the outer coordinates widen each z. For NumPy or JAX."""
        count = len(self.following)
        return z[:count] @ self.following if count else z.__array_namespace__().zeros_like(z)

    def _unbend(self, y: Array) -> tuple[Array, Float[Array, " slope"]]:
        x, log_slopes = y, jnp.zeros(0)
        if len(self.bent):
            bent = y.at[self.bent].get(mode="fill", fill_value=0.0)
            level = softplus(bent)
            x = y.at[self.bent].set(self.log_knee + jnp.log(level), mode="drop")
            log_slopes = bent - level - jnp.log(level)
        if self.funnels:
            place, log_scale, apex = self.funnels
            log_slopes = jnp.append(log_slopes, x[log_scale])
            x = x.at[place].set(apex + y[place] * jnp.exp(x[log_scale]))
        return x, log_slopes


@plain_algebra()
def frame_at(target: Target, mode: Optimum) -> Frame:
    """The sampler's first frame."""
    x, hessian = np.asarray(mode.x), np.asarray(mode.hessian)
    frame = whiten(target, x, hessian if np.isfinite(hessian).all() else np.eye(len(x)))
    if not (mode.converged and target.is_outer.any()):
        return frame
    return replace(frame, following=_following(target, x, hessian))


def whiten(target: Target, mode: np.ndarray, hessian: np.ndarray) -> Frame:
    """The frame in which the normal approximation at the mode is a unit normal."""
    centre, is_bent = np.where(target.is_free, mode, 0.0), np.array(target.is_bent)
    log_knee, slope, hessian = np.zeros(len(mode)), np.ones(len(mode)), np.array(hessian)
    if is_bent.any():
        log_knee[is_bent] = np.log(_KNEE) + mode[is_bent].mean()
    for place, log_scale, apex in target.funnels:
        is_bent[log_scale], log_knee[log_scale] = True, np.log(_FUNNEL_KNEE) + mode[log_scale]
        away, scale = mode[place] - apex, np.exp(mode[log_scale])
        centre[place] = away / scale
        for side in (hessian, hessian.T):  # dx = scale dy + away d(log scale)
            side[log_scale] += away * side[place]
            side[place] *= scale
    places, spread = _spread(target, hessian)
    level = np.exp(mode[is_bent] - log_knee[is_bent])
    centre[is_bent] = level + np.log(-np.expm1(-level))
    slope[is_bent] = level / -np.expm1(-level)
    triangle = Triangle.of(slope[places, None] * spread, places, len(mode))
    following = np.zeros((_room(target), len(mode)))
    funnels = tuple(map(np.array, zip(*target.funnels, strict=True)))
    bent = np.append(np.flatnonzero(is_bent), np.full(-is_bent.sum() % _BENT_ROOM, len(mode)))
    return Frame(centre, triangle, following, bent, log_knee.take(bent, mode="clip"), funnels)


def _room(target: Target) -> int:
    return min(_OUTER_ROOM * -(-int(target.is_outer.sum()) // _OUTER_ROOM), len(target.is_free))


def _spread(target: Target, hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The free coordinates with the outer ones first, and the lower factor of their covariance."""
    outer, free = np.asarray(target.is_outer), np.asarray(target.is_free)
    places = np.append(np.flatnonzero(outer), np.flatnonzero(free & ~outer))
    backwards = hessian[np.ix_(places[::-1], places[::-1])]
    root = cholesky(backwards)
    if root is None or np.diag(root).min() ** 2 < target.least_curvature:
        sizes, directions = np.linalg.eigh(backwards)
        least = max(_LEAST_CURVATURE, 1e-12 * abs(sizes).max())
        root = np.linalg.cholesky((directions * np.maximum(abs(sizes), least)) @ directions.T)
    return places, invert_lower(root).T[::-1, ::-1]


def _following(target: Target, mode: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """From the curvature along each inner z, half a standard error each way in each outer one."""
    places, spread = _spread(target, hessian)
    space, count = Subspace(target, np.asarray(target.is_free)), int(target.is_outer.sum())
    steps = spread.T[:, np.argsort(places)]

    def log_curvatures(step: np.ndarray) -> np.ndarray:
        x = np.array(mode)
        x[space.places] += step
        bends = space.bends(x, steps[count:], _FOLLOWING_STEP, central=False)
        return np.log((bends[:, space.places] * steps[count:]).sum(axis=1))

    following = np.zeros((_room(target), len(mode)))
    for row, step in enumerate(steps[:count] / 2):
        following[row, count : len(places)] = (log_curvatures(-step) - log_curvatures(step)) / 2
    return np.where(np.isfinite(following), following, 0).clip(-_MOST_FOLLOWING, _MOST_FOLLOWING)


@plain_algebra()
def fitted_to(
    frame: Frame, z: np.ndarray, gradient: np.ndarray
) -> tuple[Frame, Callable[[np.ndarray], np.ndarray]]:
    """A frame that suits some draws better, and the function that takes an old z to a new one.

    Its covariance is the geometric mean of that of the draws and the inverse of that of their
    gradients, as in the sampler nutpie. Chance affects both alike, so that few draws are needed.

    Args:
        frame: The one in which the draws were made.
        z: The draws, as (draw, coordinate).
        gradient: Of the potential at each.
    """
    size, places = int(frame.spread.size), frame.spread.order[: frame.spread.size]
    scale = np.exp(frame.growth(z.mean(axis=0, dtype=float)))[:size]
    z, gradient = z[:, :size].astype(float), gradient[:, :size].astype(float)
    share = _FRAME_WORTH / (_FRAME_WORTH + len(z))
    wide, steep = (
        (1 - share) * np.cov(each, rowvar=False) + share * np.eye(size) for each in (z, gradient)
    )
    stiffness = cholesky(steep)
    if stiffness is None or not np.isfinite(wide).all():
        return frame, lambda z: z
    sizes, directions = np.linalg.eigh(stiffness.T @ wide @ stiffness)
    half = invert_lower(stiffness).T @ directions * abs(sizes) ** 0.25
    root = np.linalg.qr(half.T).R.T
    root *= np.sign(np.diag(root))
    shift = scale * (z.mean(axis=0) - root @ (gradient.mean(axis=0) @ root))

    spread, centre, following = frame.spread.dense(), frame.centre.copy(), frame.following.copy()
    centre[places] += spread @ shift
    outer = min(len(following), size)
    following[:outer] = root[:outer, :outer].T @ following[:outer]
    root *= scale[:, None]
    triangle = Triangle.of(spread @ root, places, len(centre))
    new = replace(frame, centre=centre, spread=triangle, following=following)

    def carry(z: np.ndarray) -> np.ndarray:
        scaled = z * np.exp(frame.growth(z))
        scaled[:size] = solve_triangular(root, scaled[:size] - shift, lower=True)
        return scaled * np.exp(-new.growth(scaled))

    return new, carry
