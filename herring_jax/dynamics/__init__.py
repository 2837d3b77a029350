"""Population dynamics as pure JAX functions, with no input or output.

Arrays put years last, as (age, year) or (fleet, age, year), because the long axis is the one
that vectorises. A rate that does not vary along an axis may have length one there.
"""

import jax

# Gradients of 1e-4 on objectives of 1e5 need double precision.
jax.config.update("jax_enable_x64", True)

from herring_jax.dynamics import (  # noqa: E402
    baranov,
    cohorts,
    easm,
    mortality,
    nasm,
    recruitment,
    season,
    selectivity,
)

__all__ = [
    "baranov",
    "cohorts",
    "easm",
    "mortality",
    "nasm",
    "recruitment",
    "season",
    "selectivity",
]
