"""Forecast distributions as tables of advice, and the scores of those whose outcomes are known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from herring_jax.advice.base_case import LAST
from herring_jax.advice.estimator import quota_t, status_in
from herring_jax.advice.forecast_rows import COMBINED, Row
from herring_jax.advice.harvest_table import AdviceOptions
from herring_jax.advice.predictive import LEVELS, SCORES
from herring_jax.advice.procedure import Procedure

QUANTITIES = ("run", "surveyed_run")
SHORT_RECORD = 5
"""Fewer past forecasts than this say little of a method's skill."""

_SHOWN = {"median_t": 0.5, "p05_t": 0.05, "p25_t": 0.25, "p75_t": 0.75, "p95_t": 0.95}


def as_dataset(rows: Sequence[Row]) -> xr.Dataset:
    columns = dict(zip(Row._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    variables = {name: (("row", "level")[: each.ndim], each) for name, each in columns.items()}
    return xr.Dataset(variables, {"level": LEVELS})


def _quantile(logs: np.ndarray, level: float) -> np.ndarray:
    return np.array([np.interp(level, LEVELS, each) for each in logs])


def _chance_below(log_t: float, logs: np.ndarray) -> float:
    """Beyond the quantiles that are kept, the tails are lognormal."""
    beyond = log_t - np.clip(log_t, logs[0], logs[-1])
    return ndtr(np.interp(log_t, logs, SCORES) + beyond / logs.std())


def coarse(chances: np.ndarray) -> np.ndarray:
    """Chances to two decimals, and never certain: 0.005 stands for anything smaller."""
    return np.clip(np.round(chances, 2), 0.005, 0.995)


def rows_of(dataset: xr.Dataset) -> list[Row]:
    """The rows that `as_dataset` packed. Format 2 lacks fields that its one rule never read."""
    columns = {
        "unfished_t": [0.0] * dataset.sizes["row"],
        "last_catch_t": [0.0] * dataset.sizes["row"],
    }
    for name in (name for name in Row._fields if name in dataset):
        values = dataset[name].values
        columns[name] = list(values) if values.ndim > 1 else values.tolist()
    return [
        Row(**dict(zip(columns, cells, strict=True)))
        for cells in zip(*columns.values(), strict=True)
    ]  # type: ignore[arg-type]


def harvests_t(rows: xr.Dataset, procedure: Procedure, options: AdviceOptions) -> np.ndarray:
    """The procedure's rule on each row's forecast. A saved run keeps those of a Python function."""
    if "harvest_t" in rows:
        return rows["harvest_t"].values
    statuses = (status_in(procedure, row, options.cutoff_t.get(row.stock)) for row in rows_of(rows))
    return np.array([quota_t(procedure, status) for status in statuses], float)


def advice_table(rows: xr.Dataset, procedure: Procedure, options: AdviceOptions) -> pd.DataFrame:
    """Two lines for each row, one for each quantity. Risk and harvest are the true run's."""
    table = pd.DataFrame({name: rows[name].values for name in ("stock", "model", "year")})
    cutoff_t = table["stock"].map(options.cutoff_t).astype(float).to_numpy()
    cutoff_t = np.where(np.isnan(cutoff_t), rows["cutoff_t"].values, cutoff_t)
    harvest_t = harvests_t(rows, procedure, options)
    with np.errstate(divide="ignore"):
        below = np.array(list(map(_chance_below, np.log(cutoff_t), rows["run"].values)))
    is_format_2 = "unfished_t" not in rows  # Its tables stay as they were written.
    shared = {
        "p_below_cutoff": np.where(
            np.isnan(harvest_t), np.nan, below if is_format_2 else coarse(below)
        ),
        "harvest_t": harvest_t,
        "observed_t": rows["observed_t"].values,
        "realised_rate": harvest_t / rows["observed_t"].values,
        "cutoff_t": cutoff_t,
        "warning": rows["warning"].values.astype(str),
    }
    parts = [
        table.assign(quantity=quantity)
        .assign(**{name: np.exp(_quantile(rows[quantity].values, p)) for name, p in _SHOWN.items()})
        .assign(**shared)
        for quantity in QUANTITIES
    ]
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)


def yearly_scores(rows: xr.Dataset) -> pd.DataFrame:
    """Each forecast of the surveyed run that has an outcome, scored on the log scale."""
    logs, outcome = rows["surveyed_run"].values, np.log(rows["observed_t"].values)
    misses = logs - outcome[:, None]

    def covers(share: float) -> np.ndarray:
        return (_quantile(misses, 0.5 - share / 2) <= 0) & (_quantile(misses, 0.5 + share / 2) >= 0)

    scores = pd.DataFrame({name: rows[name].values for name in ("stock", "model", "year")}).assign(
        error=_quantile(misses, 0.5),
        coverage_50=covers(0.5),
        coverage_90=covers(0.9),
        crps=2 * np.mean(misses * ((misses > 0) - LEVELS), axis=1),
    )
    naive = scores.loc[scores["model"] == LAST, ["stock", "year", "error"]]
    return scores.merge(naive, on=["stock", "year"], suffixes=("", "_naive")).dropna()


def skill_of(scores: pd.DataFrame) -> dict[str, float]:
    """Of one method's `yearly_scores`. MASE compares it with the last survey in the same years."""
    naive = scores["error_naive"].abs().mean()
    return {
        "forecasts": len(scores),
        "mase": scores["error"].abs().mean() / naive if naive > 0 else np.nan,
        "bias": scores["error"].mean(),
        **{name: scores[name].mean() for name in ("coverage_50", "coverage_90", "crps")},
    }


def skill_table(scores: pd.DataFrame, latest: xr.Dataset) -> pd.DataFrame:
    """A line for each of next year's forecasts, with its weight in the base case."""
    keys = zip(
        *(latest[name].values.tolist() for name in ("stock", "model", "weight")), strict=True
    )
    return pd.DataFrame(
        {"stock": stock, "model": model}
        | skill_of(scores[(scores["stock"] == stock) & (scores["model"] == model)])
        | {"weight": weight}
        for stock, model, weight in keys
    )


def past_record(scores: pd.DataFrame, stock: str, method: str, was_backtested: bool) -> str:
    """One sentence on how a method's forecasts of a stock have done."""
    own = scores[(scores["stock"] == stock) & (scores["model"] == method)]
    if own.empty:
        why = "there are too few years for a backtest" if was_backtested else "no backtest was made"
        unadjusted = ", so its weights, level and spread are not adjusted" * (method == COMBINED)
        return f"This forecast has no past record, because {why}{unadjusted}."
    count, skill, years = len(own), skill_of(own), own["year"]
    held = f"the 90% interval held {own['coverage_90'].sum()}"
    if count < SHORT_RECORD:
        return (
            f"There are too few years to judge this forecast: of {count} past "
            f"outcome{'s' * (count > 1)}, {held}."
        )
    size, bias = np.expm1(own["error"].abs().mean()), np.expm1(skill["bias"])
    lean = f"ran {abs(bias):.0%} {'high' if bias > 0 else 'low'}"
    return (
        f"In {count} past forecasts ({years.min()}–{years.max()}), {held} of the surveyed runs; "
        f"the forecast {lean if round(bias, 2) else 'had no bias'} on average, and its typical "
        f"error was {size:.0%}, against {np.expm1(own['error_naive'].abs().mean()):.0%} for "
        "repeating the last survey."
    )
