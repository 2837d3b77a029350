"""From the optimiser's unbounded coordinates to parameter values, in two steps.

A coordinate passes through a soft clip, which is the identity except close to a bound, to give
the working value. That is the parameter itself, its log or its logit, as its range implies.
"""

from math import inf
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.execution.compiler import once

Range = tuple[float, float]
REAL: Range = (-inf, inf)
POSITIVE: Range = (0.0, inf)
UNIT: Range = (0.0, 1.0)

NO_BOUND = 1e3
"""A working value too far away to matter."""


def softplus(x: Any) -> Any:
    """ln(1 + exp(x)), for NumPy or JAX arrays."""
    return _softplus(x) if isinstance(x, jax.Array) else np.logaddexp(0.0, x)


@jax.custom_jvp
def _softplus(x: Array) -> Array:
    return jnp.logaddexp(0.0, x)


@_softplus.defjvp
def _softplus_and_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """JAX's own slope needs the value, and XLA works that out anew in each kernel that uses it."""
    (x,), (change,) = primals, tangents
    return once(_softplus(x)), once(jax.nn.sigmoid(x)) * change


def to_natural(working: Any, limits: Range) -> Any:
    """For NumPy or JAX arrays, as is `log_slope`."""
    (lower, upper), xp = limits, working.__array_namespace__()
    if lower == -inf:
        return working
    if upper < inf:
        return lower + (upper - lower) * xp.exp(-softplus(-working))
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
    return np.log(upper - lower) - working - 2 * softplus(-working)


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
