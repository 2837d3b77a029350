"""The existing age-structured model, EASM (Schweigert 2004)."""

from collections.abc import Iterator
from math import isclose

from jaxtyping import Array

from herring_jax.dynamics import easm
from herring_jax.dynamics.season import Season
from herring_jax.model.age_structured import AgeStructured, Older, relative_fishing
from herring_jax.model.components.base import Own
from herring_jax.model.observations import Observations
from herring_jax.model.parts import is_sampler
from herring_jax.model.population import Rates
from herring_jax.model.tables import Tables


class Easm(AgeStructured):
    """Fisheries follow one another in periods, and reach only the fish that are available."""

    name = "easm"
    fishing_parameter = "fishing_mortality"
    options = ("availability", "mortality_share", "selectivity by age")

    def season(self, p: Own, rates: Rates, fishing: Array) -> Season:
        return easm.season(
            rates.natural_mortality,
            fishing,
            rates.selectivity,
            rates.availability,
            rates.maturity,
            p.mortality_share,
        )

    def fitted_rates(self, p: Own, observed: Observations, first: Older, years: Rates) -> Array:
        return p.fishing_mortality[:, None] * relative_fishing(p, observed)

    def faults(self, model: Tables) -> Iterator[str]:
        shares = [f.mortality_share for n, f in model.fleets.items() if not is_sampler(model, n)]
        if model.availability is None:
            yield 'availability is missing. EASM needs [availability] with form = "logistic".'
        if None in shares or not isclose(sum(filter(None, shares)), 1.0):
            yield f"fleets.*.mortality_share must be given and sum to 1, but they are {shares}."
