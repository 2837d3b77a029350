"""The season of iSCAM (Martell et al. 2012): all fleets and natural mortality act together."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.dynamics.season import Season


def season(
    natural_mortality: Float[Array, "#age #year"],
    fishing_mortality: Float[Array, "fleet year"],
    selectivity: Sequence[Float[Array, "#age #year"]],
    maturity: Float[Array, "age #year"],
    spawning_time: Float[Array, ""],
) -> Season:
    """What a year does to one fish of each age, by Baranov's catch equation.

    No moment comes before the fishery, so the run is the fish that would spawn without one.

    Args:
        natural_mortality, fishing_mortality: M, and each fleet's fully selected F, per year.
        selectivity, maturity: The share of each age that each fleet selects, and that is mature.
        spawning_time: The share of the year's mortality that passes before spawning.
    """
    shape = (len(maturity), fishing_mortality.shape[1])
    # Z = M + Σ_g F_g v_g
    fished = sum(fishing_mortality[fleet] * selected for fleet, selected in enumerate(selectivity))
    total = jnp.broadcast_to(natural_mortality + fished, shape)
    survival = jnp.exp(-total)
    # C_g = F_g v_g (1 − exp(−Z)) / Z N
    mean_alive = (1 - survival) / total
    before = jnp.broadcast_to(jnp.exp(-spawning_time * natural_mortality), shape)
    after = jnp.exp(-spawning_time * total)
    return Season(
        survival=survival,
        prefishery=maturity * before,
        spawners=maturity * after,
        before=before,
        after=after,
        vulnerable=jnp.stack([selected * mean_alive for selected in selectivity]),
    )
