"""From the optimiser's unbounded coordinates to parameter values, in two steps.

A coordinate passes through a soft clip, which is the identity except close to a bound, to give
the working value. That is the parameter itself, its log or its logit, as its range implies.
"""

from math import inf
from typing import Any

import numpy as np
from jax.nn import softplus
from jaxtyping import Array

Range = tuple[float, float]
REAL: Range = (-inf, inf)
POSITIVE: Range = (0.0, inf)
UNIT: Range = (0.0, 1.0)

NO_BOUND = 1e3
"""A working value too far away to matter."""


def to_natural(working: Any, limits: Range) -> Any:
    """For NumPy or JAX arrays, as is `log_slope`."""
    (lower, upper), xp = limits, working.__array_namespace__()
    if lower == -inf:
        return working
    if upper < inf:
        return lower + (upper - lower) * xp.exp(-xp.logaddexp(0.0, -working))
    return lower + xp.exp(working) if lower else xp.exp(working)


def to_working(natural: Any, limits: Range) -> np.ndarray:
    lower, upper = limits
    natural = np.asarray(natural, float)
    if lower == -inf:
        return natural
    with np.errstate(divide="ignore"):
        return np.log(natural - lower) - (np.log(upper - natural) if upper < inf else 0.0)


def log_slope(working: Any, limits: Range) -> Any:
    """The log derivative of `to_natural`."""
    (lower, upper), xp = limits, working.__array_namespace__()
    if lower == -inf:
        return xp.zeros_like(working)
    if upper == inf:
        return working
    return np.log(upper - lower) - xp.logaddexp(0.0, working) - xp.logaddexp(0.0, -working)


def sharpness(lower: Any, upper: Any) -> Any:
    """The clip bends within about 1/sharpness of a bound."""
    return 20.0 + 40.0 / (upper - lower)


def soft_clip(coordinate: Any, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The working value, and the log derivative of the clip."""
    k = sharpness(lower, upper)
    below, above = softplus(k * (lower - coordinate)), softplus(k * (coordinate - upper))
    return coordinate + (below - above) / k, -below - above


def unclip(working: Any, lower: Any, upper: Any) -> np.ndarray:
    """The coordinate that gives a working value. One on or past a bound is moved just inside."""
    k = sharpness(lower, upper)
    inside = np.where(working <= lower, lower + 0.1 / k, working)
    inside = np.where(working >= upper, upper - 0.1 / k, inside)
    return inside + np.log(np.expm1(k * (lower - inside)) / np.expm1(k * (inside - upper))) / k
