"""Giving an assessment that an earlier release saved the estimates that it lacked."""

from dataclasses import replace
from typing import Any

import numpy as np

from herring_jax.assessment.main_index import with_main_index
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import SPAWN_SURVEYS
from herring_jax.model.observations import maturity_of


def upgraded(assessment: Assessment) -> Assessment:
    """Format 1 had one index a year. What it holds is left as it is."""
    stock, model, old = assessment.stock, assessment.model, assessment.estimates
    if "survey_observed" in old:
        return assessment
    is_own = np.array([~stock.is_dive, stock.is_dive])
    names = {"observed": "observed_t", "predicted": "predicted_t", "error_sd": "error_sd"}
    added: dict[str, Any] = {
        f"survey_{name}": (("survey", "year"), np.where(is_own, old[f"index_{was}"], np.nan))
        for name, was in names.items()
    }
    maturity = np.broadcast_to(maturity_of(stock, model), old["numbers"].shape)
    added["maturity"] = (("age", "year"), maturity)
    new = with_main_index(stock, model, old.assign_coords(survey=list(SPAWN_SURVEYS)).assign(added))
    return replace(assessment, estimates=new.assign(old.data_vars))
