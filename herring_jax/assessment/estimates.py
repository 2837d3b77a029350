"""From the arrays of compiled code to a labelled dataset, without the padding."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from herring_jax.assessment.main_index import main_index
from herring_jax.assessment.record import Packed
from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference import scales
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.inference.whiteners import invert_lower
from herring_jax.model import priors
from herring_jax.model.layout import element_names
from herring_jax.model.next_year import SCENARIOS
from herring_jax.model.parts import set_by_surveys, surveys_of
from herring_jax.model.quantities import DIMS

INTERVAL = 0.95
_Z = float(ndtri(0.5 + INTERVAL / 2))


def coordinates(task: Packed) -> dict[str, Any]:
    """The labels of each axis."""
    return {
        "year": task.stock.years,
        "age": task.stock.ages,
        "age_bin": task.stock.ages[: task.problem.observed.proportions.shape[1]],
        "fleet": list(task.model.fleets),
        "survey": list(surveys_of(task.model)),
        "recruitment": list(SCENARIOS),
    }


def labelled(task: Packed, values: Any, dims: tuple[str, ...]) -> xr.Variable:
    """A year axis comes last, and is cut to the stock's years."""
    values = np.asarray(values)
    return xr.Variable(dims, values[..., : len(task.stock.years)] if "year" in dims else values)


def observations(task: Packed) -> dict[str, xr.Variable]:
    """The data as the model saw them, with NaN where there were none."""
    seen = task.problem.observed
    arrays: dict[str, Any] = {
        "survey_observed": (seen.has_index, np.exp(seen.log_index), ("survey", "year")),
        "catch_observed": (seen.has_catch, np.exp(seen.log_catch), ("fleet", "year")),
        "ages_observed": (seen.has_ages[:, None], seen.proportions, DIMS["ages_predicted"]),
        "sample_size": (seen.has_ages, seen.sample_size, ("fleet", "year")),
    }
    return {
        name: labelled(task, np.where(mask, values, np.nan), dims)
        for name, (mask, values, dims) in arrays.items()
    }


@plain_algebra()
def fit_estimates(task: Packed, optimum: Optimum, described: Mapping[str, Any]) -> xr.Dataset:
    """Everything about a fit. An unconverged one gets no errors or intervals."""
    trusted = 1.0 if optimum.converged else np.nan
    variables: dict[str, Any] = observations(task)
    for name, values in described["details"].items():
        variables[name] = labelled(task, values, DIMS.get(name, ()))
    for name, values in described["headline"].items():
        log_se = optimum.log_se[name] * trusted
        spread = np.exp(_Z * log_se)
        parts = {
            "": values,
            "_lower": values / spread,
            "_upper": values * spread,
            "_log_se": log_se,
        }
        for suffix, part in parts.items():
            variables[name + suffix] = labelled(task, part, DIMS.get(name, ()))

    terms = task.problem.family.program.listed_terms(task.model, task.stock, described)
    if task.problem.is_outer.any():
        terms["laplace"] = float(optimum.laplace)
    variables |= {
        "objective": ((), sum(terms.values())),
        "objective_by_term": ("term", list(terms.values())),
        "max_gradient": ((), float(optimum.max_gradient)),
        "n_parameters": ((), int(task.problem.parameters.is_free.sum())),
    }
    # Adding to a dataset copies all of it, so everything goes in at once.
    variables |= main_index(task.stock, task.model, variables)
    names, columns = _parameters(task, optimum, described["working"])
    variables |= columns
    return xr.Dataset(variables, coordinates(task) | {"term": list(terms), "parameter": names})


def _parameters(
    task: Packed, optimum: Optimum, working: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, dict[str, Any]]:
    """The free parameters, the computed ones, and the fixed ones that do not run over years."""
    parameters = task.problem.parameters
    free, value = np.asarray(parameters.is_free), working["value"]
    se = np.full(len(free), np.nan)
    if optimum.converged:
        root = np.linalg.cholesky(np.asarray(optimum.hessian)[free][:, free])
        se[free] = np.linalg.norm(invert_lower(root), axis=0)
    # At a bound the curvature is the wall's, and says nothing about the data.
    at_bound = free & (working["slope"] < 0.9)
    se = np.where(at_bound, np.nan, se * working["slope"])

    columns = {name: np.empty(len(free)) for name in ("estimate", "se", "lower", "upper")}
    shown, prior_sd = free.copy(), np.full(len(free), np.nan)
    ends, surveyed = parameters.bounds(), np.asarray(task.problem.observed.has_index).any(axis=1)
    for slot in parameters.slots:
        at = slot.span
        stated = task.model.parameters.get(slot.name)
        bounds = scales.to_natural(ends[:, at], slot.range)
        columns["estimate"][at] = scales.to_natural(value[at], slot.range)
        columns["lower"][at] = np.clip(
            scales.to_natural(value[at] - _Z * se[at], slot.range), *bounds
        )
        columns["upper"][at] = np.clip(
            scales.to_natural(value[at] + _Z * se[at], slot.range), *bounds
        )
        columns["se"][at] = se[at] * np.exp(scales.log_slope(value[at], slot.range))
        shown[at] |= bool(stated and stated.fixed) and not slot.is_yearly
        if own := set_by_surveys(task.model, slot.name):
            has_own = np.isin(list(surveys_of(task.model)), list(own))
            shown[at] = free[at] | (surveyed & (shown[at] | has_own))
        if slot.prior == priors.WORKING_NORMAL:
            prior_sd[at] = 1 / parameters.prior_b[at]
    shown |= task.problem.is_computed
    columns |= {
        "free": free,
        "at_bound": at_bound,
        "working_value": value,
        "working_se": se,
        "working_prior_sd": prior_sd,
        "gradient": np.asarray(optimum.gradient),
    }
    names = np.array(element_names(parameters, task.stock, task.model))
    found = {f"parameter_{name}": ("parameter", column[shown]) for name, column in columns.items()}
    return names[shown], found
