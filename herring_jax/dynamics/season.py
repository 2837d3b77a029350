"""What one season does to a fish: the common result of EASM and NASM."""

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
    vulnerable: Float[Array, "fleet age year"]
    """Caught, per unit of the fleet's fishing rate. It stays positive with no fishing, and so
    gives the age composition of a test fishery."""
