"""The checks on a fit. Each gives the value, the threshold and the next step."""

import numpy as np
import xarray as xr

from herring_jax.assessment.solve import Task
from herring_jax.inference.check import Check
from herring_jax.inference.optimise import GRADIENT_TOLERANCE, Optimum
from herring_jax.model.catalogue import CATALOGUE, SURVEYS
from herring_jax.model.layout import element_names
from herring_jax.wording import some_of

_PRIOR_DECIDES = 0.9
"""A standard error over this share of the prior's shows that the data added next to nothing."""
_HUGE_ERROR = 3.0
"""On the working scale: for a log, a 95% interval of over five orders of magnitude."""
_INDEX_MISFIT = 1.5
_FEWEST_YEARS = 5
_SHORTFALL = 0.01


def check_fit(task: Task, optimum: Optimum, estimates: xr.Dataset) -> tuple[Check, ...]:
    names = np.array(element_names(task.problem.parameters, task.stock, task.model))
    checks = [_gradient(optimum, names), _hessian(optimum, names), _bounds(estimates)]
    if optimum.converged:
        checks += [_identified(task, estimates), _index_fit(task, estimates)]
        if task.model.catch.exact:
            checks.append(_catch_taken(estimates))
    return tuple(checks)


def _gradient(optimum: Optimum, names: np.ndarray) -> Check:
    largest = float(optimum.max_gradient)
    if largest < GRADIENT_TOLERANCE:
        return Check("gradient", "pass", f"The largest gradient is {largest:.1e}, under 1e-4.")
    if not np.isfinite(largest):
        return Check(
            "gradient",
            "fail",
            "The objective or its gradient is not finite. Look for extreme values in the data "
            "(`herring data check`) and in the model's starts and fixed values.",
        )
    worst = names[np.argmax(np.abs(optimum.gradient))]
    return Check(
        "gradient",
        "fail",
        f"The largest gradient is {largest:.1e}, for {worst}; it must be under 1e-4. Check the "
        "data that bear on that parameter, or fix it, or narrow its prior.",
    )


def _hessian(optimum: Optimum, names: np.ndarray) -> Check:
    if optimum.positive_definite:
        return Check("hessian", "pass", "The Hessian is positive definite.")
    hessian = np.asarray(optimum.hessian)
    if np.isfinite(hessian).all():
        loading = np.abs(np.linalg.eigh(hessian)[1][:, 0])
        order = np.argsort(-loading)
        suspects = names[order[loading[order] > 0.3 * loading.max()]]
    else:
        suspects = names[~np.isfinite(np.diag(hessian))]
    return Check(
        "hessian",
        "fail",
        f"The Hessian is not positive definite. Not identified: {some_of(suspects)}. Fix one of "
        "these or give it a prior.",
    )


def _bounds(estimates: xr.Dataset) -> Check:
    pressed = estimates["parameter_estimate"][estimates["parameter_at_bound"]]
    if not pressed.size:
        return Check("bounds", "pass", "No parameter is at a bound.")
    listed = [f"{name} = {value:.3g}" for name, value in pressed.to_series().items()]
    return Check(
        "bounds",
        "warn",
        f"At a bound: {some_of(listed)}. Intervals treat these as known. Widen the bounds, or fix "
        "the value if it is what you believe.",
    )


def _identified(task: Task, estimates: xr.Dataset) -> Check:
    names = estimates["parameter"].values
    se, prior_sd = (estimates[f"parameter_working_{name}"].values for name in ("se", "prior_sd"))
    # One year's deviation often rests on its prior; that is what the prior is for.
    is_deviation = [
        "year" in CATALOGUE[kind].dims or kind == "initial_deviations"
        for kind in (name.split("[")[0] for name in names)
    ]
    weak = names[(se > _HUGE_ERROR) | ((se > _PRIOR_DECIDES * prior_sd) & ~np.array(is_deviation))]
    findings = []
    if len(weak):
        findings.append(
            f"Not identified by the data: {some_of(weak)}. Their values come from their priors; "
            "fix them, or check that the advice holds under other priors."
        )
    observed, q = task.problem.observed, task.problem.parameters.slot("q")
    q_is_free = np.asarray(task.problem.parameters.is_free[q.span])
    anchored = observed.has_index & ~q_is_free[np.asarray(observed.is_dive, int)]
    if not task.model.index.one_q and not anchored.any():
        findings.append(
            "No survey with a known q is in these years, so q cannot be estimated from the index: "
            "the scale of biomass rests on catches, ages and the prior on q."
        )
    if findings:
        return Check("identified", "warn", " ".join(findings))
    return Check("identified", "pass", "The data inform every parameter that spans the years.")


def _index_fit(task: Task, estimates: xr.Dataset) -> Check:
    residual = np.log(estimates["index_observed_t"] / estimates["index_predicted_t"])
    squares = np.asarray(residual / estimates["index_error_sd"]) ** 2
    ratios = {
        survey: float(np.sqrt(squares[years].mean()))
        for survey, dive in zip(SURVEYS, (False, True), strict=True)
        if (years := np.isfinite(squares) & (task.stock.is_dive == dive)).sum() >= _FEWEST_YEARS
    }
    listed = " and ".join(f"{ratio:.1f} ({survey})" for survey, ratio in ratios.items())
    message = f"Index residuals are {listed} times index_sd"
    if not ratios:
        return Check("index fit", "warn", f"No survey has {_FEWEST_YEARS} years to judge it by.")
    if max(ratios.values()) < _INDEX_MISFIT:
        return Check("index fit", "pass", f"{message}, under {_INDEX_MISFIT}.")
    return Check(
        "index fit",
        "warn",
        f"{message}. Over {_INDEX_MISFIT}, intervals for that survey's years are too narrow: "
        "raise index_sd, or compare a model with q free or with yearly M.",
    )


def _catch_taken(estimates: xr.Dataset) -> Check:
    taken = (estimates["catch_predicted"] / estimates["catch_observed"]).min("fleet")
    short = taken[taken < 1 - _SHORTFALL]
    if not short.size:
        return Check("catch", "pass", "Every catch is taken, to within 1%.")
    return Check(
        "catch",
        "warn",
        f"The barrier on exploitation leaves up to {1 - float(short.min()):.0%} of the catch "
        f"untaken in {some_of(short['year'].values)}. Check those catches, or set "
        "catch.exact = false.",
    )
