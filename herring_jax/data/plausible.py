"""Checks of a whole stock: whether its units look right, and whether it has enough to fit."""

from collections.abc import Mapping

import numpy as np

from herring_jax.data.series import spans
from herring_jax.data.stock import Floats, Stock
from herring_jax.errors import InputError
from herring_jax.files.faults import Faults, warn

MIN_YEARS = 5
LIGHTEST_FISH_G, HEAVIEST_FISH_G = 1.0, 5000.0
LARGEST_CATCH_T, LARGEST_INDEX_T = 2e6, 2e7

# No British Columbia catch or index has reached 250 kt, and the minor stocks' indices pass 250 t.
_SMALL_T = 250.0
_SMALL_SHARE_OF_INDEX = 0.02
_LARGE_MULTIPLE_OF_INDEX = 50.0


def check_units(stock: Stock, places: Mapping[str, str], faults: Faults) -> None:
    """Find a column that is a thousand times too small or too large.

    `places` locates each of `index_t`, `catch_t` and `catch_n` that is to be checked.
    """
    index = stock.index_t[stock.index_t > 0]
    typical = float(np.median(index))

    def too_small(column: str, values: Floats, advice: str) -> None:
        message = (
            f"{places[column]}: the largest value for {stock.name} is {values.max():g}, {advice}."
        )
        # Tonnes this small are possible. With decimals they are far more often another unit.
        if (values % 1 > 0).any():
            faults.add(message)
        else:
            warn(message)

    if "index_t" in places and index.max() < _SMALL_T:
        too_small("index_t", index, _kilotonnes("index"))
        typical *= 1000
    small = min(_SMALL_T, _SMALL_SHARE_OF_INDEX * typical)
    tonnes = stock.catch_t[stock.catch_t > 0]
    if "catch_t" in places and tonnes.size:
        if tonnes.size >= 3 and tonnes.max() < small:
            too_small("catch_t", tonnes, _kilotonnes("catch"))
        elif np.median(tonnes) > _LARGE_MULTIPLE_OF_INDEX * max(index.max(), typical):
            faults.add(
                f"{places['catch_t']}: the median catch for {stock.name} is "
                f"{np.median(tonnes):,.0f} t, but the index is never above {index.max():,.0f} t. "
                "Give both in tonnes, or head the column catch_kg if it is in kilograms."
            )
    fish = stock.catch_n[stock.catch_n > 0]
    if "catch_n" in places and fish.size >= 3 and fish.max() * stock.weight_g.mean() / 1e6 < small:
        too_small("catch_n", fish, "which looks like thousands or millions. Give single fish")


def _kilotonnes(quantity: str) -> str:
    return (
        f"which looks like thousand tonnes. If so, head the column {quantity}_kt. "
        f"If it really is this small, give kilograms under {quantity}_kg"
    )


def check_enough(stock: Stock) -> None:
    """Refuse a stock that no model could be fitted to, and warn if its last years are empty."""
    surveyed = stock.index_t > 0
    sampled = ~np.isnan(stock.age_proportions).all(axis=(1, 2))
    needs = {
        f"fewer than {MIN_YEARS} years": len(stock.years) >= MIN_YEARS,
        "no spawn index": surveyed.any(),
        "no age samples": sampled.any(),
    }
    where = f"{stock.source}: " if stock.source else ""
    if lacks := [problem for problem, met in needs.items() if not met]:
        raise InputError(
            f"{where}stock {stock.name} has {' and '.join(lacks)} in "
            f"{spans(stock.years.tolist())}, which is too little to fit. "
            "Add data, choose more years, or leave the stock out."
        )
    last = stock.years[surveyed | sampled][-1]
    if last < stock.years[-1]:
        warn(
            f"{where}stock {stock.name} has no index and no ages after {last}, but runs to "
            f"{stock.years[-1]}, so the forecast is for {stock.years[-1] + 1}. "
            "Set the last year if that is not meant."
        )
