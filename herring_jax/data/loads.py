"""Age samples load by load, and the two-stage bootstrap of Haist & Schweigert (1992)."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from herring_jax.data.names import canonical_fleet, canonical_stock, stock_key
from herring_jax.data.stock import Stock
from herring_jax.files.faults import warn
from herring_jax.files.table import read_table
from herring_jax.wording import some_of

FISHERY = ["stock", "year", "fleet"]
_MOST_DIFFERENCE = 0.02
"""In any proportion, between the pooled loads and the sample that they should add up to."""


def read_loads(source: str | Path | pd.DataFrame) -> pd.DataFrame:
    """Fish aged in each load, indexed by stock, year and fleet, with the ages as columns."""
    table = read_table(
        source,
        sheet="loads",
        columns=[*FISHERY, "load"],
        aliases={"region": "stock"},
        name="loads table",
    )
    keys = [
        [canonical_stock(name) for name in table.text("stock")],
        table.years(),
        [canonical_fleet(name) for name in table.text("fleet")],
    ]
    ages, values, _ = table.age_columns()
    values = np.nan_to_num(values)
    for wrong, message in (
        ((values % 1 > 0).any(axis=1), "give whole numbers of fish at age"),
        (values.sum(axis=1) == 0, "no fish were aged. Remove this row"),
    ):
        for row in np.flatnonzero(wrong & table.ok).tolist():
            table.fault(message, row=row)
    table.check()
    return pd.DataFrame(values.astype(int), pd.MultiIndex.from_arrays(keys, names=FISHERY), ages)


@dataclass(frozen=True, eq=False)
class Loads:
    """One stock's loads. `counts` has (load, age) for each place (year, fleet) that has any."""

    stock: Stock
    counts: dict[tuple[int, int], np.ndarray]

    @classmethod
    def of(cls, stock: Stock, loads: pd.DataFrame) -> "Loads":
        """The loads of `read_loads` that lie behind this stock's age samples."""
        own = loads[[stock_key(name) == stock_key(stock.name) for name, _, _ in loads.index]]
        ages = np.minimum(own.columns.to_numpy(int), stock.ages[-1])
        own = own.T.groupby(ages).sum().T.reindex(columns=stock.ages, fill_value=0)
        counts, strays, unlike = {}, [], []
        for (year, fleet), rows in own.groupby(level=["year", "fleet"]):
            fish = rows.to_numpy()[rows.to_numpy().sum(axis=1) > 0]
            if year not in stock.years or not len(fish):
                continue
            place = (int(year - stock.years[0]), [*stock.fleets, fleet].index(fleet))
            if fleet not in stock.fleets or np.isnan(stock.age_proportions[place]).any():
                strays.append(f"{fleet} {year}")
            elif abs(_pooled(fish) - stock.age_proportions[place]).max() > _MOST_DIFFERENCE:
                unlike.append(f"{fleet} {year}")
            else:
                counts[place] = fish
        for samples, reason in (
            (strays, "the data have no such age sample"),
            (unlike, f"they differ from the data's proportions by over {_MOST_DIFFERENCE}"),
        ):
            if samples:
                warn(f"{stock.name}: the loads of {some_of(samples)} are not used, as {reason}.")
        if own.empty:
            warn(f"The loads table has no rows for {stock.name}.")
        return cls(stock, counts)

    def resampled(self, random: np.random.Generator) -> Stock:
        """The stock with these samples alone, drawn again: first loads, then fish within each."""
        proportions = np.full_like(self.stock.age_proportions, np.nan)
        for place, fish in self.counts.items():
            drawn = fish[random.integers(len(fish), size=len(fish))]
            aged = drawn.sum(axis=1)
            proportions[place] = _pooled(random.multinomial(aged, drawn / aged[:, None]))
        return replace(self.stock, age_proportions=proportions)


def _pooled(fish: np.ndarray) -> np.ndarray:
    return fish.sum(axis=0) / fish.sum()
