"""A stock's data as one model sees them, in arrays of fixed shape.

Years are padded and missing values masked rather than cut, so one compiled function serves
every stock, peel and replicate. The values behind a mask are finite and have no effect. What a
model or a stock does not have is None, and costs nothing.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.data.stock import Floats, Stock
from herring_jax.data.stocks import landed_t
from herring_jax.errors import InputError
from herring_jax.model.parts import same_name, surveys_in, surveys_of
from herring_jax.model.settings_tables import DataSource, Effect, Survey, year_span
from herring_jax.model.tables import Tables

TONNES_PER_GRAM = 1e-6
_EGGS_PER_UNIT = 1e12
YEARS_AHEAD = 64
_YEAR_STEP = 8


class Observations(eqx.Module):
    is_year: Bool[Array, " year"]
    """False in the padding after the last year."""
    year: Float[Array, " year"]
    weight_t: Float[Array, "age year"]
    log_log_weight: Float[Array, "age year"]
    """ln ln of grams, for selectivity."""
    fleet_weight_t: Float[Array, "fleet age year"]
    maturity: Float[Array, "age #year"]

    has_catch: Bool[Array, "fleet year"]
    log_catch: Float[Array, "fleet year"]
    catch_per_fish: Float[Array, "fleet age year"]
    """A fish's weight in tonnes where the catch is in tonnes, and one where it is in fish."""
    catch_error: Float[Array, "fleet year"]
    """Multiplies the standard deviation, as does `index_error`."""

    has_ages: Bool[Array, "fleet year"]
    proportions: Float[Array, "fleet age_bin year"]
    sample_size: Float[Array, "fleet year"]
    last_bin: Float[Array, "fleet year"] | None
    """The place of each sample's plus group."""
    ageing_error: Float[Array, "age age_read"] | None

    has_index: Bool[Array, "survey year"]
    log_index: Float[Array, "survey year"]
    index_error: Float[Array, "survey year"]
    index_cv: Float[Array, "survey year"] | None
    index_per_fish: list[Float[Array, "age year"] | None]
    """What one fish adds to each survey; None for spawning biomass as the model reports it."""
    part_shares: Float[Array, "survey part year"] | None
    """A total stands in the row of its largest part, with each part's share of it."""

    effect_sizes: Float[Array, "effect year"] | None
    """Each effect's covariate, or one in its block of years; zero elsewhere."""
    effect_sizes_ahead: Float[Array, "effect ahead"] | None
    """The same in the years after the data. Any later year is like the last of those."""
    covariates: dict[str, Float[Array, " year"]]
    """For users' components."""
    covariates_ahead: dict[str, Float[Array, " ahead"]]

    index_timing: Float[Array, "survey year"] | None = None
    """The share of the year's mortality before a survey of spawners, if not that of spawning."""
    is_recent: Bool[Array, " year"] | None = None
    """The years whose conditions stand for the future, if not the last `recent_years`."""
    unfished_weight_t: Float[Array, " age"] | None = None
    """The weights of the unfished stock, if not the mean of all years."""
    own: Any = None
    """What only this family needs."""


