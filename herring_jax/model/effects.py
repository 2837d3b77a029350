"""Covariates and blocks of years: each effect's coefficient times its size."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.model.parameters import Values
from herring_jax.model.structure import Structure


def total_effect(
    structure: Structure,
    values: Values,
    sizes: Float[Array, "effect year"] | None,
    on: str,
    row: int = 0,
) -> Float[Array, "#age year"] | None:
    """The sum of the effects on one rate, or None if it has none."""
    found, counts = [], {"added_mortality": 0, "effect": 0}
    for place, effect in enumerate(structure.effects):
        name = effect.on if effect.on in counts else "effect"
        if (effect.on, effect.row) == (on, row) and sizes is not None:
            ages = np.array([1.0] if all(effect.ages) else effect.ages, float)[:, None]
            found.append(values[name][counts[name]] * ages * sizes[place])
        counts[name] += 1
    return sum(found, jnp.zeros((1, 1))) if found else None
