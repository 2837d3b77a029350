"""Refits to new data: the bootstrap of Haist & Schweigert (1992), and the self-test.

The bootstrap draws about the observations. The self-test draws about the fit's predictions, so its
truth is known.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike
from scipy.special import ndtri

from herring_jax.assessment.estimates import INTERVAL
from herring_jax.data.loads import Loads
from herring_jax.diagnostics.refits import Base, Job, Refit, Tables
from herring_jax.execution.compiler import compiled
from herring_jax.inference.target import Coordinates
from herring_jax.model.observations import observe
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model

Draw = Callable[[Refit, np.random.Generator], dict[str, Any]]
"""New values for some fields of the fit's `Observations`."""

_TAILS = ((1 - INTERVAL) / 2, (1 + INTERVAL) / 2)


def resampled(fit: Refit, random: np.random.Generator) -> dict[str, Any]:
    """Fish drawn again from each sample, and lognormal errors of the size that the model assumes.

    The report first drew loads and then fish. Where there are no loads for `two_stage`, the
    likelihood's sample size stands for both stages.
    """
    observed, details = fit.problem.observed, fit.described["details"]
    fish = np.maximum(np.round(observed.sample_size), 1).astype(int)
    shares = np.moveaxis(np.asarray(observed.proportions), 1, -1)
    counts = random.multinomial(fish, shares / shares.sum(axis=-1, keepdims=True))
    drawn = {
        "proportions": np.moveaxis(counts, -1, 1) / fish[:, None],
        "log_index": random.normal(observed.log_index, details["survey_error_sd"]),
    }
    if not fit.problem.structure.exact_catch:
        drawn["log_catch"] = random.normal(observed.log_catch, details["catch_error_sd"])
    return drawn


def two_stage(
    model: Model, loads: Loads, fit: Refit, random: np.random.Generator
) -> dict[str, Any]:
    """As `resampled`, but a sample that has loads is drawn first by load and then by fish."""
    drawn = resampled(fit, random)
    by_load = observe(loads.resampled(random), model, len(fit.problem.observed.is_year))
    shares = np.where(by_load.has_ages[:, None], by_load.proportions, drawn["proportions"])
    return drawn | {"proportions": shares}


def simulated(fit: Refit, random: np.random.Generator) -> dict[str, Any]:
    """Data from the model's own likelihoods, at the estimates."""
    seed = random.integers(2**32, dtype=np.uint32)
    return jax.device_get(_simulate(fit.problem, fit.optimum.x, seed))


@compiled
def _simulate(problem: Problem, x: Coordinates, seed: ArrayLike) -> dict[str, Array]:
    observed = problem.simulate(x, jax.random.key(seed)).observed
    return {name: getattr(observed, name) for name in ("proportions", "log_index", "log_catch")}


def jobs(base: Base, part: str, draw: Draw, count: int) -> list[Job]:
    return [partial(_replicate, base, part, draw, number) for number in range(1, count + 1)]


def _replicate(base: Base, part: str, draw: Draw, number: int) -> Tables:
    fit = base.fit
    observed = replace(fit.problem.observed, **draw(fit, base.random(part, number)))
    refit = Refit.solve(
        replace(fit.problem, observed=observed), np.asarray(fit.optimum.x), base.seed
    )
    known = {"replicate": number, "converged": refit.converged}
    columns = {
        "fitted": fit.key_results(),
        "estimate": refit.key_results(),
        "log_se": refit.key_results(refit.optimum.log_se),
    }
    results = pd.DataFrame(columns).rename_axis("quantity").reset_index()
    # A fixed q or M has no error, and nothing to test.
    results = results[[se != 0 for se in fit.key_results(fit.optimum.log_se).values()]]
    biomass = {
        "year": base.task.stock.years,
        "spawning_biomass_t": refit.described["headline"]["spawning_biomass_t"][: fit.n_years],
    }
    return {
        part: pd.DataFrame(known | results.to_dict("list")),
        f"{part}_biomass": pd.DataFrame(known | biomass),
    }


def summary(rows: pd.DataFrame, *, coverage: bool = False) -> pd.DataFrame:
    """By quantity, over the converged replicates. `bias` is median / fitted − 1.

    `coverage` is the share of the replicates' own 95% intervals that hold the fitted value.
    """
    found = []
    for name, replicates in rows.groupby("quantity", sort=False):
        used, fitted = replicates[replicates["converged"]], replicates["fitted"].iloc[0]
        estimates = used["estimate"]
        row = {
            "quantity": name,
            "fitted": fitted,
            "median": estimates.median(),
            "lower": estimates.quantile(_TAILS[0]),
            "upper": estimates.quantile(_TAILS[1]),
            "bias": estimates.median() / fitted - 1,
            "cv": estimates.std() / estimates.mean(),
        }
        if coverage:
            distance = np.log(estimates / fitted).abs()
            row["coverage"] = (distance <= ndtri(_TAILS[1]) * used["log_se"]).mean()
        found.append(row | {"replicates": len(replicates), "failed": len(replicates) - len(used)})
    return pd.DataFrame(found)