def padded_years(count: int) -> int:
    """The length of the year axis that holds `count` years."""
    return -(-count // _YEAR_STEP) * _YEAR_STEP


def age_bins(stock: Stock, model: Tables) -> int:
    """The number of age classes in the likelihood, after pooling."""
    oldest = min(model.ages.pool_from_age or stock.ages[-1], stock.ages[-1])
    return int(oldest - stock.ages[0] + 1)


def observe(stock: Stock, model: Tables, n_years: int, has_ages: bool = True) -> Observations:
    """Pack a stock for a model that is `completed` for it, with `n_years` years.

    A family without ages gets every catch in tonnes, and no age samples.
    """
    if not has_ages:
        stock = replace(stock, catch_t=landed_t(stock), catch_n=np.zeros_like(stock.catch_n))
    by_year = _fisheries(stock, model) | _surveys(stock, model)
    by_year["has_ages"] &= has_ages
    if not by_year["has_index"].any() or by_year["has_ages"].any() != has_ages:
        absent = "age sample" if by_year["has_index"].any() else "spawn index"
        raise InputError(
            f"{stock.name} has no {absent} in {stock.years[0]}–{stock.years[-1]}, so it cannot be "
            "fitted. Add data or years."
        )
    count, covariates = len(stock.years), list(stock.covariates) if model.code else []
    sizes = np.array([_effect_sizes(stock, model, effect) for effect in model.effects.values()])
    by_year |= {
        "is_year": np.ones(len(stock.years), bool),
        "weight_t": stock.weight_g.T * TONNES_PER_GRAM,
        "log_log_weight": np.log(np.log(np.maximum(stock.weight_g.T, 1.01))),
        "effect_sizes": sizes[:, :count] if model.effects else None,
        "covariates": {name: np.nan_to_num(stock.covariates[name]) for name in covariates},
    }
    maturity = maturity_of(stock, model)
    others: dict[str, Any] = {
        "year": stock.years[0] + np.arange(float(n_years)),
        "maturity": pad(maturity, n_years) if np.ptp(maturity, axis=1).any() else maturity[:, :1],
        "ageing_error": stock.ageing_error,
        "effect_sizes_ahead": sizes[:, count:] if model.effects else None,
        "covariates_ahead": {
            name: np.nan_to_num(
                stock.future_covariate(name, YEARS_AHEAD, model.forecast.recent_years)
            )
            for name in covariates
        },
    }
    return Observations(**jax.tree.map(lambda array: pad(array, n_years), by_year), **others)


def pad(array: np.ndarray, n_years: int) -> Any:
    """Lengthen the year axis: a mask with false, and values with the last year's."""
    years = np.arange(n_years)
    longer = np.take(array, years, axis=-1, mode="clip")
    return longer & (years < array.shape[-1]) if array.dtype == bool else longer


def maturity_of(stock: Stock, model: Tables) -> Floats:
    """(age, year), or one column for all years."""
    if stock.maturity is not None and model.population.use_data_maturity:
        return stock.maturity.T
    table = model.population.maturity
    return np.array([[table.get(age, age > max(table))] for age in stock.ages.tolist()], float)


def _fisheries(stock: Stock, model: Tables) -> dict[str, Any]:
    def by_fleet(values: Floats, absent: Floats | float = np.nan) -> Floats:
        """From (year, the stock's fleet, ...) to (the model's fleet, ..., year)."""
        rows = [
            values[:, stock.fleets.index(own)]
            if (own := same_name(name, stock.fleets))
            else np.broadcast_to(absent, (len(values), *values.shape[2:]))
            for name in model.fleets
        ]
        return np.moveaxis(np.stack(rows), 1, -1)

    catch_t, catch_n = by_fleet(stock.catch_t), by_fleet(stock.catch_n)
    in_fish = catch_n > 0
    has_catch = in_fish | (catch_t > 0)
    fleet_weight_t = by_fleet(stock.fleet_weight_g, stock.weight_g) * TONNES_PER_GRAM
    counted = [fleet.counted_share for fleet in model.fleets.values()]

    bins, tuned = age_bins(stock, model), model.ages.francis_weights or {}
    proportions = np.add.reduceat(by_fleet(stock.age_proportions), np.arange(bins), axis=1)
    factors = [(f.sample_size_factor or 1) * tuned.get(n, 1) for n, f in model.fleets.items()]
    sample_size = by_fleet(_sample_size(stock, model)) * np.array(factors)[:, None]
    has_ages = (sample_size > 0) & (proportions.sum(axis=1) > 0)
    last_bin = None
    if stock.plus_age is not None:
        last_bin = np.fmin(by_fleet(stock.plus_age) - stock.ages[0], bins - 1)
    return {
        "fleet_weight_t": fleet_weight_t,
        "has_catch": has_catch,
        "log_catch": np.log(np.where(has_catch, np.where(in_fish, catch_n, catch_t), 1.0)),
        "catch_per_fish": np.where(in_fish[:, None], 1.0, fleet_weight_t)
        * np.array(counted)[:, None, None],
        "catch_error": np.broadcast_to(_error_by_year(model.catch, stock), has_catch.shape),
        "has_ages": has_ages,
        "proportions": np.where(has_ages[:, None], proportions, 1 / bins),
        "sample_size": np.where(has_ages, sample_size, 1.0),
        "last_bin": last_bin,
    }


def _surveys(stock: Stock, model: Tables) -> dict[str, Any]:
    surveys, found = surveys_of(model), surveys_in(stock, model)
    value, cv, error = np.zeros((3, len(surveys), len(stock.years)))
    error[:] = _error_by_year(model.index, stock)
    for row, (name, survey) in enumerate(surveys.items()):
        if own := same_name(name, found):
            seen = found[own].value > 0
            value[row, seen] = found[own].value[seen]
            cv[row, seen] = np.nan_to_num(found[own].cv[seen]) * survey.use_cv
            cv[row] *= error[row]
            error[row, seen] /= found[own].weight[seen] if model.index.use_weights else 1.0
            error[row, seen] *= survey.sd != 0

    totals = np.array([survey.part_of or name for name, survey in surveys.items()])
    together, shares = (totals[:, None] == totals)[..., None], None
    if together.sum() > len(totals):
        total = (together * value).sum(axis=1)
        largest = np.where(together, value, -1).argmax(axis=1) == np.arange(len(totals))[:, None]
        shares = together * value / np.where(total > 0, total, 1)[:, None]
        shares = np.where(total[:, None] > 0, shares, np.eye(len(totals))[..., None])
        value = total * largest
    return {
        "has_index": value > 0,
        "log_index": np.log(np.where(value > 0, value, 1.0)),
        "index_error": error,
        "index_cv": cv if cv.any() else None,
        "index_per_fish": [
            _per_fish(stock, survey) if same_name(name, found) else None
            for name, survey in surveys.items()
        ],
        "part_shares": shares,
    }


def _per_fish(stock: Stock, survey: Survey) -> Floats | None:
    if (survey.measures, survey.ages, survey.sex) == ("spawning-biomass", None, None):
        return None
    each = stock.weight_g.T * TONNES_PER_GRAM
    if survey.measures == "numbers":
        each = np.ones_like(each)
    elif survey.measures == "eggs" and stock.fecundity is not None:
        each = stock.fecundity.T / _EGGS_PER_UNIT
    if (survey.sex or survey.measures == "eggs") and stock.female_share is not None:
        each = each * (1 - stock.female_share if survey.sex == "male" else stock.female_share)
    return each * among(stock.ages, survey.ages)[:, None]


def among(values: np.ndarray, span: tuple[int, int] | None) -> np.ndarray:
    """Which of the ages or years lie within the span. With none, all do."""
    return (values >= span[0]) & (values <= span[1]) if span else np.ones(len(values), bool)


def covariate_of(stock: Stock, model: Tables, effect: Effect) -> Floats:
    """An effect's covariate in the years of the data and ahead, after its lag; NaN if missing."""
    count = len(stock.years) + YEARS_AHEAD
    if effect.covariate is None:
        return np.ones(count)
    name = same_name(effect.covariate, stock.covariates) or ""
    ahead = stock.future_covariate(name, YEARS_AHEAD, model.forecast.recent_years)
    values = np.r_[np.full(effect.lag, np.nan), stock.covariates[name], ahead][:count]
    # A gap in the last years of data, which a lag carries into the future, is filled as that is.
    is_gap = np.isnan(values) & (np.arange(count) >= len(stock.years))
    return np.where(is_gap, ahead[0], values)


def _effect_sizes(stock: Stock, model: Tables, effect: Effect) -> Floats:
    values = np.nan_to_num(covariate_of(stock, model, effect))
    years = stock.years[0] + np.arange(len(values))
    return values * among(years, year_span(effect.years) if effect.years else None)


def _sample_size(stock: Stock, model: Tables) -> Floats:
    """The size that each (year, fleet) sample has in the likelihood."""
    ages = model.ages
    first, second = stock.sample_size, stock.number_aged
    if ages.sample_size == "aged":
        first, second = second, first
    size = np.where(first > 0, first, second) * ages.sample_size_factor
    capped = np.minimum(size, ages.sample_size_cap or np.inf)
    return capped / _error_by_year(ages, stock)[:, None] ** 2


def _error_by_year(source: DataSource, stock: Stock) -> Floats:
    factors = np.ones(len(stock.years))
    for years, factor in source.error_by_year.items():
        factors[among(stock.years, year_span(years))] *= factor
    return factors
