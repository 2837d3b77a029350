"""The escapement model's forecast, and how its ways of forecasting survival have done."""

import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.advice.rules import (
    CATEGORIES,
    HARVEST_RATE,
    JOINED_BY,
    harvest_with_shared_cutoffs,
)
from herring_jax.data.thirds import weights_of_thirds
from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.survey_methods.display import Headlined
from herring_jax.survey_methods.inputs import Source, for_each_stock, match_stock
from herring_jax.survey_methods.survival import (
    CONSTANT_SURVIVAL,
    SurvivalMethod,
    TooLittleData,
    log_deviations,
    survival_table,
    usual_methods,
)
from herring_jax.survey_methods.year_classes import (
    RECRUIT_AGE,
    Cohorts,
    read_cohorts,
    read_temperature,
)

DRAWS, MOST_DRAWS = 1000, 10**6
QUANTILES = {"lower_t": 0.025, "median_t": 0.5, "upper_t": 0.975}


@dataclass(frozen=True, repr=False)
class EscapementTables(Headlined):
    """What `escapement_forecast` returns."""

    forecast: pd.DataFrame
    """One row for each stock and recruitment category, with the median and 95% limits."""
    survival: pd.DataFrame
    """The rates used, and the standard deviations of year effects and residuals."""
    draws: pd.DataFrame
    """Draws of returning adults, in tonnes."""
    apparent: pd.DataFrame
    """Each past year's apparent survival."""
    year_classes: pd.DataFrame
    """Spawners plus catch at each age, by the year of birth."""


def escapement_forecast(
    at_age: Source,
    *,
    survival: str = "geometric",
    survival_from: int | None = None,
    constant_survival: float = CONSTANT_SURVIVAL,
    temperature: Source | None = None,
    apparent: Source | None = None,
    recruits_from: int | Mapping[str, int] | None = None,
    cutoff_t: float | Mapping[str, float | None] | None = None,
    harvest_rate: float = HARVEST_RATE,
    draws: int = DRAWS,
    seed: int = 0,
) -> EscapementTables:
    """Next year's run by the escapement model: returning adults plus recruits.

    Args:
        at_age: The table of `spawners_at_age`, as a data frame or a file.
        survival: The method: constant, geometric, running or regression.
        survival_from: The first year of survival that the method uses.
        constant_survival: The share that survives a year under the constant method.
        temperature: A table of `year, temperature_c`, for the regression.
        apparent: A table like that of `apparent_survival`, to use in its place.
        recruits_from: The first year of the past runs at age 3 whose thirds give poor, average and
            good recruitment; for all stocks or by stock.
        cutoff_t: In tonnes, for all stocks or by stock. A stock with none gets no harvest. One
            under a name such as `SOG_N+SOG_S` is for those stocks together.
        harvest_rate: The largest share of the run to harvest: 0.2 for 20%.
        draws: How many to make. They vary survival only.
        seed: Of the random numbers.

    Returns:
        The tables of the run and harvest in tonnes, for poor, average and good recruitment.
    """
    units.HARVEST_RATE.read(harvest_rate, "The harvest rate")
    units.Count(1, MOST_DRAWS).read(draws, "The number of draws")
    units.SEED.read(seed, "The seed")
    method = SurvivalMethod.named(
        survival, survival_from, constant_survival, read_temperature(temperature)
    )
    stocks = read_cohorts(at_age, apparent)
    names = [cohorts.stock for cohorts in stocks]
    first_years = for_each_stock(recruits_from, names, None)
    units.check_years({f"The first year of recruits for {k}": v for k, v in first_years.items()})
    parts = [
        _forecast(cohorts, method, first_years[cohorts.stock], draws, seed) for cohorts in stocks
    ]
    forecast, rates, drawn = (
        pd.concat(part, ignore_index=True) for part in zip(*parts, strict=True)
    )
    forecast = forecast.join(_cutoffs(cutoff_t, names), on="stock")
    harvest_t = harvest_with_shared_cutoffs(forecast, harvest_rate)
    forecast.insert(forecast.shape[1] - 1, "harvest_t", harvest_t)
    curves = pd.concat([cohorts.year_classes() for cohorts in stocks], ignore_index=True)
    return EscapementTables(forecast, rates, drawn, survival_table(stocks), curves)


def _cutoffs(given: float | Mapping[str, float | None] | None, names: list[str]) -> pd.DataFrame:
    """`cutoff_t` and `cutoff_group` by stock. A shared cutoff takes the place of a stock's own."""
    shared = {}
    if isinstance(given, Mapping):
        shared = {key: t for key, t in given.items() if JOINED_BY in key and key not in names}
        given = {key: tonnes for key, tonnes in given.items() if key not in shared}
    tonnes, groups = for_each_stock(given, names, None), dict.fromkeys(names)
    for key, cutoff_t in shared.items():
        members = list(dict.fromkeys(match_stock(name, names) for name in key.split(JOINED_BY)))
        if twice := [name for name in members if groups[name]]:
            raise InputError(f"{twice[0]} has two shared cutoffs. Give it one.")
        tonnes |= dict.fromkeys(members, cutoff_t)
        groups |= dict.fromkeys(members, JOINED_BY.join(members))
    for name, cutoff_t in tonnes.items():
        if not pd.isna(cutoff_t):
            units.BIOMASS_T.read(cutoff_t, f"The cutoff of {name}")
    columns = {"cutoff_t": pd.Series(tonnes, dtype=float), "cutoff_group": pd.Series(groups)}
    return pd.DataFrame(columns)


