"""The new age-structured model, NASM (Fu et al. 2004).

Natural loss comes first, then one short fishery by all fleets, then spawning. Recruits are
counted at the start of the season, as in EASM, so they too meet that season's loss.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.dynamics import cohorts
from herring_jax.dynamics.season import Season


def season(
    natural_mortality: Float[Array, "#age #year"],
    exploitation: Float[Array, "fleet year"],
    selectivity: Sequence[Float[Array, "#age #year"]],
    maturity: Float[Array, "age #year"],
) -> Season:
    """What natural loss, and then one short fishery, do to one fish of each age.

    Args:
        natural_mortality: M per year.
        exploitation: The share of the fully selected fish that each fleet takes.
        selectivity, maturity: The share of each age that each fleet selects, and that is mature.
    """
    shape = (len(maturity), exploitation.shape[1])
    # N = N exp(−M)
    alive = jnp.broadcast_to(jnp.exp(-natural_mortality), shape)
    # u = Σ_g s_g μ_g
    exploited = sum(exploitation[fleet] * selected for fleet, selected in enumerate(selectivity))
    # N = N (1 − u)
    survival = alive * (1 - exploited)
    return Season(
        survival=survival,
        prefishery=maturity * alive,
        spawners=maturity * survival,
        before=alive,
        after=survival,
        vulnerable=jnp.stack([selected * alive for selected in selectivity]),
    )


def share_out(odds: Float[Array, "fleet year"]) -> Float[Array, "fleet year"]:
    """Exploitation rates from each fleet's odds of catch to escape. Their sum is below one."""
    return odds / (1 + odds.sum(axis=0))


def limit_exploitation(
    wanted: Float[Array, "fleet ..."], onset: Array | float, limit: Array | float
) -> Float[Array, "fleet ..."]:
    """The exploitation rates that are allowed, with their sum bent smoothly towards a limit.

    Args:
        wanted: The share of the fully selected fish that each fleet's catch would need.
        onset, limit: The sum of the rates at which the bend begins, and that it never reaches.
    """
    total = wanted.sum(axis=0)
    excess = jnp.where(total > onset, total - onset, 0.0)
    allowed = onset + (limit - onset) * jnp.tanh(excess / (limit - onset))
    return wanted * allowed / (onset + excess)


def exploitation_from_catch(
    catch: Float[Array, "fleet year"],
    catch_per_fish: Float[Array, "fleet age year"],
    recruits: Float[Array, " year"],
    initial_numbers: Float[Array, " older_age"],
    natural_mortality: Float[Array, "#age #year"],
    selectivity: Sequence[Float[Array, "#age #year"]],
    *,
    onset: Float[Array, ""],
    limit: Float[Array, ""],
    death_share: Float[Array, " fleet"] | float = 1.0,
) -> Float[Array, "fleet year"]:
    """The rates that take the observed catches exactly: μ = C / Σ_a N s w.

    Each year's rates depend on the year before, so this one function steps through the years.

    Args:
        catch: Each fleet's, in tonnes or in fish.
        catch_per_fish: What one fish adds to that catch: its weight in tonnes, or one.
        recruits, initial_numbers: As for `cohorts.numbers_at_age`.
        natural_mortality, selectivity: As for `season`.
        onset, limit: As for `limit_exploitation`.
        death_share: The share of each fleet's catch that dies. It is under one for spawn on kelp.
    """
    shape = catch_per_fish.shape[1:]
    alive = jnp.broadcast_to(jnp.exp(-natural_mortality), shape)
    selected = jnp.stack([jnp.broadcast_to(fleet, shape) for fleet in selectivity])

    def one_year(older: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        recruits, alive, selected, catch_per_fish, catch = year
        numbers = jnp.append(recruits, older) * alive
        wanted = catch / (selected * catch_per_fish * numbers).sum(axis=1)
        exploitation = limit_exploitation(wanted, onset, limit)
        exploited = ((exploitation * death_share)[:, None] * selected).sum(axis=0)
        return cohorts.grow_older(numbers * (1 - exploited)), exploitation

    by_year = (recruits, alive, selected, catch_per_fish, catch)
    years_first = tuple(jnp.moveaxis(values, -1, 0) for values in by_year)
    return jax.lax.scan(one_year, initial_numbers, years_first)[1].T
