"""The lines that the diagnostics add to an assessment's checklist."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from herring_jax.assessment.record import Assessment
from herring_jax.diagnostics import hindcast, jitter, profiles, resampling, residuals, retrospective
from herring_jax.diagnostics.refits import Tables
from herring_jax.inference.check import Check
from herring_jax.model.parts import per_source
from herring_jax.wording import some_of

RHO_LIMITS = (-0.22, 0.30)
"""The usual rule of thumb for the spawning biomass of a short-lived species."""
_SIGNIFICANT = 0.05
_FRANCIS_FACTOR = 2.0
_FEWEST_SAMPLES = 10
_MATERIAL = 0.01
"""A better optimum that moves current or forecast biomass by this share fails the fit."""
_LARGEST_BIAS = 0.1


def findings(assessment: Assessment, tables: Tables) -> list[Check]:
    """The checks for one stock and model, from its rows of the refits' tables."""
    judges: dict[str, Callable[[pd.DataFrame], Check]] = {
        "retrospective": _retrospective,
        "hindcast": _hindcast,
        "jitters": _jitters,
        "profiles": _profiles,
        "bootstrap": _bootstrap,
        "self_test": _self_test,
    }
    checks = [judge(tables[name]) for name, judge in judges.items() if name in tables]
    if assessment.converged:
        return [_runs(assessment), *_francis(assessment), *checks]
    skipped = "Profiles, bootstrap and self-test need a converged fit, and were not run."
    return [*checks, Check("diagnostics", "warn", skipped)]


def _judged(name: str, fine: bool, message: str, otherwise: str) -> Check:
    return Check(name, "pass", message) if fine else Check(name, "warn", f"{message} {otherwise}")


def _counting(check: Check, failed: int, count: int, what: str) -> Check:
    """The check, made a warning if any of its refits failed."""
    if not failed:
        return check
    message = f"{check.message} {failed} of {count} {what} failed, and are left out of this."
    return replace(check, status="warn", message=message)


def _runs(assessment: Assessment) -> Check:
    tests = residuals.runs_tests(assessment).query("data != 'catch'")
    # Residuals of one sign have no runs test, but a sign test rejects six or more.
    one_sided = (tests["runs"] == 1) & (0.5 ** (tests["n"] - 1) < _SIGNIFICANT)
    odd = tests[(tests["p_value"] < _SIGNIFICANT) | one_sided]
    if odd.empty:
        return Check("runs", "pass", "Residuals of index and mean age pass the runs test.")
    listed = ", ".join(odd["source"] + " " + odd["data"])
    remedy = "Look there for a change that the model lacks."
    return Check(
        "runs", "warn", f"Residuals keep their sign too long (p < 0.05): {listed}. {remedy}"
    )


def _francis(assessment: Assessment) -> list[Check]:
    rows = [
        row
        for row in residuals.francis_weights(assessment).itertuples()
        if row.n >= _FEWEST_SAMPLES
        and per_source(assessment.model.ages.likelihood, row.fleet) == "multinomial"
    ]
    listed = ", ".join(f"{row.weight:.2g} ({row.fleet})" for row in rows)
    fine = all(row.weight >= 1 / _FRANCIS_FACTOR for row in rows)
    remedy = "Under 0.5, the ages count for too much: lower ages.sample_size_cap."
    return [_judged("age weights", fine, f"Francis weights are {listed}.", remedy)] if rows else []


def _retrospective(rows: pd.DataFrame) -> Check:
    own = retrospective.mohns_rho(rows).iloc[0]
    if np.isfinite(own["rho"]):
        check = _judged(
            "retrospective",
            RHO_LIMITS[0] <= own["rho"] <= RHO_LIMITS[1],
            f"Mohn's rho for spawning biomass is {own['rho']:z.3f}.",
            f"Outside {RHO_LIMITS[0]:.2f} to {RHO_LIMITS[1]:.2f}, the last year's estimate tends "
            f"to be too {'high' if own['rho'] > 0 else 'low'}: compare models with other M or q.",
        )
    else:
        check = Check("retrospective", "warn", "Mohn's rho needs a converged fit and peel.")
    noted = rows[rows["converged"] & (rows["note"] != "")]
    if len(noted):
        note = f"Peels {some_of(noted['peel'].unique(), 10)}: {noted['note'].iloc[0]}"
        check = replace(check, message=f"{check.message} {note}")
    return _counting(check, own["failed"], own["peels"], "peels")


