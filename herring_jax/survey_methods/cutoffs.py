"""Cutoffs from a bootstrap of the recruitment series (Schweigert 2004, section 4.3).

The report names the method and gives no steps. These are the plain ones: recruits are drawn with
replacement and never fished, and the cutoff is a quarter of their mean run.
"""

import zlib

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.errors import InputError
from herring_jax.survey_methods.inputs import Source
from herring_jax.survey_methods.recruit_tables import read_numbers

MOST_DRAWS = 10**5
FEWEST_YEARS = 5
MORTALITY_BEFORE_RUN = 0.95
"""The share of a year's natural mortality that comes before the fisheries."""


def bootstrap_cutoffs(numbers: Source, *, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
    """For each stock in a table of `read_numbers`, the unfished run and a quarter of it."""
    units.Count(1, MOST_DRAWS).read(draws, "The number of draws")
    units.SEED.read(seed, "The seed")
    rows = []
    for stock, table in read_numbers(numbers, with_weights=True).groupby("stock", sort=False):
        by_age = table.groupby("age")[["natural_mortality", "availability", "weight_g"]].mean()
        recruits = table.loc[table["age"] == by_age.index[0], "number_n"].to_numpy()
        if len(recruits) < FEWEST_YEARS or (np.diff(by_age.index) != 1).any():
            raise InputError(
                f"{stock} needs numbers at every age, and at least {FEWEST_YEARS} years of the "
                "youngest. Add them."
            )
        random = np.random.default_rng([seed, zlib.crc32(str(stock).encode())])
        drawn = random.choice(recruits, (draws, len(recruits))).mean(axis=1)
        unfished_t = drawn * _unfished_t_per_recruit(str(stock), by_age)
        lower_t, upper_t = CUTOFF_SHARE * np.quantile(unfished_t, [0.025, 0.975])
        mean_t = unfished_t.mean()
        rows.append((stock, len(recruits), mean_t, CUTOFF_SHARE * mean_t, lower_t, upper_t))
    columns = ["stock", "years", "unfished_run_t", "cutoff_t", "lower_t", "upper_t"]
    return pd.DataFrame(rows, columns=columns)


def _unfished_t_per_recruit(stock: str, by_age: pd.DataFrame) -> float:
    """What one recruit adds to the runs over its life. The last age is a plus group."""
    mortality = by_age["natural_mortality"].to_numpy()
    if not mortality[-1] > 0:
        raise InputError(f"{stock} has no natural mortality in its plus group. Give a rate.")
    alive = np.exp(-np.append(0.0, np.cumsum(mortality[:-1])))
    alive[-1] /= 1 - np.exp(-mortality[-1])
    in_run = alive * np.exp(-MORTALITY_BEFORE_RUN * mortality) * by_age["availability"]
    return float(in_run @ by_age["weight_g"] / 1e6)
