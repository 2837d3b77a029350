"""DFO's results, and its parameters under our names."""

import numpy as np
import pandas as pd

from herring_jax.model.layout import element_names

FITS = {"EM": ("siscah", 2024), "OM1": ("siscah-om1", 2023)}
_OUR_NAMES = {
    "log_M1": "natural_mortality",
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


def point(task, values):
    """The coordinates at these working values, by name."""
    layout = task.problem.parameters
    given = values.reindex(element_names(layout, task.stock, task.model)).to_numpy()
    assert np.array_equal(np.isfinite(given), layout.is_free)
    return layout.coordinates(np.where(np.isnan(given), layout.initial, given))
