"""Curves of gear selectivity and of availability."""

import jax.numpy as jnp
from jax.nn import log_sigmoid, sigmoid
from jaxtyping import Array, Float


def logistic(age: Array, a50: Array, slope: Array) -> Array:
    """The share selected: s = 1 / (1 + exp(−γ (a − a50))).

    Args:
        age, a50: In years. Half of the fish are selected at `a50`.
        slope: γ, per year of age.
    """
    return sigmoid(slope * (age - a50))


def asymmetric(age: Array, a50: Array, slope: Array, asymmetry: Array) -> Array:
    """The share selected: s = (1 + (2^(1/ν) − 1) exp(−γ (a − a50)))^(−ν).

    Args:
        age, a50, slope: As for `logistic`. The curve is one half at `a50` for any ν.
        asymmetry: ν. At 1 the curve is logistic. Above, it starts steeply and levels off slowly.
    """
    shift = jnp.log(jnp.expm1(jnp.log(2.0) / asymmetry))
    return jnp.exp(asymmetry * log_sigmoid(slope * (age - a50) - shift))


def domed(age: Array, a50: Array, slope: Array, dome_age: Array, dome_slope: Array) -> Array:
    """The share selected: a rising logistic curve times a falling one.

    Args:
        age, a50, slope: As for `logistic`, for the rising side.
        dome_age, dome_slope: The age at which the falling side is one half, and its slope.
    """
    return logistic(age, a50, slope) * logistic(age, dome_age, -dome_slope)


def on_weight(log_log_weight: Array, weight50: Array, slope: Array, power: Array) -> Array:
    """The share selected: 1 / (1 + exp(ρ − τ g^ω)), with g the log of weight in grams.

    That is the curve of Haist & Schweigert (1992). Their ρ, τ and ω are almost perfectly
    correlated, so with h = ln(weight50), τ = slope / (ω h^(ω−1)) and ρ = τ h^ω.

    Args:
        log_log_weight: ln g. It is data, which spares a log for every age and year.
        weight50, slope, power: The grams at which half are selected, the slope in g there, and ω.
    """
    half = jnp.log(weight50)
    return sigmoid(slope * half / power * (jnp.exp(power * (log_log_weight - jnp.log(half))) - 1))


def rising_availability(ratio: Float[Array, " age"]) -> Float[Array, " age"]:
    """Availability that rises with age, from each age's ratio to the next age."""
    return jnp.cumprod(ratio[::-1])[::-1]


def shift_odds(proportion: Array, deviation: Array) -> Array:
    """The proportion with `deviation` added to its logit."""
    raised = proportion * jnp.exp(deviation)
    return raised / (raised + 1 - proportion)
