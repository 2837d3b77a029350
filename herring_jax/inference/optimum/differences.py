"""The Hessian of a stack of problems by differences of the exact gradient, and whether it is real.

At a true minimum the objective is a bowl over a small share of a standard error: the gradient
changes equally both ways, and the objective rises as that change implies. Along a ridge, on a kink
or on the way to infinity it does not. So the test is the same in any units.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from herring_jax.inference.optimum import quadratic

Probe = Callable[[np.ndarray, np.ndarray], Any]
"""Takes problems' numbers and a move for each. Returns their `value`, `gradient` and `effects`."""

_FORWARD_STEP = 1e-5
_ONE_SIDED = 0.1
"""A one-sided step, as a share of a central one."""
_TRIES, _SHRINK = 4, 1e-2
_LOPSIDED, _WRONG_RISE, _SURPRISE = 0.25, 0.3, 100.0


class Found(NamedTuple):
    value: np.ndarray
    gradient: np.ndarray
    effects: np.ndarray


class Measured(NamedTuple):
    curvature: np.ndarray
    path: np.ndarray
    """(problem, coordinate, effect): how the mode of the effects moves with each coordinate."""
    doubt: np.ndarray
    """From 0 to 1: each coordinate's part in the directions that are no bowl."""


def rough_curvature(
    probe: Probe,
    x: np.ndarray,
    gradient: np.ndarray,
    moving: np.ndarray,
    room: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    """By one short step along each coordinate. `room` is signed, and leads to the far bound."""
    lengths = np.sign(room) * np.minimum(_FORWARD_STEP * scale, abs(room) / 2)
    row, column = np.nonzero(moving)
    (found,), shares = _probed(probe, row, np.eye(x.shape[1])[column] * lengths[row], [1])
    matrix = np.zeros((*x.shape, x.shape[1]))
    matrix[row, column] = (found.gradient - gradient[row]) / (shares * lengths[row, column])[
        :, None
    ]
    return quadratic.among(matrix, moving)


def measure(
    probe: Probe,
    x: np.ndarray,
    here: Found,
    guess: np.ndarray,
    moving: np.ndarray,
    gap: np.ndarray,
    step: np.ndarray,
    central: bool,
) -> Measured:
    """By differences, of `step` standard errors along the axes of a `guess` at it.

    `gap` is each coordinate's distance from its nearest bound.
    """
    axes = quadratic.among(quadratic.axes(quadratic.among(guess, moving), x), moving)
    row, column = np.nonzero(moving)
    allowed = np.where(axes[row, column] != 0, gap[row] / abs(axes[row, column]), np.inf)
    lengths = np.minimum(step[row], allowed.min(axis=1, initial=np.inf) / 2)
    if central:
        (up, down), shares = _probed(probe, row, lengths[:, None] * axes[row, column], [1, -1])
    else:
        lengths *= _ONE_SIDED
        moves = lengths[:, None] * axes[row, column]
        (up,), shares = _probed(probe, row, moves, [1])
        rise = shares * quadratic.dot(moves, here.gradient[row])
        mirrored = 2 * here.gradient[row] - up.gradient, 2 * here.effects[row] - up.effects
        down = Found(up.value - 2 * rise, *mirrored)
    lengths = (lengths * shares)[:, None]

    def by_axis(rows: np.ndarray) -> np.ndarray:
        whole = np.zeros((*x.shape, rows.shape[1]))
        whole[row, column] = rows
        return whole

    def whitened(gradients: np.ndarray) -> np.ndarray:
        return by_axis(np.where(moving[row], gradients, 0.0) / (2 * lengths)) @ axes.mT

    bends = whitened(up.gradient - down.gradient)
    bends = (bends + bends.mT) / 2 + np.eye(x.shape[1]) * ~moving[:, None]
    lopsided = whitened(up.gradient + down.gradient - 2 * here.gradient[row])
    rise = by_axis((up.value + down.value - 2 * here.value[row])[:, None] / lengths**2)[..., 0]
    rounding = by_axis(1e-14 * abs(here.value[row, None]) / lengths**2)[..., 0]
    own = quadratic.diagonal(bends)
    is_bowl = np.linalg.norm(lopsided, axis=2) < _LOPSIDED * own
    is_bowl &= abs(rise - own) < _WRONG_RISE * own + rounding

    is_sound = is_bowl | ~moving
    sizes, directions = np.linalg.eigh(np.nan_to_num(bends, posinf=0, neginf=0))
    is_odd = (sizes < 1 / _SURPRISE) | (sizes > _SURPRISE)
    doubtful = np.hstack([directions.mT @ axes * is_odd[..., None], axes * ~is_sound[..., None]])
    moves = abs(doubtful) * np.sqrt(quadratic.diagonal(guess))[:, None]
    doubt = np.nan_to_num(moves / moves.max(axis=2, keepdims=True, initial=0)).max(
        axis=1, initial=0
    )
    back = np.linalg.inv(axes)
    path = back @ by_axis((up.effects - down.effects) / (2 * lengths))
    return Measured(back @ bends @ back.mT, path, doubt)


def _probed(
    probe: Probe, rows: np.ndarray, moves: np.ndarray, signs: list[int]
) -> tuple[list[Found], np.ndarray]:
    """At each sign times each move, which is cut to a share of itself if it leaves the domain."""
    shares, wanted = np.ones(len(rows)), np.arange(len(rows))
    found: list[Found] = []
    for attempt in range(_TRIES):
        shares[wanted] = _SHRINK**attempt
        signed = np.vstack([sign * _SHRINK**attempt * moves[wanted] for sign in signs])
        new = probe(np.tile(rows[wanted], len(signs)), signed)
        columns = [np.split(getattr(new, name), len(signs)) for name in Found._fields]
        parts = list(map(Found, *columns))
        found = found or parts
        for whole, part in zip(found, parts, strict=True):
            for kept, values in zip(whole, part, strict=True):
                kept[wanted] = values
        wanted = wanted[~np.isfinite(sum(each.value + each.gradient.sum(axis=1) for each in parts))]
        if not len(wanted):
            break
    return found, shares
