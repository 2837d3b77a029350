"""DFO's results, and its parameters under our names."""

import numpy as np
import pandas as pd

from herring_jax.execution.compiler import compiled
from herring_jax.model.layout import element_names

FITS = {"EM": ("siscah", 2024), "OM1": ("siscah-om1", 2023)}
_OUR_NAMES = {
    "log_M1": "natural_mortality",
    "mortality": "yearly_mortality",
    "log_m1": "mortality_density",
    "log_a50": "selectivity_log_a50",
    "log_index_sd": "index_sd",
    "log_q_surface": "q[surface]",
    "logit_correlation": "age_correlation",
}


def results(shared, table, fit):
    rows = pd.read_csv(shared / "siscah-results" / f"{table}.csv", dtype={"index": str})
    return rows[rows["fit"] == fit]


def parameters(shared, fit):
    """Working values and their standard errors."""
    rows = results(shared, "mode_parameters", fit)
    labels = ("[" + rows["index"] + "]").fillna("")
    return rows.set_index(rows["name"].replace(_OUR_NAMES) + labels)[["value", "se"]]


@compiled
def _in_dfos_terms(problem, x):
    population = problem.population(x)
    deviations = problem.terms(population)["mortality"].residual()
    at = problem.parameters.slot("yearly_mortality").span
    return problem.parameters.working(x).at[at].set(deviations / population.values["mortality_sd"])


def in_dfos_terms(task, x):
    """The free working values by name, with each year's ln M as its deviation in SDs."""
    names = element_names(task.problem.parameters, task.stock, task.model)
    return pd.Series(np.asarray(_in_dfos_terms(task.problem, x)), names)[task.problem.is_free]


def point(task, values):
    """The coordinates at which `in_dfos_terms` gives these values."""
    layout = task.problem.parameters
    given = values.reindex(element_names(layout, task.stock, task.model)).to_numpy()
    assert np.array_equal(np.isfinite(given), layout.is_free)
    at = layout.slot("yearly_mortality").span
    working = np.where(np.isnan(given), layout.initial, given)
    working[at] = layout.initial[at]
    x = layout.coordinates(working)
    for year in range(at.start + 1, at.start + len(task.stock.years)):
        x[year] += 0.3 * (given[year] - _in_dfos_terms(task.problem, x)[year])
    return x


def standard_errors(task, optimum):
    """Of `in_dfos_terms`, by the delta method."""
    x, free = np.asarray(optimum.x), np.asarray(task.problem.is_free)
    at_mode, steps = in_dfos_terms(task, x), 1e-6 * np.eye(len(x))[free]
    slopes = 1e6 * np.array([in_dfos_terms(task, x + step) - at_mode for step in steps])
    covariance = np.linalg.inv(np.asarray(optimum.hessian)[free][:, free])
    return pd.Series(np.sqrt(np.diag(slopes.T @ covariance @ slopes)), at_mode.index)
