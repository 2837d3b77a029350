"""The checks on how well a fit follows each observation, and on the scale of the surveys."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr
from scipy.special import chdtri

from herring_jax.assessment.age_samples import age_samples
from herring_jax.assessment.solve import Task
from herring_jax.data.plausibility import doubt_about_parts
from herring_jax.data.stock import SPAWN_SURVEYS, Stock
from herring_jax.data.stocks import landed_t
from herring_jax.inference.check import Check
from herring_jax.model.parts import surveys_in, surveys_of
from herring_jax.model.spec import Model
from herring_jax.wording import some_of

_INDEX_MISFIT = 1.5
_FEWEST_YEARS = 5
_CHANCE = 0.01
"""A shorter survey is judged by the misfit that it would reach this seldom."""
_OUTLIER = 4.0
"""In standard deviations. One observation in 16,000 is this far out by chance."""
_AGE_OUTLIER = 6.0
"""Mean ages have heavier tails than that."""
_SHORTFALL = 0.01
_KNOWN_Q = 0.2
"""A prior on q with at most this SD fixes the scale of biomass as a held value does."""
_OTHER_UNITS = 10.0
_LARGEST_STOCK_T = 2e7
_FRANCIS_UNSETTLED = 1.25
_RECENT_YEARS = 5

ONLY_OLDER = f"None of this is in the last {_RECENT_YEARS} years."
"""Ends a finding that stays in the checklist, and is no warning in the terminal."""


def check_data_fit(task: Task, estimates: xr.Dataset) -> list[Check]:
    checks = [_index_fit(task, estimates), _catch_taken(task, estimates), _age_fit(task, estimates)]
    if (selected := estimates["selectivity"].values).min() < 0 or (
        task.model.code
        and task.problem.family.fishing_parameter == "exploitation"
        and selected.max() > 1 + 1e-9
    ):
        message = f"Selectivity runs from {selected.min():.3g} to {selected.max():.3g}."
        checks.append(Check("selectivity", "fail", f"{message} Keep your curve within 0 and 1."))
    return checks + [Check("scale", "warn", line) for line in _scale_findings(task, estimates)]


def unsummed_parts(stock: Stock, model: Model) -> str:
    """A finding, if the model takes for the whole stock two surveys that may be parts of it."""
    is_summed = surveys_of(model)["dive"].part_of is not None
    are_fitted = set(SPAWN_SURVEYS) <= set(surveys_in(stock, model))
    return doubt_about_parts(stock) if are_fitted and not is_summed else ""


def _misfit(task: Task, name: str, findings: list[str], years: Iterable[int]) -> Check:
    """A finding about how the fit follows the observations of these years."""
    is_older = max(years) <= task.stock.years[-1] - _RECENT_YEARS
    return Check(name, "warn", " ".join([*findings, *[ONLY_OLDER] * bool(is_older)]))


def _has_known_q(task: Task) -> np.ndarray:
    """By survey."""
    parameters = task.problem.parameters
    at = parameters.slot("q").offset + np.array([s.q_row for s in task.problem.structure.surveys])
    is_held = ~(np.asarray(parameters.is_free) | task.problem.is_computed)
    return is_held[at] | (parameters.prior_b[at] >= 1 / _KNOWN_Q)


def fixes_scale(task: Task) -> bool:
    """Whether some survey in the data has a known q, and so sets the scale of biomass."""
    return bool(np.asarray(task.problem.observed.has_index)[_has_known_q(task)].any())


def _index_fit(task: Task, estimates: xr.Dataset) -> Check:
    observed, predicted, sd = (
        estimates[f"survey_{name}"].values for name in ("observed", "predicted", "error_sd")
    )
    residuals, names = np.log(observed / predicted) / sd, estimates["survey"].values
    counts = np.isfinite(observed).sum(axis=1)
    ratios = np.sqrt(np.nansum(residuals**2, axis=1) / np.maximum(counts, 1))
    by_chance = np.sqrt(chdtri(np.maximum(counts, 1), _CHANCE) / np.maximum(counts, 1))
    is_poor = ratios >= np.where(counts < _FEWEST_YEARS, by_chance, _INDEX_MISFIT)
    listed = " and ".join(
        f"{r:.1f} ({name})" for r, name, n in zip(ratios, names, counts, strict=True) if n
    )
    message = f"Index residuals are {listed} times index_sd"

    findings = []
    if is_poor.any():
        findings.append(f"Over {_INDEX_MISFIT}, intervals for that survey's years are too narrow.")
    far = sorted(
        zip(*np.nonzero(abs(residuals) > _OUTLIER), strict=True), key=lambda at: -abs(residuals[at])
    )
    if far:
        each = [f"{names[s]} {task.stock.years[y]} ({residuals[s, y]:+.1f} SD)" for s, y in far]
        findings.append(f"Far from the fit: {some_of(each, 8)}. Check those values.")
    if findings:
        remedies = ["raise index_sd"]
        if far and any(part.name == "lognormal" for part in task.problem.structure.parts.index):
            remedies.append('set index.likelihood = "student-t"')
        if (is_poor & _has_known_q(task)).any():
            remedies.append("compare a model with q free")
        if task.problem.structure.parts.mortality is None:
            remedies.append("compare a model with yearly M")
        findings.append(f"If the data are right, {', or '.join(remedies)}.")
    if counts.max() < _FEWEST_YEARS:
        findings.append(f"No survey has {_FEWEST_YEARS} years to judge it by.")
    if findings:
        # A survey that fits poorly as a whole bears on the present if it is the one still made.
        years = [task.stock.years[y] for _, y in far] or [0]
        latest = np.isfinite(observed[:, np.isfinite(observed).any(axis=0)][:, -1])
        if (is_poor & latest).any() or counts.max() < _FEWEST_YEARS:
            years.append(task.stock.years[-1])
        return _misfit(task, "index fit", [f"{message}.", *findings], years)
    return Check("index fit", "pass", f"{message}, and none is over {_OUTLIER:g}.")


def _catch_taken(task: Task, estimates: xr.Dataset) -> Check:
    taken = estimates["catch_predicted"].values / estimates["catch_observed"].values
    years, fleets = task.stock.years, estimates["fleet"].values
    if task.problem.structure.exact_catch:
        if not (short := taken < 1 - _SHORTFALL).any():
            return Check("catch", "pass", "Every catch is taken, to within 1%.")
        when = years[short.any(axis=0)]
        finding = (
            f"The barrier on exploitation leaves up to {1 - np.nanmin(taken):.0%} of the catch "
            f"untaken in {some_of(when)}. Check those catches"
            + (", or set catch.exact = false." if task.model.catch.exact else ".")
        )
        return _misfit(task, "catch", [finding], when)
    # Each catch has its own fishing rate, so its residual is small unless the fish run out.
    is_off = abs(np.log(taken)) > _OUTLIER / 2 * estimates["catch_error_sd"].values
    if not is_off.any():
        return Check("catch", "pass", f"Every catch is fitted to within {_OUTLIER / 2:g} catch_sd.")
    places = sorted(zip(*np.nonzero(is_off), strict=True), key=lambda at: taken[at])
    listed = [f"{taken[f, y]:.0%} of the {fleets[f]} catch of {years[y]}" for f, y in places]
    finding = (
        f"The model takes {some_of(listed, 8)}. The other data leave too few fish for it, or too "
        "many: check those catches and the surveys around them, or lower catch_sd."
    )
    return _misfit(task, "catch", [finding], years[is_off.any(axis=0)])


def _age_fit(task: Task, estimates: xr.Dataset) -> Check:
    far, unsettled = [], []
    for samples in age_samples(estimates):
        residuals = np.nan_to_num(samples.mean_age_residual)
        # Against the fleet's usual misfit, which a likelihood with its own spread allows for.
        usual = max(1.0, 1.4826 * float(np.median(abs(residuals)))) if len(residuals) > 2 else 1.0
        far += [(samples.fleet, y) for y in samples.years[abs(residuals) > _AGE_OUTLIER * usual]]
        is_tuned = samples.fleet in (task.model.ages.francis_weights or {})
        if is_tuned and abs(np.log(samples.francis_weight)) > np.log(_FRANCIS_UNSETTLED):
            unsettled.append(samples.fleet)
    findings = []
    if far:
        listed = some_of((f"{fleet} {year}" for fleet, year in far), 8)
        findings.append(
            f"The mean age is over {_AGE_OUTLIER:g} times its usual error from the fit in "
            f"{listed}. Check those samples, their fleet and their ages' columns."
        )
    if unsettled:
        findings.append(
            f"The Francis weights of {some_of(unsettled)} did not settle. Set sample_size_factor "
            "for those fleets in place of ages.reweight."
        )
    if findings:
        years = task.stock.years if unsettled else [year for _, year in far]
        return _misfit(task, "age fit", findings, years)
    return Check("age fit", "pass", "No sample's mean age is far from the fit.")


def _scale_findings(task: Task, estimates: xr.Dataset) -> Iterator[str]:
    """Surveys that set the scale, and seem not to be in the unit that their q assumes."""
    surveys, stock = surveys_of(task.model), task.stock
    ratio = estimates["survey_observed"].values / estimates["survey_predicted"].values
    implied_t = dict(zip(surveys, ratio * estimates["spawning_biomass_t"].values, strict=True))
    catch_t = landed_t(stock).sum(axis=1)
    for (name, survey), is_known in zip(surveys.items(), _has_known_q(task), strict=True):
        seen = np.isfinite(implied_t[name])
        if not (is_known and seen.any()):
            continue
        remedy = (
            f"If it is not in {survey.own_unit}, describe it under [surveys.{name}] with q = "
            f'"free".'
        )
        fished = seen & (catch_t > 0)
        times = np.median(catch_t[fished] / implied_t[name][fished]) if fished.any() else 0.0
        size_t = np.median(implied_t[name][seen])
        off = np.median(np.log(ratio[list(surveys).index(name)][seen]))
        if times > _OTHER_UNITS:
            yield (
                f"Catches are typically {times:.0f} times the spawners that {name} implies. "
                f"{remedy}"
            )
        elif size_t > _LARGEST_STOCK_T:
            yield (
                f"{name} implies {size_t:,.0f} t of spawners, more than any herring stock. {remedy}"
            )
        elif abs(off) > np.log(_OTHER_UNITS) / 2:
            yield f"{name} is typically {np.exp(off):.2g} times what the model expects. {remedy}"
        elif survey.unit not in (None, "t", survey.own_unit) and survey.q in (None, 1.0):
            yield f"{name} is in {survey.unit}, and its q is held as if it were not. {remedy}"
