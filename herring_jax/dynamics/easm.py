"""The existing age-structured model, EASM (Schweigert 2004, section 3.2).

Part of each age class is available to the fisheries, which follow one another in periods. In
each period fishing and natural mortality act together on the available fish. Those left at
the end spawn. The report prints ln F = a + b for gillnets; its tables show F = exp(a) × b.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.dynamics.season import Season


def season(
    natural_mortality: Float[Array, "#age #year"],
    fishing_mortality: Float[Array, "fleet year"],
    selectivity: Sequence[Float[Array, "#age #year"]],
    availability: Float[Array, "age year"],
    maturity: Float[Array, "age #year"],
    mortality_share: Float[Array, " fleet"],
) -> Season:
    """What a season of fishing periods, one for each fleet, does to one fish of each age.

    Args:
        natural_mortality, fishing_mortality: M per year, and each fleet's fully selected F.
        selectivity: The share of each age that each fleet selects.
        availability, maturity: The shares of each age that come inshore, and that are mature.
        mortality_share: The share of the year's M that acts in each period.
    """
    # N_1 = λ T                                                         (3.1)
    available = availability
    vulnerable = []
    for period, selected in enumerate(selectivity):
        # Z = F + M_r, with F = exp(a) b                                (3.2a)
        total = fishing_mortality[period] * selected + mortality_share[period] * natural_mortality
        surviving = jnp.exp(-total)
        # C_r = F / Z (1 − exp(−Z)) N_r
        vulnerable.append(selected * (1 - surviving) / total * available)
        # N_{r+1} = N_r exp(−Z)
        available = available * surviving

    # T' = N_p exp(−Z_p) + T (1 − λ) exp(−M)                            (3.2)
    unavailable = (1 - availability) * jnp.exp(-natural_mortality)
    # The run is counted after the natural mortality of the first period (section 4.2).
    run = availability * jnp.exp(-mortality_share[0] * natural_mortality)
    return Season(
        survival=available + unavailable,
        prefishery=maturity * run,
        spawners=maturity * available,
        before=run,
        after=available,
        vulnerable=jnp.stack(vulnerable),
    )
