"""Natural mortality that depends on the stock."""

import jax.numpy as jnp
from jaxtyping import Array


def density_dependent(base: Array, decline: Array, relative_biomass: Array) -> Array:
    """M = Mb + exp(−m1 B / B0), with B the total biomass at the start of the season."""
    return base + jnp.exp(-decline * relative_biomass)
