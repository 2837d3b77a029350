"""Stock-recruitment curves, as the log of recruits relative to unfished recruitment.

`depletion` is SB / SB0. Steepness is the share of unfished recruitment at a depletion of 0.2.
"""

import jax.numpy as jnp
from jaxtyping import Array


def beverton_holt(depletion: Array, steepness: Array) -> Array:
    """ln(R / R0), where R / R0 = 4 h d / (1 − h + (5 h − 1) d).

    Args:
        depletion: d, which is spawning biomass over SB0.
        steepness: h, which is R / R0 at a depletion of 0.2. It lies between 0.2 and 1.
    """
    return jnp.log(4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion))


def ricker(depletion: Array, steepness: Array) -> Array:
    """ln(R / R0), where R / R0 = d exp(1.25 ln(5 h) (1 − d)).

    Args:
        depletion: d, which is spawning biomass over SB0.
        steepness: h, which is R / R0 at a depletion of 0.2. It is above 0.2.
    """
    return jnp.log(depletion) + 1.25 * jnp.log(5 * steepness) * (1 - depletion)


def ricker_alpha_beta(r0: Array, sb0: Array, steepness: Array) -> tuple[Array, Array]:
    """α in fish per tonne and β per tonne, for the same curve as R = α SB exp(−β SB).

    Args:
        r0, sb0: Unfished recruits in fish, and unfished spawning biomass in tonnes.
        steepness: As for `ricker`.
    """
    compensation = 1.25 * jnp.log(5 * steepness)
    return r0 / sb0 * jnp.exp(compensation), compensation / sb0
