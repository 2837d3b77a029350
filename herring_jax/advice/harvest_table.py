"""The advice for one stock and model: forecasts, the selected category and harvests."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.advice import rules
from herring_jax.advice.levels import years_within
from herring_jax.assessment.record import Assessment
from herring_jax.data.names import canonical_stock
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.files.table import read_table

UNCONVERGED = "NOT CONVERGED: do not use this advice"

Cutoffs = float | Mapping[str, float]
Categories = str | Mapping[str, str]


@dataclass(frozen=True)
class AdviceOptions:
    """The user's choices. Cutoffs and categories are by stock; other stocks take the defaults."""

    harvest_rate: float = rules.HARVEST_RATE
    cutoff_t: dict[str, float] = field(default_factory=dict)
    recruitment: dict[str, str] = field(default_factory=dict)
    reference_years: tuple[int, int] | None = None
    """The years of weight and M behind SB0, and so behind every limit. By default, all."""

    def __post_init__(self) -> None:
        years = self.reference_years
        if years is None:
            return
        if np.shape(years) != (2,) or np.array(years).dtype.kind != "i":
            raise InputError(
                f"The reference years are {years!r}. Give the first and the last, such as "
                "(1990, 2020)."
            )
        object.__setattr__(self, "reference_years", (int(years[0]), int(years[1])))

    def updated(
        self,
        stocks: Sequence[Stock],
        harvest_rate: float | None = None,
        cutoff_t: Cutoffs | None = None,
        recruitment: Categories | None = None,
        reference_years: tuple[int, int] | None = None,
    ) -> "AdviceOptions":
        """With further choices, checked. A single cutoff or category is for all `stocks`."""
        names = list(dict.fromkeys(stock.name for stock in stocks))
        chosen = replace(
            self,
            harvest_rate=self.harvest_rate if harvest_rate is None else _rate(harvest_rate),
            cutoff_t=self.cutoff_t | _by_stock(cutoff_t, names, "cutoff", _cutoff),
            recruitment=self.recruitment | _by_stock(recruitment, names, "recruitment", _category),
            reference_years=self.reference_years if reference_years is None else reference_years,
        )
        if chosen.reference_years:
            for stock in stocks:
                years_within(stock, chosen.reference_years)
        return chosen


def _by_stock(given: Any, stocks: list[str], what: str, check: Callable[[Any], Any]) -> dict:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys(stocks, check(given))
    known = {name.casefold(): name for name in stocks}
    chosen = {}
    for name, value in given.items():
        stock = known.get(canonical_stock(name).casefold())
        if stock is None:
            raise InputError(
                f"A {what} is given for {name}, which is not in this run. "
                f"Its stocks are {', '.join(stocks)}."
            )
        if stock in chosen:
            raise InputError(f"A {what} is given twice for {stock}. Give one.")
        chosen[stock] = check(value)
    return chosen


def _rate(rate: Any) -> float:
    return units.HARVEST_RATE.read(rate, "The harvest rate")


def _cutoff(tonnes: Any) -> float:
    return units.BIOMASS_T.read(tonnes, "The cutoff")


def _category(name: Any) -> str:
    return units.one_of(str(name).lower(), rules.CATEGORIES, "The recruitment category")


def read_categories(path: str, stocks: Iterable[Stock]) -> dict[str, str]:
    """Categories from a table of `stock, recruitment` and perhaps `year`, for these stocks."""
    table = read_table(path, columns=["recruitment"])
    names = [canonical_stock(name) for name in table.text("stock")]
    categories = table.choices("recruitment", rules.CATEGORIES)
    years = list(table.years()) if "year" in table else [None] * len(table)
    table.unique({"stock": names, "year": years})
    table.check()
    given, chosen = dict(zip(zip(names, years, strict=True), categories, strict=True)), {}
    for stock in (stock for stock in stocks if stock.name in names):
        year = stock.years[-1] + 1
        if not (category := given.get((stock.name, year), given.get((stock.name, None)))):
            raise InputError(
                f"{path} has no recruitment for {stock.name} in {year}, the year of the forecast. "
                f"Add that row, or give --recruitment {stock.name}=CATEGORY."
            )
        chosen[stock.name] = category
    if not chosen:
        raise InputError(f"{path} is for {', '.join(names)}, and none of them is in this run.")
    return chosen


def cutoff_of(assessment: Assessment, options: AdviceOptions) -> tuple[float, str]:
    """The cutoff in tonnes, and where it comes from."""
    stock = assessment.stock
    if stock.name in options.cutoff_t:
        return options.cutoff_t[stock.name], "set by the user"
    if stock.cutoff_t is not None:
        return stock.cutoff_t, "from the data"
    unfished_t = float(assessment.estimates["unfished_biomass_t"])
    return rules.CUTOFF_SHARE * unfished_t, "a quarter of unfished biomass"


def advise(assessment: Assessment, options: AdviceOptions) -> pd.DataFrame:
    """One row for each of poor, average and good recruitment."""
    estimates = assessment.estimates
    cutoff_t, cutoff_source = cutoff_of(assessment, options)
    selected, reason = _selection(assessment, options, cutoff_t)
    thirds = estimates.sel(recruitment=list(rules.CATEGORIES))
    own_t = float(estimates["forecast_t"].sel(recruitment="model"))
    rate = options.harvest_rate
    return pd.DataFrame(
        {
            "year": int(assessment.stock.years[-1]) + 1,
            "recruitment": rules.CATEGORIES,
            "selected": [category == selected for category in rules.CATEGORIES],
            "forecast_t": thirds["forecast_t"].values,
            "cutoff_t": cutoff_t,
            "harvest_t": rules.cutoff_harvest(thirds["forecast_t"].values, cutoff_t, rate),
            "lower_t": thirds["forecast_t_lower"].values,
            "upper_t": thirds["forecast_t_upper"].values,
            "model_forecast_t": own_t,
            "model_harvest_t": rules.cutoff_harvest(own_t, cutoff_t, rate),
            "harvest_rate": rate,
            "cutoff_source": cutoff_source,
            "reason": reason,
            "converged": assessment.converged,
            "warning": "" if assessment.converged else UNCONVERGED,
        }
    )


def _selection(assessment: Assessment, options: AdviceOptions, cutoff_t: float) -> tuple[str, str]:
    if assessment.stock.name in options.recruitment:
        return options.recruitment[assessment.stock.name], "set by the user"
    estimates = assessment.estimates
    recruits = estimates["numbers"].sel(age=assessment.model.forecast.recruit_age).values
    last_run_t = float(estimates["prefishery_biomass_t"][-1])
    if not np.isfinite([*recruits, last_run_t, cutoff_t]).all():
        return "poor", "the fit gave no finite estimates"
    return rules.select_recruitment(last_run_t, cutoff_t, rules.recruitment_categories(recruits))
