"""The harvest rule for stocks with too few data for a model (Schweigert 2004, section 2.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.survey_methods.display import Headlined
from herring_jax.survey_methods.examples import example
from herring_jax.survey_methods.inputs import Source, open_table, select, stock_names

MINOR_HARVEST_RATE = 0.1
_IN_A_SPAWN_TABLE = ("survey", "weight", "index_method")


@dataclass(frozen=True, repr=False)
class MinorStockTables(Headlined):
    """What `minor_stock_harvest` returns."""

    harvest: pd.DataFrame
    """For each stock, the harvest in the year after its last survey."""
    biomass: pd.DataFrame
    """Spawners, catch and their sum in each surveyed year."""


def minor_stock_harvest(
    spawn: Source | None = None,
    *,
    stocks: Sequence[str] | None = None,
    last_year: int | None = None,
    harvest_rate: float = MINOR_HARVEST_RATE,
) -> MinorStockTables:
    """The harvest of each minor stock: a share of last year's spawners plus catch.

    Args:
        spawn: A table of `stock, year, index_t` and, if there was any, `catch_t`, in tonnes. A year
            with a blank index had no survey, and is passed over. Default: Areas 27 and 2W to 2004.
        stocks: Only these stocks. Default: all.
        last_year: Leave out later years.
        harvest_rate: The share to harvest: 0.1 for 10%.

    Returns:
        The tables of each stock's biomass and harvest, in tonnes.
    """
    units.HARVEST_RATE.read(harvest_rate, "The harvest rate")
    biomass = select(read_minor_stocks(spawn), stocks, last_year=last_year)
    for stock, rows in biomass.sort_values("year").groupby("stock", sort=False):
        surveyed, newest = rows.loc[rows["index_t"].notna(), "year"], rows["year"].iloc[-1]
        if surveyed.empty:
            raise InputError(f"The minor stock {stock} has no index_t. Give one, or leave it out.")
        if surveyed.iloc[-1] < newest:
            warn(
                f"{stock} has no index in {newest}. Its harvest is for {surveyed.iloc[-1] + 1}, "
                "the year after its last survey."
            )
    biomass = biomass.dropna(ignore_index=True)
    biomass["biomass_t"] = biomass["index_t"] + biomass["catch_t"]
    last = biomass.loc[biomass.groupby("stock", sort=False)["year"].idxmax()]
    harvest = last.rename(columns={"year": "survey_year"}).reset_index(drop=True)
    harvest.insert(1, "year", harvest["survey_year"] + 1)
    return MinorStockTables(harvest.assign(harvest_t=harvest_rate * harvest["biomass_t"]), biomass)


def read_minor_stocks(spawn: Source | None) -> pd.DataFrame:
    """`stock, year, index_t, catch_t`, with NaN for the index of a year with no survey."""
    source = example("escapement")["minor_stocks"] if spawn is None else spawn
    table = open_table(source, "minor_stocks", ["index_t", "catch_t"], ignore=_IN_A_SPAWN_TABLE)
    table.require("index_t")
    biomass = pd.DataFrame(
        {
            "stock": stock_names(table),
            "year": table.years(),
            "index_t": table.numbers("index_t", required=False),
            "catch_t": np.nan_to_num(table.numbers("catch_t", required=False)),
        }
    )
    table.unique({name: biomass[name] for name in ("stock", "year")})
    table.check()
    return biomass
