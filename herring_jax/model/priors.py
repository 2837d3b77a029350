"""Prior densities.

Each prior is a density on its own scale: of the log for `lognormal`, of the logit for
`logit-normal`, and of the value itself for the rest. Where that is not the working scale the
sampler needs a Jacobian, which a fit leaves out.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import betaln, gammaln

from herring_jax.data.stock import Floats
from herring_jax.inference import scales
from herring_jax.inference.scales import POSITIVE, REAL, Range

WORKING_NORMAL = "working-normal"
"""A normal density of the working value. No prior at all is this with a precision of zero."""

VALUE_LOGNORMAL = "value-lognormal"
"""A lognormal density of the value itself, as iSCAM has it."""

FLAT_REACH = 10.0
"""A flat-normal prior is normalised, and drawn from, as if it began this far below its mean."""
_KNEE = 4.0
"""How sharply it bends. Its second derivative is smooth, as the Laplace approximation needs."""

HALF_LOG_2PI = 0.5 * float(np.log(2 * np.pi))


def family(distribution: str, limits: Range) -> str:
    """The form in which a parameter's prior is computed."""
    on_working_scale = (
        distribution in ("none", "logit-normal")
        or (distribution, limits) == ("normal", REAL)
        or (distribution, limits) == ("lognormal", POSITIVE)
    )
    return WORKING_NORMAL if on_working_scale else distribution


def coefficients(
    distribution: str, centre: Floats, sd: Floats, limits: Range, bounds: Range
) -> tuple[Floats, Floats, Floats]:
    """The two arguments of `log_density`, and the log of the normalising constant."""
    zero = np.zeros_like(centre)
    lower, upper = limits
    match distribution:
        case "none":
            return zero, zero, zero
        case "uniform":
            return zero, zero, zero - np.log(bounds[1] - bounds[0])
        case "flat-normal":
            return centre, 1 / sd, -np.log(FLAT_REACH + sd * np.sqrt(np.pi / 2))
        case "gamma":
            shape, rate = (centre / sd) ** 2, centre / sd**2
            return shape, rate, shape * np.log(rate) - gammaln(shape)
        case "beta":
            width = upper - lower
            mean = (centre - lower) / width
            size = mean * (1 - mean) * (width / sd) ** 2 - 1
            a, b = mean * size, (1 - mean) * size
            return a, b, -betaln(a, b) - (size - 1) * np.log(width)
        case "lognormal":
            centre = np.log(centre)
        case "logit-normal":
            centre = scales.to_working(centre, limits)
    return centre, 1 / sd, -np.log(sd) - HALF_LOG_2PI


def log_density(form: str, working: Any, a: Any, b: Any, limits: Range) -> Any:
    """The prior's log density on its own scale, without its constant."""
    if form == WORKING_NORMAL:
        return -0.5 * (b * (working - a)) ** 2
    value = scales.to_natural(working, limits)
    match form:
        case "normal":
            return -0.5 * (b * (value - a)) ** 2
        case "lognormal":
            return -0.5 * (b * (jnp.log(value) - a)) ** 2
        case "value-lognormal":
            return -0.5 * (b * (jnp.log(value) - a)) ** 2 - jnp.log(value)
        case "flat-normal":
            return -0.5 * (b * scales.softplus(_KNEE * (value - a)) / _KNEE) ** 2
        case "gamma":
            return (a - 1) * jnp.log(value) - b * value
        case "beta":
            return (a - 1) * jnp.log(value - limits[0]) + (b - 1) * jnp.log(limits[1] - value)
    return jnp.zeros_like(working)


def log_jacobian(form: str, working: Array, limits: Range) -> Array:
    """The log derivative of the prior's own scale by the working scale."""
    if form == WORKING_NORMAL:
        return jnp.zeros_like(working)
    slope = scales.log_slope(working, limits)
    return slope - jnp.log(scales.to_natural(working, limits)) if form == "lognormal" else slope
