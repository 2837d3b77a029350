"""Checks that a user's components still give the equations that earlier work rests on."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.model.layout import element_names
from herring_jax.model.problem import Problem, describe
from herring_jax.model.spec import Model

_SAME = 1e-6
"""How closely each term of the objective must be found again, as a share of it."""


def check_unchanged(assessment: Assessment, model: Model, problem: Problem) -> None:
    """Refuse earlier estimates unless the model, at their optimum, gives the same objective."""
    estimates, stock = assessment.estimates, assessment.stock
    if not model.code or not np.isfinite(estimates["objective"]):
        return
    has_draws = "parameter_working_mode" in estimates
    if not has_draws and any(check.name == "divergences" for check in assessment.checks):
        return  # A posterior of format 2 holds no optimum.
    saved = estimates["parameter_working_mode" if has_draws else "parameter_working_value"]
    parameters = problem.parameters
    working = saved.to_series().reindex(element_names(parameters, stock, model)).to_numpy()
    x = parameters.coordinates(np.where(np.isnan(working), parameters.initial, working))
    described = jax.device_get(describe(problem, x))
    # Near a bound the coordinate, and so the wall's height, is lost to rounding.
    now = problem.family.program.listed_terms(model, stock, described)
    then = estimates["objective_by_term"].to_series().drop(["laplace", "bounds"], errors="ignore")
    if not np.allclose([now.get(name, np.nan) for name in then.index], then, _SAME, _SAME):
        raise InputError(
            f"{model.source} was made with {', '.join(model.code)}, and that code, or something "
            "that it uses, has changed since: it gives another objective at the same estimates. "
            "Restore it, or fit the model again."
        )


def model_for_job(model: Model, stock: Stock) -> dict[str, Any]:
    """The model as a job's input, which then changes whenever a user's equations do."""
    tables = model.to_dict()
    if model.code:
        fingerprint = Problem.build(stock, model).structure.code
        for record in tables["code"].values():
            record["fingerprint"] = fingerprint
    return tables


def model_in_job(tables: Mapping[str, Any], stock: Stock) -> Model:
    """The model that `model_for_job` sent, if this process gets the same equations from it."""
    model = Model.from_dict(tables)
    sent = {record["fingerprint"] for record in tables["code"].values()}
    if sent and sent != {Problem.build(stock, model).structure.code}:
        raise InputError(
            f"{', '.join(model.code)} gives other equations in the worker than where the job was "
            "sent from. Save any changed value in its file and restart, or use no workers."
        )
    return model
