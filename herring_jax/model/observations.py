"""A stock's data as one model sees them, in arrays of fixed shape.

Years are padded and missing values masked rather than cut, so one compiled function serves
every stock, peel and replicate. The values behind a mask are finite and have no effect.
"""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.data.stock import Floats, Stock
from herring_jax.errors import InputError
from herring_jax.model.spec import DataSource, Model, year_span

TONNES_PER_GRAM = 1e-6
_YEAR_STEP = 8


class Observations(eqx.Module):
    is_year: Bool[Array, " year"]
    """False in the padding after the last year."""
    weight_t: Float[Array, "age year"]
    log_log_weight: Float[Array, "age year"]
    """ln ln of grams, for selectivity."""
    fleet_weight_t: Float[Array, "fleet age year"]

    has_catch: Bool[Array, "fleet year"]
    log_catch: Float[Array, "fleet year"]
    catch_per_fish: Float[Array, "fleet age year"]
    """A fish's weight in tonnes where the catch is in tonnes, and one where it is in fish."""
    catch_error: Float[Array, "fleet year"]
    """Multiplies the standard deviation, as does `index_error`."""

    has_ages: Bool[Array, "fleet year"]
    proportions: Float[Array, "fleet age_bin year"]
    sample_size: Float[Array, "fleet year"]

    has_index: Bool[Array, " year"]
    log_index: Float[Array, " year"]
    is_dive: Bool[Array, " year"]
    index_error: Float[Array, " year"]


def padded_years(count: int) -> int:
    """The length of the year axis that holds `count` years."""
    return -(-count // _YEAR_STEP) * _YEAR_STEP


def age_bins(stock: Stock, model: Model) -> int:
    """The number of age classes in the likelihood, after pooling."""
    oldest = min(model.ages.pool_from_age or stock.ages[-1], stock.ages[-1])
    return int(oldest - stock.ages[0] + 1)


def observe(stock: Stock, model: Model, n_years: int) -> Observations:
    """Pack a stock for a model: the model's fleets in its order, and `n_years` years."""
    _check_fit(stock, model)

    def by_fleet(values: Floats, absent: Floats | float = np.nan) -> Floats:
        """From (year, the stock's fleet, ...) to (the model's fleet, ..., year)."""
        rows = [
            values[:, stock.fleets.index(name)]
            if name in stock.fleets
            else np.broadcast_to(absent, (len(values), *values.shape[2:]))
            for name in model.fleets
        ]
        return np.moveaxis(np.stack(rows), 1, -1)

    catch_t, catch_n = by_fleet(stock.catch_t), by_fleet(stock.catch_n)
    in_fish = catch_n > 0
    has_catch = in_fish | (catch_t > 0)
    fleet_weight_t = by_fleet(stock.fleet_weight_g, stock.weight_g) * TONNES_PER_GRAM

    bins = age_bins(stock, model)
    proportions = np.add.reduceat(by_fleet(stock.age_proportions), np.arange(bins), axis=1)
    sample_size = by_fleet(_sample_size(stock, model))
    has_ages = (sample_size > 0) & (proportions.sum(axis=1) > 0)

    has_index = stock.index_t > 0
    index_weight = stock.index_weight if model.index.use_weights else 1.0
    if not has_index.any() or not has_ages.any():
        raise InputError(
            f"{stock.name} has no {'age sample' if has_index.any() else 'spawn index'} in "
            f"{stock.years[0]}–{stock.years[-1]}, so it cannot be fitted. Add data or years."
        )

    masks = {
        "is_year": np.ones(len(stock.years), bool),
        "has_catch": has_catch,
        "has_ages": has_ages,
        "has_index": has_index,
    }
    values = {
        "weight_t": stock.weight_g.T * TONNES_PER_GRAM,
        "log_log_weight": np.log(np.log(np.maximum(stock.weight_g.T, 1.01))),
        "fleet_weight_t": fleet_weight_t,
        "log_catch": np.log(np.where(has_catch, np.where(in_fish, catch_n, catch_t), 1.0)),
        "catch_per_fish": np.where(in_fish[:, None], 1.0, fleet_weight_t),
        "catch_error": np.broadcast_to(_error_by_year(model.catch, stock), has_catch.shape),
        "proportions": np.where(has_ages[:, None], proportions, 1 / bins),
        "sample_size": np.where(has_ages, sample_size, 1.0),
        "log_index": np.log(np.where(has_index, stock.index_t, 1.0)),
        "is_dive": stock.is_dive,
        "index_error": _error_by_year(model.index, stock) / np.where(has_index, index_weight, 1.0),
    }
    return Observations(
        **{name: pad(mask, n_years, "constant") for name, mask in masks.items()},
        **{name: pad(array, n_years, "edge") for name, array in values.items()},
    )


def pad(array: np.ndarray, n_years: int, mode: str) -> Array:
    """Lengthen the year axis with zeros (`constant`) or with the last year (`edge`)."""
    widths = [(0, 0)] * (array.ndim - 1) + [(0, n_years - array.shape[-1])]
    return np.pad(np.ascontiguousarray(array), widths, mode)  # type: ignore[call-overload]


def _sample_size(stock: Stock, model: Model) -> Floats:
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
        first, last = year_span(years)
        factors[(stock.years >= first) & (stock.years <= last)] *= factor
    return factors


def _check_fit(stock: Stock, model: Model) -> None:
    """Refuse a model that does not suit the stock's fleets or ages."""
    for name in stock.fleets:
        if name not in model.fleets:
            raise InputError(
                f"{stock.name} has a fleet {name!r} that model {model.name} does not describe. "
                f"Rename it to one of {', '.join(model.fleets)}, or add [fleets.{name}] to a "
                f"copy of the model (`herring models NAME` prints one)."
            )
    youngest, oldest = stock.ages[0], stock.ages[-1]
    limits = {
        "ages.pool_from_age": (model.ages.pool_from_age, youngest + 1, np.inf),
        "forecast.recruit_age": (model.forecast.recruit_age, youngest, oldest - 1),
    }
    for name, fleet in model.fleets.items():
        limits[f"fleets.{name}.full_from_age"] = (fleet.full_from_age, youngest + 1, np.inf)
    if model.availability and model.availability.form == "free":
        full = model.availability.full_from_age
        limits["availability.full_from_age"] = (full, youngest + 1, np.inf)
    for key, (age, lowest, highest) in limits.items():
        if age is not None and not lowest <= age <= highest:
            raise InputError(
                f"{model.source}: {key} = {age} does not suit {stock.name}, whose ages are "
                f"{youngest} to {oldest}+. Use {int(np.clip(age, lowest, highest))}."
            )
