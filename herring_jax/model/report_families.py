"""The two families of the reports: EASM (Schweigert 2004) and NASM (Fu et al. 2004)."""

from collections.abc import Iterator, Sequence
from math import isclose

import jax.numpy as jnp
from jaxtyping import Array

from herring_jax.dynamics import easm, nasm
from herring_jax.dynamics.season import Season
from herring_jax.model.family import MOST_TAKEN, Family
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Values
from herring_jax.model.parts import is_sampler
from herring_jax.model.spec import Model
from herring_jax.model.structure import Settings


class Easm(Family):
    rate = "fishing_mortality"
    catch_iterations = 12

    def faults(self, model: Model) -> Iterator[str]:
        shares = [f.mortality_share for n, f in model.fleets.items() if not is_sampler(model, n)]
        if model.availability is None:
            yield 'availability is missing. EASM needs [availability] with form = "logistic".'
        if None in shares or not isclose(sum(filter(None, shares)), 1.0):
            yield f"fleets.*.mortality_share must be given and sum to 1, but they are {shares}."
        if model.catch.exact:
            yield "catch.exact is for NASM only. In EASM, make parameters.catch_sd small."
        yield from _options_of_iscam(model)

    def fishing(self, values: Values, observed: Observations, fleets: slice) -> Array:
        relative = _relative_fishing(values, observed, fleets)
        return values["fishing_mortality"][:, None] * relative

    def season(
        self,
        settings: Settings,
        natural_mortality: Array,
        fishing: Array,
        selectivity: Sequence[Array],
        availability: Array,
        maturity: Array,
    ) -> Season:
        rates = (natural_mortality, fishing, selectivity)
        return easm.season(*rates, availability, maturity, settings.mortality_share)

    def limited(self, fishing: Array) -> Array:
        return jnp.minimum(fishing, -jnp.log1p(-MOST_TAKEN))


class Nasm(Family):
    rate = "exploitation"

    def faults(self, model: Model) -> Iterator[str]:
        yield from options_of_easm(model)
        yield from _options_of_iscam(model)

    def fishing(self, values: Values, observed: Observations, fleets: slice) -> Array:
        relative = _relative_fishing(values, observed, fleets)
        usual = values["exploitation"][:, None]
        return nasm.share_out(usual / (1 - usual) * relative)

    def season(
        self,
        settings: Settings,
        natural_mortality: Array,
        fishing: Array,
        selectivity: Sequence[Array],
        availability: Array,
        maturity: Array,
    ) -> Season:
        return nasm.season(natural_mortality, fishing, selectivity, maturity)

    def limited(self, fishing: Array) -> Array:
        return fishing * MOST_TAKEN / jnp.maximum(fishing.sum(), MOST_TAKEN)


def _relative_fishing(values: Values, observed: Observations, fleets: slice) -> Array:
    return jnp.where(observed.has_catch[fleets], jnp.exp(values["fishing_deviations"]), 0.0)


def options_of_easm(model: Model) -> Iterator[str]:
    """The faults of a model of another family that has them."""
    fishing = {name: each for name, each in model.fleets.items() if not is_sampler(model, name)}
    if model.availability is not None:
        yield "availability is for EASM only. Remove it; selectivity stands for it here."
    if any(fleet.mortality_share for fleet in fishing.values()):
        yield "fleets.*.mortality_share is for EASM only. Remove it."
    for name, fleet in fishing.items():
        if fleet.selectivity == "age":
            yield f'fleets.{name}.selectivity = "age" is for EASM only. Try "domed".'


def _options_of_iscam(model: Model) -> Iterator[str]:
    if model.iscam is not None:
        yield 'iscam is a table for family = "iscam" only. Remove it.'
    if model.mortality.by_year == "spline":
        yield 'mortality.by_year = "spline" is for iscam only. Try "random-walk".'