def _hindcast(rows: pd.DataFrame) -> Check:
    own = hindcast.skill(rows).set_index("series").reindex(["index"]).iloc[0]
    if np.isfinite(own["mase"]):
        message = (
            f"MASE of the index is {own['mase']:.2f} (n = {own['years'] - own['failed']:.0f})."
        )
        remedy = "Over 1, the last survey predicts the next one better than the model does."
        check = _judged("hindcast", own["mase"] <= 1, message, remedy)
    else:
        check = Check("hindcast", "warn", "No index could be predicted, so it has no MASE.")
    converged = rows.groupby("year")["converged"].all()
    return _counting(check, int((~converged).sum()), len(converged), "hindcasts")


def _jitters(rows: pd.DataFrame) -> Check:
    counts = jitter.summary(rows).to_dict("records")[0]
    message = (
        f"Of {counts['jitters']} jitters, {counts['same']} reached the same optimum, "
        f"{counts['better']} a better one and {counts['worse']} a worse one; "
        f"{counts['failed']} failed."
    )
    if not counts["better"]:
        fine = counts["same"] >= counts["jitters"] / 2
        return _judged("jitter", fine, message, "That is weak evidence: run more jitters.")
    own, best = rows.iloc[0], rows[rows["outcome"] == "better"].sort_values("objective").iloc[0]
    current, ahead = (
        best[key] / own[key] - 1 for key in ("current_biomass_t", "forecast_biomass_t")
    )
    return Check(
        "jitter",
        "warn" if max(abs(current), abs(ahead)) < _MATERIAL else "fail",
        f"{message} Jitter {best['jitter']} changes the objective by {best['change']:+.2f}, "
        f"current biomass by {current:+.1%} and the forecast by {ahead:+.1%}. Start the model from "
        "its values in jitter_parameters.csv.",
    )


def _profiles(rows: pd.DataFrame) -> Check:
    found = profiles.intervals(rows)
    estimated = found["quantity"].isin(rows["quantity"][rows["is_estimated"]])
    lower = found["quantity"][estimated & (found["best_change"] < -jitter.SAME_OBJECTIVE)]
    if lower.empty:
        check = Check("profiles", "pass", "No profile of an estimate finds a better optimum.")
    else:
        message = f"The profile of {some_of(list(lower))} falls below the fit. Run more jitters."
        check = Check("profiles", "warn", message)
    return _counting(check, found["failed"].sum(), found["points"].sum(), "points")


def _current(rows: pd.DataFrame) -> pd.Series:
    return resampling.summary(rows, coverage=True).set_index("quantity").loc["current_biomass_t"]


def _bootstrap(rows: pd.DataFrame) -> Check:
    own = _current(rows)
    message = f"Current biomass has a bootstrap CV of {own['cv']:.0%}."
    check = Check(
        "bootstrap", "pass", message if own["cv"] >= 0 else "Too few replicates for a CV."
    )
    return _counting(check, int(own["failed"]), int(own["replicates"]), "replicates")


def _self_test(rows: pd.DataFrame) -> Check:
    own = _current(rows)
    used = own["replicates"] - own["failed"]
    if used < 2:
        check = Check("self-test", "warn", "Too few replicates to judge bias. Run more.")
    else:
        # The standard error of a median is about 1.25 times that of a mean.
        noise = 2 * 1.25 * own["cv"] / np.sqrt(used)
        check = _judged(
            "self-test",
            abs(own["bias"]) <= max(_LARGEST_BIAS, noise),
            f"On its own data the model's median error in current biomass is {own['bias']:+z.0%}, "
            f"and {own['coverage']:.0%} of the 95% intervals hold the truth.",
            "That is over 10% and beyond chance: see which priors pull on the estimate.",
        )
    return _counting(check, int(own["failed"]), int(own["replicates"]), "replicates")
