"""Several stocks, as `load` returns them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any, overload

import numpy as np
import pandas as pd

from herring_jax.data.names import stock_key
from herring_jax.data.stock import Floats, Stock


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
