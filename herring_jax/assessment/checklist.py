"""The checks on a fit. Each gives the value, the threshold and the next step."""

import numpy as np
import xarray as xr

from herring_jax.assessment.data_checks import check_data_fit, fixes_scale, unsummed_parts
from herring_jax.assessment.normal_approximation import check_draws
from herring_jax.assessment.solve import Task
from herring_jax.inference.check import Check
from herring_jax.inference.optimum.joint_mode import GRADIENT_TOLERANCE, Optimum
from herring_jax.model.layout import element_names
from herring_jax.model.problem import describe
from herring_jax.model.unused import missing_covariates, setting_findings
from herring_jax.wording import some_of

_ADVISED_FROM = {
    "spawning_biomass_t": "the last spawning biomass",
    "forecast_t": "the forecast",
    "unfished_biomass_t": "the unfished biomass",
}
_CHANGES_ADVICE = 0.05
_PRIOR_DECIDES = 0.9
"""A standard error over this share of the prior's shows that the data added next to nothing."""
_HUGE_ERROR = 3.0
"""On the working scale: for a log, a 95% interval of over five orders of magnitude."""


def check_fit(task: Task, optimum: Optimum, estimates: xr.Dataset) -> tuple[Check, ...]:
    names = np.array(element_names(task.problem.parameters, task.stock, task.model))
    checks = [_gradient(optimum, names), _hessian(optimum, names), _bounds(estimates)]
    if optimum.converged:
        checks += [_identified(task, estimates, names), *check_data_fit(task, estimates)]
        checks += [_rival(task, optimum, estimates, names), check_draws(task, optimum, estimates)]
    return (*checks, *_inputs(task))


def _inputs(task: Task) -> list[Check]:
    """What the reader found, and the settings that do not do what they seem to."""
    stock, model = task.stock, task.model
    found = {
        "scale": [unsummed_parts(stock, model)],
        "data": stock.findings,
        "settings": setting_findings(stock, model, task.problem),
    }
    checks = [Check(name, "warn", line) for name in found for line in found[name] if line]
    if missing := " ".join(missing_covariates(stock, model)):
        checks.append(Check("covariates", "pass", missing))
    return checks + task.problem.family.program.checks(model, stock)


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


def _rival(task: Task, optimum: Optimum, estimates: xr.Dataset, names: np.ndarray) -> Check:
    if optimum.rival is None:
        return Check("other optima", "pass", "Other starts found no other optimum as good.")
    theirs, changes = describe(task.problem, optimum.rival.x)["headline"], []
    for name, label in _ADVISED_FROM.items():
        ours_t = estimates[name].values.ravel()
        ours_t, rival_t = ours_t[-1], np.ravel(theirs[name])[len(ours_t) - 1]
        if abs(rival_t / ours_t - 1) > _CHANGES_ADVICE:
            changes.append(f"{label} is {rival_t:,.0f} t and not {ours_t:,.0f} t")
    found = (
        f"Another optimum has an objective {optimum.rival.objective - optimum.objective:.2f} higher"
    )
    if not changes:
        return Check("other optima", "pass", f"{found}, and gives the same advice to within 5%.")
    moved = names[np.argsort(-abs(optimum.rival.x - optimum.x))[:2]]
    return Check(
        "other optima",
        "warn",
        f"{found}. There {'; '.join(changes)}. The two differ most in {' and '.join(moved)}. The "
        "fit is the better one, and its intervals leave the other out: check the data that bear on "
        "those parameters, or use a posterior (`herring sample`).",
    )


def _bounds(estimates: xr.Dataset) -> Check:
    if not (is_pressed := estimates["parameter_at_bound"].values).any():
        return Check("bounds", "pass", "No parameter is at a bound.")
    pressed = (estimates[name].values[is_pressed] for name in ("parameter", "parameter_estimate"))
    listed = [f"{name} = {value:.3g}" for name, value in zip(*pressed, strict=True)]
    return Check(
        "bounds",
        "warn",
        f"At a bound: {some_of(listed)}. Intervals treat these as known. Widen the bounds, or fix "
        "the value if it is what you believe.",
    )


def _identified(task: Task, estimates: xr.Dataset, every: np.ndarray) -> Check:
    names = estimates["parameter"].values
    se, prior_sd = (estimates[f"parameter_working_{name}"].values for name in ("se", "prior_sd"))
    # One year's deviation often rests on its prior; that is what the prior is for.
    deviations = {slot.name for slot in task.problem.parameters.slots if slot.is_yearly}
    is_deviation = [name.split("[")[0] in deviations | {"initial_deviations"} for name in names]
    weak = names[(se > _HUGE_ERROR) | ((se > _PRIOR_DECIDES * prior_sd) & ~np.array(is_deviation))]
    if (is_harmless := task.problem.parameters.may_be_unidentified) is not None:
        weak = weak[~np.isin(weak, every[is_harmless])]
    findings = []
    if len(weak):
        findings.append(
            f"Not identified by the data: {some_of(weak)}. Their values come from their priors; "
            "fix them, or check that the advice holds under other priors."
        )
    if not task.model.index.one_q and not fixes_scale(task):
        findings.append(
            "No survey with a known q is in these years, so q cannot be estimated from the index: "
            "the scale of biomass rests on catches, ages and the prior on q."
        )
    if findings:
        return Check("identified", "warn", " ".join(findings))
    return Check("identified", "pass", "The data inform every parameter that spans the years.")
