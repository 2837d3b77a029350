"""A model's options, split by whether a change needs a new compilation."""

from dataclasses import dataclass

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from herring_jax.data.stock import Stock
from herring_jax.model.catalogue import SURVEYS, per_source
from herring_jax.model.spec import Model

BARRIER_WEIGHT = 0.01
"""In a fit, the weight of the wall at each bound. It keeps the optimum finite, within about 1%
of a bound that the data press against."""


@dataclass(frozen=True)
class Structure:
    """The options that shape the compiled code. Models with equal structures share it."""

    family: str
    ages: tuple[int, ...]
    selectivity: tuple[str, ...]
    full_from_age: tuple[int | None, ...]
    availability: str | None
    yearly_availability_ages: tuple[int, ...]
    mortality_by_year: str
    from_unfished: bool
    curve: str
    lag: int
    recruit_age: int
    age_likelihoods: tuple[str, ...]
    catch_likelihoods: tuple[str, ...]
    index_likelihoods: tuple[str, ...]
    exact_catch: bool
    one_q: bool


class Settings(eqx.Module):
    """The options that are only numbers."""

    maturity: Float[Array, " age"]
    mortality_share: Float[Array, " fleet"]
    bias_correction: Float[Array, ""]
    reference_sample_size: Float[Array, ""]
    add_constant: Float[Array, ""]
    index_degrees_of_freedom: Float[Array, ""]
    catch_degrees_of_freedom: Float[Array, ""]
    barrier_onset: Float[Array, ""]
    barrier_limit: Float[Array, ""]
    recent_years: Float[Array, ""]
    wall_weight: Float[Array, ""]
    """`BARRIER_WEIGHT` in a fit, and one in a posterior, where the wall is the clip's Jacobian."""
    jacobian_weight: Float[Array, ""]
    """Zero in a fit and one in a posterior."""


def structure_of(stock: Stock, model: Model) -> Structure:
    ages = tuple(stock.ages.tolist())
    availability = model.availability
    return Structure(
        family=model.family,
        ages=ages,
        selectivity=tuple(fleet.selectivity for fleet in model.fleets.values()),
        full_from_age=tuple(fleet.full_from_age for fleet in model.fleets.values()),
        availability=availability.form if availability else None,
        yearly_availability_ages=availability.yearly_ages if availability else (),
        mortality_by_year=model.mortality.by_year,
        from_unfished=model.population.start == "unfished",
        curve=model.recruitment.curve,
        lag=model.recruitment.lag or max(ages[0], 1),
        recruit_age=model.forecast.recruit_age,
        age_likelihoods=tuple(per_source(model.ages.likelihood, f) for f in model.fleets),
        catch_likelihoods=tuple(per_source(model.catch.likelihood, f) for f in model.fleets),
        index_likelihoods=tuple(per_source(model.index.likelihood, s) for s in SURVEYS),
        exact_catch=model.catch.exact,
        one_q=model.index.one_q,
    )


def settings_of(stock: Stock, model: Model) -> Settings:
    maturity = model.population.maturity
    numbers = {
        "maturity": [maturity.get(age, age > max(maturity)) for age in stock.ages.tolist()],
        "mortality_share": [fleet.mortality_share or 0 for fleet in model.fleets.values()],
        "bias_correction": model.recruitment.bias_correction,
        "reference_sample_size": model.ages.reference_sample_size,
        "add_constant": model.ages.add_constant,
        "index_degrees_of_freedom": model.index.degrees_of_freedom,
        "catch_degrees_of_freedom": model.catch.degrees_of_freedom,
        "barrier_onset": model.catch.barrier_onset,
        "barrier_limit": model.catch.barrier_limit,
        "recent_years": model.forecast.recent_years,
        "wall_weight": BARRIER_WEIGHT,
        "jacobian_weight": 0,
    }
    return Settings(**{name: np.array(value, float) for name, value in numbers.items()})  # type: ignore[arg-type]
