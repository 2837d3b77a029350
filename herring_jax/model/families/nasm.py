"""The new age-structured model, NASM (Fu et al. 2004)."""

import jax.numpy as jnp
from jaxtyping import Array

from herring_jax.dynamics import nasm
from herring_jax.dynamics.season import Season
from herring_jax.model.age_structured import MOST_TAKEN, AgeStructured, Older, relative_fishing
from herring_jax.model.components.base import Own
from herring_jax.model.observations import Observations
from herring_jax.model.population import Rates


class Nasm(AgeStructured):
    """Natural loss comes first, then one short fishery by all fleets, then spawning."""

    name = "nasm"
    fishing_parameter = "exploitation"
    options = ("exact catch",)
    catch_iterations = 1

    def season(self, p: Own, rates: Rates, fishing: Array) -> Season:
        return nasm.season(rates.natural_mortality, fishing, rates.selectivity, rates.maturity)

    def limited(self, p: Own, fishing: Array) -> Array:
        if p.structure.exact_catch:
            return nasm.limit_exploitation(fishing, p.barrier_onset, p.barrier_limit)
        return fishing * MOST_TAKEN / jnp.maximum(fishing.sum(), MOST_TAKEN)

    def fitted_rates(self, p: Own, observed: Observations, first: Older, years: Rates) -> Array:
        if not p.structure.exact_catch:
            usual = p.exploitation[:, None]
            return nasm.share_out(usual / (1 - usual) * relative_fishing(p, observed))
        fleets = slice(p.structure.n_fishing)
        return nasm.exploitation_from_catch(
            jnp.where(observed.has_catch, jnp.exp(observed.log_catch), 0.0)[fleets],
            observed.catch_per_fish[fleets],
            years.recruits,
            first,
            years.natural_mortality,
            years.selectivity[fleets],
            onset=p.barrier_onset,
            limit=p.barrier_limit,
            death_share=p.death_share,
        )
