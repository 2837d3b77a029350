"""Spawners and catch in numbers at age (Haist & Schweigert 1992, section 2.2)."""

import numpy as np
import pandas as pd

from herring_jax.data.load import Source, load
from herring_jax.data.stock import Stock
from herring_jax.files.faults import warn
from herring_jax.survey_methods.examples import escapement_example_data

FLEETS_FOR_SPAWNERS = ("seine", "winter")
"""Whose sample stands for the spawners, in order. Gillnets select large fish and never do."""


def spawners_at_age(data: Source | None = None) -> pd.DataFrame:
    """The spawners and the catch at each age, for the escapement model.

    The spawn index is taken as tonnes of spawners, and shared among ages by the seine sample, or
    else the winter one. A year with no index or no such sample has blank spawners.

    Args:
        data: Anything that `load` reads. Default: the seven regions of Haist & Schweigert (1992).

    Returns:
        `stock, year, age, spawners_n, catch_n, weight_g, sample`: numbers in single fish, and
        weights in grams.
    """
    stocks = load(escapement_example_data() if data is None else data)
    return pd.concat([_one_stock(stock) for stock in stocks], ignore_index=True)


def _one_stock(stock: Stock) -> pd.DataFrame:
    sampled = np.isfinite(stock.age_proportions.sum(axis=2))
    proportions = np.full_like(stock.weight_g, np.nan)
    weight_g = stock.weight_g.copy()
    sample = np.full(len(stock.years), None)
    for name in reversed(FLEETS_FOR_SPAWNERS):
        if name in stock.fleets:
            fleet = stock.fleets.index(name)
            years = sampled[:, fleet]
            proportions[years] = stock.age_proportions[years, fleet]
            weight_g[years] = stock.fleet_weight_g[years, fleet]
            sample[years] = name
    spawners = _fish(stock.spawn_total_t, proportions, weight_g)[:, None] * proportions

    caught = np.where(sampled[..., None], stock.age_proportions, proportions[:, None])
    fished = (stock.catch_n > 0) | (stock.catch_t > 0)
    total = np.where(
        stock.catch_n > 0, stock.catch_n, _fish(stock.catch_t, caught, stock.fleet_weight_g)
    )
    catch = np.where(fished[..., None], total[..., None] * caught, 0.0).sum(axis=1)
    borrowed = (fished & ~sampled).any(axis=1) & np.isfinite(proportions).all(axis=1)
    if borrowed.any():
        warn(
            f"{stock.name} has a catch with no age sample in "
            f"{', '.join(map(str, stock.years[borrowed]))}. It was given the spawners' ages."
        )
    return pd.DataFrame(
        {
            "stock": stock.name,
            "year": np.repeat(stock.years, len(stock.ages)),
            "age": np.tile(stock.ages, len(stock.years)),
            "spawners_n": spawners.ravel(),
            "catch_n": catch.ravel(),
            "weight_g": weight_g.ravel(),
            "sample": np.repeat(sample, len(stock.ages)),
        }
    )


def _fish(tonnes: np.ndarray, proportions: np.ndarray, weight_g: np.ndarray) -> np.ndarray:
    return 1e6 * tonnes / (proportions * weight_g).sum(axis=-1)
