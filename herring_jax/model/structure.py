"""A model's options, split by whether a change needs a new compilation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from herring_jax.data.stock import Stock
from herring_jax.model.observations import among
from herring_jax.model.parts import Parts, is_sampler, parts_of, surveys_of
from herring_jax.model.tables import Tables

BARRIER_WEIGHT = 0.01
"""In a fit, the weight of the wall at each bound. It keeps the optimum finite, within about 1%
of a bound that the data press against."""


class SurveyForm(NamedTuple):
    timing: str
    is_of_mature_fish: bool
    q_row: int


class EffectForm(NamedTuple):
    on: str
    """`recruitment`, `mortality`, `added_mortality`, `q` or `selectivity`."""
    row: int
    """Of the survey or fleet that it acts on."""
    ages: tuple[bool, ...]


@dataclass(frozen=True)
class Structure:
    """The options that shape the compiled code. Models with equal structures share it."""

    family: Any
    """The `Family`, which in turn reads these records."""
    ages: tuple[int, ...]
    parts: Parts
    full_from_age: tuple[int | None, ...]
    samplers: tuple[str, ...]
    """The timing of each source of ages that takes no fish. They are the last of the fleets."""
    has_kelp: bool
    availability: str | None
    yearly_availability_ages: tuple[int, ...]
    estimated_maturity: tuple[int, ...]
    from_unfished: bool
    lag: int
    recruit_age: int
    exact_catch: bool
    surveys: tuple[SurveyForm, ...]
    effects: tuple[EffectForm, ...]
    code: str = ""
    """The fingerprint of any user's code, so that an edit leads to a new compilation."""

    @property
    def n_fishing(self) -> int:
        return len(self.full_from_age) - len(self.samplers)

    @property
    def has_curve(self) -> bool:
        return self.parts.curve.depends_on_spawners

    @property
    def is_density_dependent(self) -> bool:
        return self.parts.mortality is not None and self.parts.mortality.density_dependent


class Settings(eqx.Module):
    """The options that are only numbers."""

    mortality_share: Float[Array, " fleet"]
    death_share: Float[Array, " fleet"]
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
    is_for_risk: Float[Array, ""]
    """One while catches are projected for a table of risk or status, and else zero."""
    risk_catch_shares: Float[Array, " fleet"] | None = None
    """In those tables, each fleet's share, if the model gives any."""
    own: Any = None
    """What only this family needs."""


def structure_of(stock: Stock, model: Tables, family: Any) -> Structure:
    ages, availability, surveys = tuple(stock.ages.tolist()), model.availability, surveys_of(model)
    return Structure(
        family=family,
        ages=ages,
        parts=parts_of(model),
        full_from_age=tuple(fleet.full_from_age for fleet in model.fleets.values()),
        samplers=tuple(
            surveys[name].when if name in surveys else "prefishery"
            for name in model.fleets
            if is_sampler(model, name)
        ),
        has_kelp=any(fleet.death_share for fleet in model.fleets.values()),
        availability=availability.form if availability else None,
        yearly_availability_ages=tuple(
            age
            for age in ages
            if availability and availability.form == "free" and age in availability.yearly_ages
        ),
        estimated_maturity=tuple(sorted(set(model.population.estimate_maturity))),
        from_unfished=model.population.start == "unfished",
        lag=model.recruitment.lag or max(ages[0], 1),
        recruit_age=model.forecast.recruit_age,
        exact_catch=model.catch.exact or family.fishing_parameter is None,
        surveys=tuple(
            SurveyForm(survey.when, survey.is_of_mature_fish, q_row)
            for survey, q_row in zip(surveys.values(), q_rows(model), strict=True)
        ),
        effects=tuple(
            EffectForm(
                "added_mortality" if effect.adds else effect.on,
                list(surveys).index(effect.survey)
                if effect.survey
                else list(model.fleets).index(effect.fleet)
                if effect.fleet
                else 0,
                tuple(among(stock.ages, effect.ages).tolist()),
            )
            for effect in model.effects.values()
        ),
    )


def q_rows(model: Tables) -> list[int]:
    """The element of q that serves each survey."""
    surveys = enumerate(surveys_of(model).values())
    return [0 if model.index.one_q and survey.q is None else row for row, survey in surveys]


def settings_of(model: Tables) -> Settings:
    fishing = [fleet for name, fleet in model.fleets.items() if not is_sampler(model, name)]
    numbers = {
        "mortality_share": [fleet.mortality_share or 0 for fleet in fishing],
        "death_share": [fleet.death_share or 1 for fleet in fishing],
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
        "is_for_risk": 0,
    }
    arrays: dict[str, Any] = {name: np.array(value, float) for name, value in numbers.items()}
    return Settings(**arrays)
