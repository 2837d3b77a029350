"""What one season does to a fish: the common result of every family of models."""

from dataclasses import replace

import equinox as eqx
from jaxtyping import Array, Float


class Season(eqx.Module):
    """Fates per fish alive at the start of the season. Multiply by numbers at age to get fish."""

    survival: Float[Array, "age year"]
    """Alive at the start of the next season."""
    prefishery: Float[Array, "age year"]
    """Part of the spawning run before any fishing."""
    spawners: Float[Array, "age year"]
    """Spawning at the end of the season."""
    before: Float[Array, "age year"]
    """Within reach of the fisheries as they begin, mature or not."""
    after: Float[Array, "age year"]
    """The part of those that is left at spawning."""
    vulnerable: Float[Array, "fleet age year"]
    """Caught, per unit of the fleet's fishing rate. It stays positive with no fishing, and so
    gives the age composition of a test fishery."""


def release_impounded(
    season: Season, fishing: Float[Array, "fleet year"], death_share: Float[Array, " fleet"]
) -> Season:
    """The season with spawn on kelp: the fish taken do not spawn, but only some of them die.

    Args:
        season: As it would be if all the fish taken died.
        fishing, death_share: Each fleet's fishing rate, and the share of its fish that die.
    """
    released = ((1 - death_share)[:, None] * fishing)[:, None] * season.vulnerable
    return replace(season, survival=season.survival + released.sum(axis=0))
