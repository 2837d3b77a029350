"""Curves of gear selectivity and of availability."""

import jax.numpy as jnp
from jax.nn import log_sigmoid, sigmoid
from jaxtyping import Array, Float


def logistic(age: Array, a50: Array, slope: Array) -> Array:
    """s = 1 / (1 + exp(−γ (a − a50)))"""
    return sigmoid(slope * (age - a50))


def asymmetric(age: Array, a50: Array, slope: Array, asymmetry: Array) -> Array:
    """s = (1 + (2^(1/ν) − 1) exp(−γ (a − a50)))^(−ν)

    It is one half at a50 for any ν, and logistic at ν = 1. With ν above one it starts steeply and
    levels off slowly, which lowers the second and third vulnerable ages.
    """
    shift = jnp.log(jnp.expm1(jnp.log(2.0) / asymmetry))
    return jnp.exp(asymmetry * log_sigmoid(slope * (age - a50) - shift))


def domed(age: Array, a50: Array, slope: Array, dome_age: Array, dome_slope: Array) -> Array:
    """A rising logistic times a falling one, which is one half at `dome_age`."""
    return logistic(age, a50, slope) * logistic(age, dome_age, -dome_slope)


def on_weight(log_log_weight: Array, weight50: Array, slope: Array, power: Array) -> Array:
    """b = 1 / (1 + exp(ρ − τ g^ω)), with g the log of weight in grams (Haist & Schweigert 1992).

    ρ, τ and ω are almost perfectly correlated, so the curve is given by the weight at one half
    and its slope in g there: with h = ln(weight50), τ = slope / (ω h^(ω−1)) and ρ = τ h^ω.
    It takes ln g, which is data, to spare a log for every age and year.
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
