"""Tidy tables from assessments. Each starts with `stock` and `model`."""

from collections.abc import Callable, Iterable
from dataclasses import asdict

import numpy as np
import pandas as pd

from herring_jax.assessment.record import Assessment


def gather(
    assessments: Iterable[Assessment], table: Callable[[Assessment], pd.DataFrame]
) -> pd.DataFrame:
    """One table for all assessments."""
    return pd.concat([titled(each, table(each)) for each in assessments], ignore_index=True)


def titled(assessment: Assessment, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows, after the columns `stock` and `model`."""
    named = rows.assign(stock=assessment.stock.name, model=assessment.model.name)
    return named[["stock", "model", *rows.columns]]


def summary(assessment: Assessment) -> pd.DataFrame:
    estimates, stock = assessment.estimates, assessment.stock
    has_q = (
        assessment.model.index.one_q or np.isfinite(estimates["survey_observed"].values[0]).any()
    )
    row = {
        "converged": assessment.converged,
        "objective": float(estimates["objective"]),
        "max_gradient": float(estimates["max_gradient"]),
        "n_parameters": int(estimates["n_parameters"]),
        "natural_mortality": float(estimates["mean_natural_mortality"]),
        "q": float(estimates["q"]) if has_q else np.nan,
        "unfished_biomass_t": float(estimates["unfished_biomass_t"]),
        "first_year": int(stock.years[0]),
        "last_year": int(stock.years[-1]),
        "warnings": sum(check.status == "warn" for check in assessment.checks),
    }
    return pd.DataFrame([row])


def biomass(assessment: Assessment) -> pd.DataFrame:
    columns = {
        "year": "year",
        "spawning_biomass_t": "spawning_biomass_t",
        "lower_t": "spawning_biomass_t_lower",
        "upper_t": "spawning_biomass_t_upper",
        "prefishery_biomass_t": "prefishery_biomass_t",
        "recruits": "recruits",
        "natural_mortality": "natural_mortality",
        "exploitation_rate": "exploitation_rate",
    }
    rows = pd.DataFrame({name: assessment.estimates[key].values for name, key in columns.items()})
    return rows.assign(converged=assessment.converged)


def parameters(assessment: Assessment) -> pd.DataFrame:
    names = ("estimate", "se", "lower", "upper", "free", "at_bound")
    columns = {name: assessment.estimates[f"parameter_{name}"].values for name in names}
    return pd.DataFrame({"parameter": assessment.estimates["parameter"].values.tolist(), **columns})


def objective(assessment: Assessment) -> pd.DataFrame:
    by_term = assessment.estimates["objective_by_term"]
    return pd.DataFrame({"term": by_term["term"].values.tolist(), "value": by_term.values})


def checklist(assessment: Assessment) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, assessment.checks)).rename(columns={"name": "check"})
