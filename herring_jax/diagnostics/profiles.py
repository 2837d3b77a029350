"""Profiles of the objective, by data source: hold one quantity and refit all the rest."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.special import ndtri

from herring_jax.assessment.estimates import INTERVAL
from herring_jax.diagnostics.pinned_biomass import pinned
from herring_jax.diagnostics.profile_targets import Target, bounds_of
from herring_jax.diagnostics.refits import Base, Job, Refit, Tables
from herring_jax.execution.compiler import compiled
from herring_jax.inference import scales
from herring_jax.inference.search import solve_from
from herring_jax.inference.target import Coordinates
from herring_jax.model.parts import surveys_of
from herring_jax.model.problem import Problem

_Z = float(ndtri(0.5 + INTERVAL / 2))
CRITICAL_CHANGE = _Z**2 / 2
"""The rise in the objective at the ends of a 95% interval."""

_STEPS = np.array([-4.0, -3, -2, -1, 1, 2, 3, 4])
"""The default values, in standard errors from the estimate on the working scale."""
_STEP_WITHOUT_ERROR = 0.125
_LONGEST_STEP = 0.5


def jobs(base: Base, targets: list[Target]) -> list[Job]:
    """Each profile includes the fit's own value, from which changes are counted."""
    return [
        partial(_point, base, target, value)
        for target in targets
        for value in (None, *(target.values or _default_values(base, target)))
    ]


def _fitted_value(base: Base, target: Target) -> float:
    if target.slot is None:
        return base.fit.key_results()[f"{target.name}_t"]
    working = base.fit.described["working"]["value"][target.place]
    return float(scales.to_natural(working, target.slot.range))


def _default_values(base: Base, target: Target) -> list[float]:
    if target.slot is None:
        se = base.fit.key_results(base.fit.optimum.log_se)[f"{target.name}_t"]
        return list(_fitted_value(base, target) * np.exp(_STEPS * min(se, _LONGEST_STEP)))
    own = base.assessment.estimates.sel(parameter=target.name)
    se = float(own["parameter_working_se"])
    step = min(se, _LONGEST_STEP) if se > 0 else _STEP_WITHOUT_ERROR
    working = float(own["parameter_working_value"]) + _STEPS * step
    lower, upper = bounds_of(base.task, target)
    return [each for each in scales.to_natural(working, target.slot.range) if lower < each < upper]


def _point(base: Base, target: Target, value: float | None) -> Tables:
    reference, refit = (_refit(base, target, each) for each in (None, value))
    sources, before = (_by_source(base, target, each) for each in (refit, reference))
    is_fit, results = value is None, refit.key_results()
    if target.slot is None and refit.converged:
        value = results[f"{target.name}_t"]
    rows = {
        "quantity": target.name,
        "value": _fitted_value(base, target) if is_fit else value,
        "source": list(sources),
        "change": [sources[name] - before[name] for name in sources],
        "converged": refit.converged,
        "is_fit": is_fit,
        "is_estimated": target.slot is None or base.task.problem.parameters.is_free[target.place],
        "current_biomass_t": results["current_biomass_t"],
        "forecast_biomass_t": results["forecast_biomass_t"],
    }
    return {"profiles": pd.DataFrame(rows)}


def _refit(base: Base, target: Target, value: float | None) -> Refit:
    """The best fit at a value, or at the fit's own, judged by the objective without any hold."""
    problem, start = base.fit.problem, np.asarray(base.fit.optimum.x)
    if value is None and not _is_marginal(base, target):
        return base.fit
    value = _fitted_value(base, target) if value is None else value
    if target.slot is None:
        return Refit.at(problem, solve_from(pinned(problem, target.name, value), start, base.seed))

    parameters, at = problem.parameters, np.arange(len(start)) == target.place
    working = np.where(at, scales.to_working(value, target.slot.range), parameters.initial)
    held = replace(parameters, is_free=parameters.is_free & ~at, initial=working)  # type: ignore[arg-type]
    optimum = solve_from(replace(problem, parameters=held), start * held.is_free, base.seed)
    # A held element has no prior. If the model estimates it, free it again to count its prior.
    judged = replace(held, is_free=held.is_free | (at & base.task.problem.parameters.is_free))
    x = np.where(at, judged.coordinates(working), optimum.x)
    return Refit.at(replace(problem, parameters=judged), optimum._replace(x=x))


def _is_marginal(base: Base, target: Target) -> bool:
    return bool(target.slot and base.task.problem.parameters.is_marginal[target.place])


def _by_source(base: Base, target: Target, refit: Refit) -> dict[str, float]:
    observed = refit.problem.observed
    ages, index = jax.device_get(_data_terms(refit.problem, refit.optimum.x))
    sources = {
        f"index, {survey}": index[row]
        for row, survey in enumerate(surveys_of(base.task.model))
        if observed.has_index[row].any()
    }
    for fleet, value, sampled in zip(base.task.model.fleets, ages, observed.has_ages, strict=True):
        if sampled.any():
            sources[f"ages, {fleet}"] = value
    for name, value in refit.described["terms"].items():
        if name not in ("ages", "index"):
            source = "priors" if name == "bounds" or name.startswith("prior_") else name
            sources[source] = sources.get(source, 0.0) + value
    if _is_marginal(base, target):
        # The joint density always favours a smaller spread, so the deviations are integrated out.
        with np.errstate(invalid="ignore"):
            sources["laplace"] = np.linalg.slogdet(refit.optimum.hessian)[1] / 2
    return {
        name: float(value) for name, value in ({"total": sum(sources.values())} | sources).items()
    }


@compiled
def _data_terms(problem: Problem, x: Coordinates) -> tuple[Array, Array]:
    """The negative log likelihood of each fleet's ages and of each survey."""
    terms = problem.terms(problem.population(x))
    return -jnp.sum(terms["ages"].log_density(), axis=1), -terms["index"].log_density().sum(axis=1)


def intervals(rows: pd.DataFrame) -> pd.DataFrame:
    """Where each profile's total rises by 1.92. An end that the profile does not reach is NaN."""
    found = []
    for name, points in rows[rows["source"] == "total"].groupby("quantity", sort=False):
        own, used = points[points["is_fit"]].iloc[0], points[points["converged"]]
        ends = [np.nan, np.nan]
        if own["is_estimated"]:
            below = used[used["value"] <= own["value"]].sort_values("value", ascending=False)
            above = used[used["value"] >= own["value"]].sort_values("value")
            ends = [_crossing(below), _crossing(above)]
        best = used["value"][used["change"].idxmin()] if len(used) else np.nan
        counts = (len(points) - 1, len(points) - len(used))
        found.append((name, own["value"], *ends, best, used["change"].min(), *counts))
    names = ["quantity", "fitted", "lower", "upper", "best", "best_change", "points", "failed"]
    return pd.DataFrame(found, columns=names)


def _crossing(outwards: pd.DataFrame) -> float:
    """Interpolated in the root of the change, which is nearly straight."""
    roots = np.sqrt(2 * outwards["change"].clip(lower=0).to_numpy())
    first = int(np.argmax(roots >= _Z)) if len(roots) else 0
    if first == 0:
        return np.nan
    pair = slice(first - 1, first + 1)
    return float(np.interp(_Z, roots[pair], outwards["value"].to_numpy()[pair]))
