"""A posterior's medians and intervals, under the names that a fit's estimates have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from herring_jax.assessment.estimates import INTERVAL, labelled
from herring_jax.assessment.main_index import with_main_index
from herring_jax.assessment.solve import Task
from herring_jax.model.layout import element_names
from herring_jax.model.quantities import DIMS

_QUANTILES = {"": 0.5, "_lower": (1 - INTERVAL) / 2, "_upper": (1 + INTERVAL) / 2}


def posterior_estimates(
    task: Task, at_mode: xr.Dataset, computed: Mapping[str, Any], details: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """The mode's dataset with the posterior's values. The objective stays that of the mode."""
    variables: dict[str, Any] = {}
    for name, draws in computed["headline"].items():
        parts = dict(
            zip(_QUANTILES, np.quantile(draws, [*_QUANTILES.values()], axis=0), strict=True)
        )
        for suffix, part in (parts | {"_log_se": np.log(draws).std(axis=0)}).items():
            variables[name + suffix] = labelled(task, part, DIMS.get(name, ()))
    for name, draws in details.items():
        # Medians of proportions would not sum to one.
        centre = draws.mean(axis=0) if name == "ages_predicted" else np.median(draws, axis=0)
        variables[name] = labelled(task, centre, DIMS.get(name, ()))

    parameters, working = task.problem.parameters, computed["working"]
    values = parameters.natural(working)
    place = {name: i for i, name in enumerate(element_names(parameters, task.stock, task.model))}
    shown = [place[name] for name in at_mode["parameter"].values]
    values, working = values[:, shown], working[:, shown]
    median, lower, upper = np.quantile(values, [*_QUANTILES.values()], axis=0)
    free = np.asarray(parameters.is_free)[shown]
    spreads = {"se": values.std(0), "lower": lower, "upper": upper, "working_se": working.std(0)}
    columns = {name: np.where(free, column, np.nan) for name, column in spreads.items()}
    columns |= {"estimate": median, "working_value": np.median(working, axis=0), "free": free}
    if task.model.code:  # For `check_unchanged`.
        columns["working_mode"] = at_mode["parameter_working_value"].values
    variables |= {f"parameter_{name}": ("parameter", column) for name, column in columns.items()}
    return with_main_index(task.stock, task.model, at_mode.assign(variables))
