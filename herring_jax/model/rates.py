"""Mortality, maturity, selectivity and availability by age and year, from parameter values."""

from itertools import product
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.dynamics import selectivity as curves
from herring_jax.model.components.base import own_values, rows_of
from herring_jax.model.components.selectivity_curves import Fish
from herring_jax.model.observations import TONNES_PER_GRAM, Observations
from herring_jax.model.parameters import Values
from herring_jax.model.structure import Structure


class MortalityAtAge(NamedTuple):
    """How M at each age follows from the M of the year."""

    factor: Array
    added: Array | None

    def at(self, level: Array) -> Array:
        return level * self.factor if self.added is None else level * self.factor + self.added

    def with_effects(self, structure: Structure, values: Values, sizes: Array | None) -> Self:
        logs = total_effect(structure, values, sizes, "mortality")
        added = total_effect(structure, values, sizes, "added_mortality")
        if self.added is not None:
            added = self.added if added is None else self.added + added
        factor = self.factor if logs is None else self.factor * jnp.exp(logs)
        return self._replace(factor=factor, added=added)


def total_effect(
    structure: Structure,
    values: Values,
    sizes: Float[Array, "effect year"] | None,
    on: str,
    row: int = 0,
) -> Float[Array, "#age year"] | None:
    """The sum of the effects on one rate, or None if it has none."""
    found, counts = [], {"added_mortality": 0, "effect": 0}
    for place, effect in enumerate(structure.effects):
        name = effect.on if effect.on in counts else "effect"
        if (effect.on, effect.row) == (on, row) and sizes is not None:
            ages = np.array([1.0] if all(effect.ages) else effect.ages, float)[:, None]
            found.append(values[name][counts[name]] * ages * sizes[place])
        counts[name] += 1
    return sum(found, jnp.zeros((1, 1))) if found else None


def yearly_mortality(values: Values) -> Float[Array, " #year"]:
    return values.get("yearly_mortality", values["natural_mortality"]).reshape(-1)


def mortality_at_age(
    structure: Structure, values: Values, sizes: Array | None, deviations: Array | None
) -> MortalityAtAge:
    """Each part is (age, year), for the years of the effects' `sizes` and of `deviations`."""
    factor = values.get("mortality_by_age", jnp.ones(1))[:, None]
    if "plus_group_mortality" in values:
        is_oldest = np.array(structure.ages)[:, None] == structure.ages[-1]
        factor *= jnp.where(is_oldest, values["plus_group_mortality"], 1.0)
    factor = factor if deviations is None else factor * jnp.exp(deviations)
    return MortalityAtAge(factor, None).with_effects(structure, values, sizes)


def maturity(
    structure: Structure, observed: Observations, values: Values
) -> Float[Array, "age #year"]:
    if not structure.estimated_maturity:
        return observed.maturity
    rows = np.searchsorted(structure.ages, structure.estimated_maturity)
    return jnp.asarray(observed.maturity).at[rows].set(values["maturity"][:, None])


def selectivity(
    structure: Structure, observed: Observations, values: Values, mature: Array
) -> list[Float[Array, "#age #year"]]:
    """Each fleet's selectivity."""
    age, parts = np.array(structure.ages, float)[:, None], structure.parts.selectivity
    if structure.availability:
        # EASM leaves its youngest available fish out of spawning biomass, but samples hold them.
        mature = jnp.where(mature > 0, mature, 1.0)
    weight_g = observed.weight_t / TONNES_PER_GRAM
    fish = Fish(
        jnp.asarray(age),
        observed.year,
        weight_g,
        observed.log_log_weight,
        mature,
        observed.covariates,
    )
    found = []
    for fleet, (part, full_from_age) in enumerate(zip(parts, structure.full_from_age, strict=True)):
        p = own_values(part, "selectivity_", rows_of(parts, fleet, "selectivity_", values))
        selected = jnp.atleast_2d(part.curve(p, fish))
        if selected.shape not in set(product((1, len(age)), (1, len(observed.year)))):
            raise ValueError(f"its curve has the shape {selected.shape}, and not (age, year).")
        selected = shifted(structure, values, observed.effect_sizes, fleet, selected)
        found.append(jnp.where(age >= full_from_age, 1.0, selected) if full_from_age else selected)
    return found


def shifted(
    structure: Structure, values: Values, sizes: Array | None, fleet: int, selected: Array
) -> Float[Array, "#age #year"]:
    """A fleet's selectivity under the effects of these sizes."""
    shift = total_effect(structure, values, sizes, "selectivity", fleet)
    return selected if shift is None else curves.shift_odds(selected, shift)


def availability(structure: Structure, values: Values) -> Float[Array, "age year"]:
    """The share of each age class that the fisheries can reach. In NASM, that is all."""
    shape = (len(structure.ages), len(values["recruits"]))
    if structure.availability is None:
        return jnp.ones(shape)
    if structure.availability == "logistic":
        a50 = values["availability_a50"] + values["availability_deviations"]
        age = jnp.array(structure.ages, float)[:, None]
        return curves.logistic(age, a50, values["availability_slope"])
    usual = curves.rising_availability(values["availability_ratio"])
    rows = np.flatnonzero(np.isin(structure.ages[: len(usual)], structure.yearly_availability_ages))
    yearly = curves.shift_odds(usual[rows, None], values["availability_by_year"])
    return jnp.broadcast_to(_then_ones(usual, shape[0])[:, None], shape).at[rows].set(yearly)


def _then_ones(young: Array, n_ages: int) -> Array:
    return jnp.append(young, jnp.ones(n_ages - len(young)))
