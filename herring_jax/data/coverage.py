"""What the data cover and what they lack, for `herring data check`."""

import numpy as np
import pandas as pd

from herring_jax.data.series import spans
from herring_jax.data.stocks import Stocks, landed_t


def fleet_coverage(stocks: Stocks) -> pd.DataFrame:
    """Per stock and fleet: catches, samples, and the years that have only one of the two."""
    rows = []
    for stock in stocks:
        for f, tonnes in enumerate(landed_t(stock).T):
            fished, sampled = tonnes > 0, ~np.isnan(stock.age_proportions[:, f, 0])
            rows.append(
                {
                    "stock": stock.name,
                    "fleet": stock.fleets[f],
                    "catches": int(fished.sum()),
                    "catch_t": tonnes.sum(),
                    "samples": int(sampled.sum()),
                    "fish_aged": np.nansum(stock.number_aged[:, f]),
                    "catch_only": int((fished & ~sampled).sum()),
                    "sample_only": int((sampled & ~fished).sum()),
                }
            )
    return pd.DataFrame(rows)


def survey_coverage(stocks: Stocks) -> pd.DataFrame:
    """Per stock and kind of survey: the years that have an index, and its sum."""
    return pd.DataFrame(
        {
            "stock": stock.name,
            "survey": survey,
            "years": spans(stock.years[used].tolist()),
            "index_sum_t": stock.index_t[used].sum(),
        }
        for stock in stocks
        for survey, kind in (("surface", ~stock.is_dive), ("dive", stock.is_dive))
        if (used := kind & (stock.index_t > 0)).any()
    )


def remarks(stocks: Stocks) -> dict[str, list[str]]:
    """Gaps, fills and assumptions, each with the stocks that it concerns."""
    found: dict[str, list[str]] = {}
    for stock, notes in zip(stocks, stocks.notes.values(), strict=True):
        said = list(notes)
        gaps = {"catch": landed_t(stock).sum(axis=1) == 0, "index": np.isnan(stock.index_t)}
        said += [f"No {k} in {spans(stock.years[g].tolist())}." for k, g in gaps.items() if g.any()]
        if (stock.catch_n > 0).any():
            said.append("Catch given in fish is shown in tonnes, at the fleet's mean weight.")
        if stock.cutoff_t is None:
            said.append("No cutoff is given. A stocks table can set one.")
        for remark in said:
            found.setdefault(remark, []).append(stock.name)
    return found
