"""Natural mortality that depends on the stock."""

import jax.numpy as jnp
from jaxtyping import Array


def density_dependent(base: Array, decline: Array, relative_biomass: Array) -> Array:
    """Natural mortality per year: M = Mb + exp(−m1 B / B0).

    Args:
        base, decline: Mb per year, and m1.
        relative_biomass: Total biomass at the start of the season, over its unfished value.
    """
    return base + jnp.exp(-decline * relative_biomass)
