"""The one index that stands beside biomass, from all of a stock's surveys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from herring_jax.data.stock import SPAWN_SURVEYS, Stock
from herring_jax.model.completion import main_surveys
from herring_jax.model.parts import surveys_of
from herring_jax.model.spec import Model


def main_rows(stock: Stock, model: Model, is_observed: np.ndarray) -> np.ndarray:
    """The main index's row on the model's survey axis in each year, given (survey, year)."""
    names = list(surveys_of(model))
    rows = np.array([names.index(name) for name in main_surveys(stock, model)])
    usual = rows[stock.is_dive.astype(int)] if tuple(rows) == (0, 1) else rows[0]
    seen = is_observed[:, : len(stock.years)]
    is_usual = seen[usual, np.arange(len(stock.years))] | ~seen[rows].any(axis=0)
    return np.where(is_usual, usual, rows[seen[rows].argmax(axis=0)])


def with_main_index(stock: Stock, model: Model, estimates: xr.Dataset) -> xr.Dataset:
    return estimates.assign(main_index(stock, model, estimates.variables))


def main_index(stock: Stock, model: Model, estimates: Mapping[Any, xr.Variable]) -> dict[str, Any]:
    """The main index by year, and each survey's unit.

    `surveyed_spawners_t` is the spawning biomass that the index implies: index / q. The spawn
    index is in tonnes as it stands, and any other is shown as that.
    """
    observed, predicted, sd = (
        estimates[f"survey_{name}"].values for name in ("observed", "predicted", "error_sd")
    )
    at = (main_rows(stock, model, np.isfinite(observed)), np.arange(len(stock.years)))
    spawners_t = estimates["spawning_biomass_t"].values
    with np.errstate(all="ignore"):
        surveyed_t = observed[at] / predicted[at] * spawners_t
    is_spawn = main_surveys(stock, model) == SPAWN_SURVEYS
    units = [
        survey.unit or (survey.own_unit if survey.q != "free" else "its own units")
        for survey in surveys_of(model).values()
    ]
    return {
        "index_observed_t": ("year", observed[at] if is_spawn else surveyed_t),
        "index_predicted_t": ("year", predicted[at] if is_spawn else spawners_t),
        "index_error_sd": ("year", sd[at]),
        "surveyed_spawners_t": ("year", surveyed_t),
        "survey_unit": ("survey", units),
    }
