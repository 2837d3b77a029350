"""Draws from a fit's normal approximation, and the check that they agree with the fit.

The approximation is normal in the logs of positive parameters. That fails for one which is weakly
known and acts in proportion to its value, such as a predator's addition to M: a draw of ten times
the estimate is then far from any that the data allow. Such a parameter is drawn on its own scale.
"""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from herring_jax.assessment.record import Packed
from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.check import Check
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.scales import POSITIVE, softplus
from herring_jax.inference.whiteners import cholesky, invert_lower

_WIDE = 0.5
"""A standard error of a log, below which its scale hardly matters."""
_MISS = 0.05
"""In log biomass: how far a probe of two standard errors may stray from the fit's straight line."""
_KNEE = 4.0
_TINY = 1e-6
_CHECKED_DRAWS = 128
_LEVELS = (0.05, 0.5, 0.95)
_MOST_GAP, _LEAST_GAP = 1.0, 0.05
"""Between a quantile of the draws and the fit's own: in standard errors, and as a log."""


@plain_algebra()
def normal_draws(
    task: Packed, x: np.ndarray, root: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Coordinates as (draw, parameter). Those of the second half mirror those of the first.

    Args:
        task: What was fitted.
        x: The coordinates of the optimum.
        root: The lower Cholesky factor of the Hessian there.
        count: An even number of draws.
        random: Their source.
    """
    space = Subspace(task.problem, np.asarray(task.problem.is_free))
    whitener = invert_lower(space.cut(root))
    steps = random.standard_normal((count // 2, len(whitener))) @ whitener
    steps = np.vstack([steps, -steps])
    for place, follows in _better_unlogged(task, space, x, whitener):
        steps = _unlogged(steps, place, follows)
    points = np.tile(x, (len(steps), 1))
    points[:, space.places] += steps
    return points


def _unlogged(steps: np.ndarray, place: int, follows: np.ndarray) -> np.ndarray:
    """The steps, with that of the log at `place` read as a share of the value itself.

    The value is kept above zero, and the others, which move by `follows` with it, are told so.
    """
    factor = softplus(_KNEE * (1 + steps[:, place])) / softplus(_KNEE)
    steps = steps + np.outer(factor - 1 - steps[:, place], follows)
    steps[:, place] = np.log(factor)
    return steps


def _better_unlogged(
    task: Packed, space: Subspace, x: np.ndarray, whitener: np.ndarray
) -> list[tuple[int, np.ndarray]]:
    """The logs that bend biomass away from the fit's straight line, where their values do not.

    Each comes with the slope of every coordinate on it.
    """
    is_log = np.zeros(len(x), bool)
    for slot in task.problem.parameters.slots:
        is_log[slot.span] = slot.range == POSITIVE and not slot.is_yearly
    errors, found = np.linalg.norm(whitener, axis=0), []
    for place in np.flatnonzero(is_log[space.places] & (errors > _WIDE)):
        follows = whitener[:, place] @ whitener / errors[place] ** 2
        probe = 2 * errors[place] * follows[None]
        probes = np.vstack([0 * probe, _TINY * probe, probe, _unlogged(probe, int(place), follows)])
        biomass = _log_biomass(task, space, x, probes)
        line = biomass[0] + (biomass[1] - biomass[0]) / _TINY
        logged, unlogged = abs(biomass[2:] - line)
        if not logged < _MISS and not logged < 2 * unlogged and np.isfinite(unlogged):
            found.append((int(place), follows))
    return found


def _log_biomass(task: Packed, space: Subspace, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Of the last year's spawners, after each step from `x`."""
    return space.reported(x, steps)["spawning_biomass_t"][:, len(task.stock.years) - 1]


@plain_algebra()
def check_draws(task: Packed, optimum: Optimum, estimates: xr.Dataset) -> Check:
    """Whether draws give the last spawning biomass the median and interval that the fit does."""
    x, root = np.asarray(optimum.x), cholesky(np.asarray(optimum.hessian))
    assert root is not None
    space = Subspace(task.problem, np.asarray(task.problem.is_free))
    points = normal_draws(task, x, root, _CHECKED_DRAWS, np.random.default_rng(0))
    logs = _log_biomass(task, space, x, (points - x)[:, space.places])
    drawn = np.quantile(np.nan_to_num(logs, nan=-1e3, neginf=-1e3), _LEVELS)
    error = estimates["spawning_biomass_t_log_se"].values[-1]
    own = np.log(estimates["spawning_biomass_t"].values[-1]) + error * ndtri(_LEVELS)
    if abs(drawn - own).max() < max(_MOST_GAP * error, _LEAST_GAP):
        return Check("draws", "pass", "Draws from the fit agree with its own interval.")
    ranges = ["{1:,.0f} t ({0:,.0f}–{2:,.0f})".format(*np.exp(each)) for each in (drawn, own)]
    return Check(
        "draws",
        "warn",
        f"Draws from the fit put the last spawning biomass at {ranges[0]}, as a median and 90% "
        f"interval, and the fit itself at {ranges[1]}. Forecasts, risks and reference points rest "
        "on those draws. Take them from a posterior (`herring sample`), or fix or narrow the "
        "parameters that the data say least about.",
    )
