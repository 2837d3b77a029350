"""A user's own term in the log density: other data, a penalty or a prior on a result."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from herring_jax.model.components.base import Component, Own


class History(NamedTuple):
    """The stock at the present parameter values.

    The year axis runs on past the data, so that peels and other stocks share compiled code. Use
    `at` and `observed` for chosen years, and `is_year` in a sum over all.

    Attributes:
        year, is_year: The calendar years, and whether each is within the data.
        age: The ages, as a column.
        spawning_biomass_t, prefishery_biomass_t: In tonnes, after and before the fisheries.
        numbers, natural_mortality: Fish as each year begins, and M per year, by (age, year).
        values: Every parameter of the model, by name.
        covariates: By name and year. They are zero where missing.
    """

    year: Float[Array, " year"]
    is_year: Bool[Array, " year"]
    age: Float[Array, "age 1"]
    spawning_biomass_t: Float[Array, " year"]
    prefishery_biomass_t: Float[Array, " year"]
    numbers: Float[Array, "age year"]
    natural_mortality: Float[Array, "age year"]
    values: Mapping[str, Array]
    covariates: Mapping[str, Float[Array, " year"]]

    def at(self, series: Array, years: ArrayLike) -> Array:
        """The values that a `series`, whose last axis is years, has in those calendar `years`."""
        place = (jnp.asarray(years) - self.year[0]).astype(int)
        return series[..., jnp.clip(place, 0, len(self.year) - 1)]

    def observed(self, years: ArrayLike) -> Array:
        """Whether the fit has those years. A peel or a backtest lacks the last ones."""
        place = jnp.asarray(years) - self.year[0]
        return (place >= 0) & (place < self.is_year.sum())


class ExtraTerm(Component):
    """A term of your own in the log density: other data, a penalty, or a prior on a result.

    Subclass this and write `log_density`. It goes under `[terms]`, with a name for tables.
    """

    def log_density(self, p: Own, history: History) -> Array:
        """What to add to the model's log density: a number, or an array to be summed.

        Args:
            p: The class's parameters, as attributes.
            history: The stock in every year, at the present parameter values.
        """
        raise NotImplementedError
