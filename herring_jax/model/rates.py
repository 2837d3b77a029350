"""Mortality, selectivity and availability by age and year, from parameter values."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.dynamics import selectivity as curves
from herring_jax.model.parameters import Values
from herring_jax.model.structure import Structure

_ON_AGE = ("logistic", "asymmetric", "domed")


def natural_mortality(values: Values) -> Float[Array, "#age #year"]:
    """M for the year, times a factor for the age."""
    by_year = values.get("yearly_mortality", values["natural_mortality"])
    return mortality_factor(values)[:, None] * by_year.reshape(1, -1)


def mortality_factor(values: Values) -> Float[Array, " #age"]:
    return values.get("mortality_by_age", jnp.ones(1))


def selectivity(
    structure: Structure, values: Values, log_log_weight: Float[Array, "age year"]
) -> list[Float[Array, "#age #year"]]:
    """Each fleet's selectivity."""
    return [
        _fleet_selectivity(structure, values, log_log_weight, fleet)
        for fleet in range(len(structure.selectivity))
    ]


def _fleet_selectivity(
    structure: Structure, values: Values, log_log_weight: Array, fleet: int
) -> Array:
    form = structure.selectivity[fleet]
    age = np.array(structure.ages, float)[:, None]

    def own(name: str, forms: tuple[str, ...] = (form,)) -> Array:
        """This fleet's row of a parameter that the fleets with `forms` have."""
        row = sum(earlier in forms for earlier in structure.selectivity[:fleet])
        return values[f"selectivity_{name}"][row]

    if form == "flat":
        return jnp.ones((1, 1))
    if form == "weight":
        selected = curves.on_weight(
            log_log_weight, own("weight50"), own("weight_slope"), own("weight_power")
        )
    elif form == "age":
        selected = _then_ones(own("at_age"), len(age))[:, None]
    else:
        a50 = own("a50", _ON_AGE) + own("deviations", _ON_AGE)
        rising = (jnp.asarray(age), a50, own("slope", _ON_AGE))
        if form == "logistic":
            selected = curves.logistic(*rising)
        elif form == "asymmetric":
            selected = curves.asymmetric(*rising, own("asymmetry"))
        else:
            selected = curves.domed(*rising, own("dome_age"), own("dome_slope"))
    full_from_age = structure.full_from_age[fleet]
    return selected if full_from_age is None else jnp.where(age >= full_from_age, 1.0, selected)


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