def _forecast(
    cohorts: Cohorts, method: SurvivalMethod, recruits_from: int | None, draws: int, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    last = cohorts.last_year
    returning_t = cohorts.returning_t(last, last)
    if returning_t.isna().any():
        raise InputError(
            f"{cohorts.stock} has no spawners at age in {last}, the year that the forecast starts "
            "from. That needs a spawn index and a seine or winter age sample. Add them, end the "
            "data earlier (--last-year), or leave the stock out (--stock)."
        )
    rates = method.forecast(cohorts, last + 1)
    adults_t = returning_t * rates
    sd_year, sd_residual = log_deviations(cohorts.survival.loc[method.first_year :])
    if np.isnan(sd_year):
        warn(
            f"{cohorts.stock} has under two years of apparent survival from {method.first_year} "
            "on, so its forecast has no limits."
        )
    # A stream for each stock, so that its draws do not depend on which others are run.
    random = np.random.default_rng([seed, zlib.crc32(cohorts.stock.encode())])
    noise = sd_year * random.standard_normal((draws, 1))
    noise = noise + sd_residual * random.standard_normal((draws, len(rates)))
    drawn_t = np.exp(noise) @ adults_t.to_numpy()

    recruits_t = _recruits_t(cohorts, recruits_from)
    names = {"stock": cohorts.stock, "year": last + 1}
    forecast = {
        "recruitment": CATEGORIES,
        "adults_t": adults_t.sum(),
        "recruits_t": recruits_t,
        "forecast_t": adults_t.sum() + recruits_t,
    } | {name: np.quantile(drawn_t, p) + recruits_t for name, p in QUANTILES.items()}
    used = {
        "method": method.label,
        **rates.rename(cohorts.class_names),
        "sd_year_effect": sd_year,
        "sd_residual": sd_residual,
    }
    if method.name == "regression":
        used |= asdict(method.regression(cohorts, last + 1))
    return (
        pd.DataFrame(names | forecast),
        pd.DataFrame([names | used]),
        pd.DataFrame(names | {"draw": np.arange(1, draws + 1), "adults_t": drawn_t}),
    )


def _recruits_t(cohorts: Cohorts, first_year: int | None) -> np.ndarray:
    recruits = np.sort(cohorts.run.loc[first_year:, RECRUIT_AGE].dropna())
    if len(recruits) < len(CATEGORIES):
        raise InputError(
            f"{cohorts.stock} has {len(recruits)} years with numbers at age {RECRUIT_AGE} from "
            f"{first_year or cohorts.run.index[0]} on. Poor, average and good recruitment need "
            "at least 3. Start earlier."
        )
    thirds = weights_of_thirds(recruits, whole_years=True) @ recruits
    return thirds * cohorts.weight_g.loc[cohorts.last_year, RECRUIT_AGE] / 1e6


def survival_retrospective(
    at_age: Source,
    *,
    methods: Sequence[tuple[str, int | None]] | None = None,
    constant_survival: float = CONSTANT_SURVIVAL,
    temperature: Source | None = None,
    apparent: Source | None = None,
) -> pd.DataFrame:
    """Each past year's returning adults, and what each method forecast from the years before.

    Args:
        at_age: The table of `spawners_at_age`, as a data frame or a file.
        methods: Pairs of a name and a first year, None for the usual one. Default: all four, or
            three without a `temperature` table.
        constant_survival: The share that survives a year under the constant method.
        temperature: A table of `year, temperature_c`, for the regression.
        apparent: A table like that of `apparent_survival`, to use in its place.

    Returns:
        Forecast and observed adults in tonnes, by stock, method and year. Both use the same
        weights, so only survival differs. A method has no row for a year that it could not have
        forecast.
    """
    degrees = read_temperature(temperature)
    if methods is None:
        methods = usual_methods(with_regression=degrees is not None)
    chosen = [
        SurvivalMethod.named(name, year, constant_survival, degrees) for name, year in methods
    ]
    rows = []
    for cohorts in read_cohorts(at_age, apparent):
        adults = (cohorts.run * cohorts.weight_g).loc[:, RECRUIT_AGE + 1 :]
        observed_t = adults.sum(axis=1, skipna=False).iloc[1:] / 1e6
        returning_t = {year: cohorts.returning_t(year - 1, year) for year in observed_t.index}
        for method in {method.label: method for method in chosen}.values():
            for year, observed in observed_t.loc[method.first_year :].items():
                with suppress(TooLittleData):
                    forecast = returning_t[year] @ method.forecast(cohorts, year)
                    rows.append((cohorts.stock, method.label, year, observed, forecast))
    table = pd.DataFrame(rows, columns=["stock", "method", "year", "observed_t", "forecast_t"])
    return table.dropna(ignore_index=True)


def compare_forecasts(retrospective: pd.DataFrame) -> pd.DataFrame:
    """The mean errors in `survival_retrospective`, over the years that a stock's methods share.

    Args:
        retrospective: What `survival_retrospective` returns.

    Returns:
        By stock and method: `mean_ratio`, of forecast to observed, and `mean_residual_t`, observed
        minus forecast in tonnes.
    """
    table = retrospective[retrospective["observed_t"] > 0]
    methods = table.groupby("stock")["method"].transform("nunique")
    table = table[table.groupby(["stock", "year"])["method"].transform("nunique") == methods]
    residual = table["observed_t"] - table["forecast_t"]
    return (
        table.assign(
            ratio=table["forecast_t"] / table["observed_t"], residual=residual, size=abs(residual)
        )
        .groupby(["stock", "method"], sort=False)
        .agg(
            first_year=("year", "min"),
            last_year=("year", "max"),
            years=("year", "size"),
            mean_ratio=("ratio", "mean"),
            mean_residual_t=("residual", "mean"),
            mean_absolute_residual_t=("size", "mean"),
        )
        .reset_index()
    )
