"""The season of SISCAH: each fleet takes its catch at one instant, in turn, and then fish spawn."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.dynamics.season import Season

BEND = 0.95
"""The harvest rate above which a fleet takes less than its catch."""


def bent(wanted: Array) -> Array:
    """U = u up to the bend, and 1 − 0.05 / (1 + 20 (u − 0.95)) above it, so that fish are left."""
    spare = 1 - BEND
    return jnp.where(wanted > BEND, 1 - spare / (1 + excess(wanted) / spare), wanted)


def excess(wanted: Array) -> Array:
    """How far a harvest rate lies above the bend."""
    return jnp.maximum(wanted - BEND, 0.0)


def harvest_rates(
    order: Sequence[int],
    numbers: Float[Array, "age *year"],
    catch_per_rate: Sequence[Float[Array, "age *year"]],
    selectivity: Sequence[Float[Array, "age *year"]],
    catch: Sequence[Float[Array, "*year"]],
) -> tuple[Float[Array, "fleet *year"], Float[Array, "age *year"]]:
    """Each fleet's share of the fully selected fish, and the numbers less those caught.

    Args:
        order: The fleets, from the first to fish to the last.
        numbers: The fish as the year begins.
        catch_per_rate: By fleet, what one of them adds to its catch at a rate of one, if no other
            fleet came first: exp(−d M) v w.
        selectivity: By fleet, v.
        catch: By fleet, in tonnes; or in fish, where w is one.
    """
    found = {}
    for fleet in order:
        vulnerable = (numbers * catch_per_rate[fleet]).sum(axis=0)
        found[fleet] = bent(catch[fleet] / jnp.maximum(vulnerable, 1e-100))
        numbers = numbers * (1 - found[fleet] * selectivity[fleet])
    return jnp.stack([found[fleet] for fleet in sorted(found)]), numbers


def season(
    order: Sequence[int],
    times: Float[Array, " fleet"],
    spawning_time: Float[Array, ""],
    natural_mortality: Float[Array, "age #year"],
    fishing: Float[Array, "fleet year"],
    selectivity: Sequence[Float[Array, "age #year"]],
    maturity: Float[Array, "age #year"],
) -> Season:
    """The fates of one fish. The run is the fish that would spawn if none were caught."""
    left, vulnerable = jnp.ones((len(maturity), fishing.shape[1])), {}
    before = left * jnp.exp(-spawning_time * natural_mortality)
    for fleet in order:
        # V = exp(−d M) S v, and then S = S (1 − U v)
        vulnerable[fleet] = jnp.exp(-times[fleet] * natural_mortality) * left * selectivity[fleet]
        left = left * (1 - fishing[fleet] * selectivity[fleet])
    return Season(
        survival=jnp.exp(-natural_mortality) * left,
        prefishery=maturity * before,
        spawners=maturity * before * left,
        before=before,
        after=before * left,
        vulnerable=jnp.stack([vulnerable[fleet] for fleet in sorted(vulnerable)]),
    )
