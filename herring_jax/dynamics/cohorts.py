"""Numbers at age from recruits and survival."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def numbers_at_age(
    recruits: Float[Array, " year"],
    initial_numbers: Float[Array, " older_age"],
    survival: Float[Array, "age year"],
) -> Float[Array, "age year"]:
    """Numbers at the start of each season: N[a+1, t+1] = N[a, t] S[a, t], with a plus group.

    Survival is known for all years at once, so this steps over the few ages, not the many years.

    Args:
        recruits: Fish at the youngest age in each year.
        initial_numbers: Fish at every older age in the first year.
        survival: The share of each age that lives through each year.
    """

    def one_age(younger: Array, age: tuple[Array, Array]) -> tuple[Array, Array]:
        first_year, surviving = age
        return jnp.append(first_year, (younger * surviving)[:-1]), younger

    arrivals, rows = jax.lax.scan(one_age, recruits, (initial_numbers, survival[:-1]))
    return jnp.vstack([rows, _plus_group(arrivals, survival[-1])])


def _plus_group(arrivals: Float[Array, " year"], survival: Float[Array, " year"]) -> Array:
    """P[t] = arrivals[t] + P[t−1] S[t−1]. It divides by nothing, so long series are stable."""

    def one_year(survivors: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        total = survivors + year[0]
        return total * year[1], total

    return jax.lax.scan(one_year, jnp.zeros(()), (arrivals, survival))[1]


def grow_older(survivors: Float[Array, " age"]) -> Float[Array, " older_age"]:
    """Next season's numbers at every age but the youngest, from this season's `survivors`."""
    return jnp.append(survivors[:-2], survivors[-2] + survivors[-1])


def survivorship(survival: Float[Array, " age"]) -> Float[Array, " age"]:
    """Numbers at age per recruit in equilibrium, from each age's yearly `survival`, a share.

    The plus group is N[A−1] S[A−1] / (1 − S[A]); Fu et al. (2004) print it without S[A−1].
    """
    reaching = jnp.append(1.0, jnp.cumprod(survival[:-1]))
    return jnp.append(reaching[:-1], reaching[-1] / (1 - survival[-1]))


def initial_numbers(
    recruits: Float[Array, ""],
    survival: Float[Array, " age"],
    deviations: Float[Array, " older_age"],
    *,
    from_unfished: bool,
) -> Float[Array, " older_age"]:
    """The first year's older fish: an equilibrium, with a log deviation for each cohort.

    Args:
        recruits: The equilibrium's fish at the youngest age.
        survival: The share of each age that lives through a year.
        deviations: The log of each older cohort's size over its equilibrium.
        from_unfished: Let only the newest cohort of the plus group deviate (Fu et al. 2004).
    """
    strength = jnp.exp(deviations)
    if from_unfished:
        newcomers = 1 - survival[-1]
        strength = jnp.append(strength[:-1], newcomers * strength[-1] + (1 - newcomers))
    return recruits * survivorship(survival)[1:] * strength
