"""Several stocks, as `load` returns them, and what their data cover and lack."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any, overload

import numpy as np
import pandas as pd

from herring_jax.data.names import stock_key
from herring_jax.data.stock import PARTS, Floats, Stock
from herring_jax.wording import spans


def landed_t(stock: Stock) -> Floats:
    """(year, fleet) catch in tonnes, zero for none. Fish count at the fleet's mean weight.

    The mean is over the year's age sample, or else over the stock's average sample.
    """
    sampled = ~np.isnan(stock.age_proportions)
    average = np.nansum(stock.age_proportions, axis=(0, 1)) / max(sampled[..., 0].sum(), 1)
    mean_g = (np.where(sampled, stock.age_proportions, average) * stock.fleet_weight_g).sum(axis=2)
    return np.nan_to_num(stock.catch_t) + np.nan_to_num(stock.catch_n) * mean_g / 1e6


class Stocks(Sequence[Stock]):
    """A fixed sequence of stocks. Index it by position or by any usual name: `stocks["QCI"]`."""

    __slots__ = ("_notes", "_stocks")

    def __init__(
        self, stocks: Iterable[Stock], *, notes: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        self._stocks = tuple(stocks)
        self._notes = {name: tuple((notes or {}).get(name, ())) for name in self.names}

    @property
    def names(self) -> tuple[str, ...]:
        """The stocks' names, in order."""
        return tuple(stock.name for stock in self._stocks)

    @property
    def notes(self) -> dict[str, tuple[str, ...]]:
        """What the reader filled in or assumed, by stock."""
        return dict(self._notes)

    def __len__(self) -> int:
        return len(self._stocks)

    def __iter__(self) -> Iterator[Stock]:
        return iter(self._stocks)

    def __contains__(self, item: object) -> bool:
        if isinstance(item, str):
            return stock_key(item) in map(stock_key, self.names)
        return item in self._stocks

    @overload
    def __getitem__(self, key: int | str) -> Stock: ...
    @overload
    def __getitem__(self, key: slice) -> "Stocks": ...
    def __getitem__(self, key: int | str | slice) -> "Stock | Stocks":
        if isinstance(key, slice):
            return Stocks(self._stocks[key], notes=self._notes)
        if not isinstance(key, str):
            return self._stocks[key]
        if key not in self:
            raise KeyError(f"There is no stock {key}. The stocks are {', '.join(self.names)}.")
        return next(stock for stock in self if stock_key(stock.name) == stock_key(key))

    def summary(self) -> pd.DataFrame:
        """One row per stock: its years, ages and fleets, and how much of each kind of data."""
        return pd.DataFrame([_summary(stock) for stock in self])

    def __repr__(self) -> str:
        return f"{self.title}\n{self.summary().to_string(**_DISPLAY)}" if self else self.title

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.title)}</p>{self.summary().to_html(border=0, **_DISPLAY)}"

    @property
    def title(self) -> str:
        """How many stocks there are, and where they came from."""
        sources = ", ".join(dict.fromkeys(stock.source for stock in self if stock.source))
        return f"{len(self)} stock{'s' * (len(self) != 1)}{f' from {sources}' if sources else ''}"


_OPTIONAL = ("maturity", "fecundity", "female_share", "ageing_error")
_DISPLAY: dict[str, Any] = {"index": False, "na_rep": "-", "float_format": "{:,.0f}".format}


def _summary(stock: Stock) -> dict[str, Any]:
    covariates = ["covariates"] if stock.covariates else []
    return {
        "stock": stock.name,
        "years": f"{stock.years[0]}–{stock.years[-1]}",
        "ages": f"{stock.ages[0]}–{stock.ages[-1]}+",
        "fleets": ", ".join(stock.fleets),
        "catch_t": landed_t(stock).sum(),
        "samples": int((~np.isnan(stock.age_proportions[..., 0])).sum()),
        "surveys": sum(int((survey.value > 0).sum()) for survey in stock.surveys.values()),
        "cutoff_t": np.nan if stock.cutoff_t is None else float(stock.cutoff_t),
        "survey_names": ", ".join(stock.surveys),
        "also": ", ".join([*(t for t in _OPTIONAL if getattr(stock, t) is not None), *covariates]),
        "findings": len(stock.findings),
    }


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
