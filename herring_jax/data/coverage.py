"""What the data cover and what they lack, for `herring data check`."""

import numpy as np
import pandas as pd

from herring_jax.data.gaps import spans
from herring_jax.data.stock import PARTS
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
    """Per stock and survey: the years that have a value, how many have a cv, and their sum."""
    return pd.DataFrame(
        {
            "stock": stock.name,
            "survey": name,
            "years": spans(stock.years[survey.value > 0].tolist()),
            "with_cv": int((survey.cv > 0).sum()),
            "sum": np.nansum(survey.value),
        }
        for stock in stocks
        for name, survey in stock.surveys.items()
    )


def covariate_coverage(stocks: Stocks) -> pd.DataFrame:
    """Per stock and covariate: the years that have a value, and its range."""
    return pd.DataFrame(
        {
            "stock": stock.name,
            "covariate": name,
            "years": spans(stock.years[given].tolist()),
            "lowest": values[given].min(),
            "highest": values[given].max(),
        }
        for stock in stocks
        for name, values in stock.covariates.items()
        if (given := ~np.isnan(values)).any()
    )


def remarks(stocks: Stocks) -> dict[str, list[str]]:
    """Gaps, fills and assumptions, each with the stocks that it concerns."""
    found: dict[str, list[str]] = {}
    for stock, notes in zip(stocks, stocks.notes.values(), strict=True):
        said = list(notes)
        surveyed = np.any([survey.value > 0 for survey in stock.surveys.values()], axis=0)
        gaps = {"catch": landed_t(stock).sum(axis=1) == 0, "index": ~surveyed}
        said += [f"No {k} in {spans(stock.years[g].tolist())}." for k, g in gaps.items() if g.any()]
        if stock.plus_age is not None and (pooled := (stock.plus_age > 0).any(axis=1)).any():
            said.append(
                f"Samples have their own plus group in {spans(stock.years[pooled].tolist())}."
            )
        if (stock.catch_n > 0).any():
            said.append("Catch given in fish is shown in tonnes, at the fleet's mean weight.")
        if stock.surface_and_dive == PARTS:
            said.append("A year's surface and dive surveys are parts of one total.")
        if stock.cutoff_t is None:
            said.append("No cutoff is given. A stocks table can set one.")
        for remark in said:
            found.setdefault(remark, []).append(stock.name)
    return found
