"""Comparing models by leave-one-out cross-validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from herring_jax.assessment.age_samples import age_samples
from herring_jax.assessment.record import Assessment
from herring_jax.inference.sampling.arviz_statistics import leave_one_out
from herring_jax.model.parts import per_source

HIGH_PARETO_K = 0.7

_OF_COUNTS = ("multinomial", "dirichlet-multinomial")


def compare(assessments: Sequence[Assessment], trees: Sequence[xr.DataTree]) -> pd.DataFrame:
    """For each stock and model, a row for `all` data and a row for the `index` alone.

    `elpd_diff` is against the stock's best model. It is left out where the models do not see
    the same observations, which is why the index has a row of its own.
    """
    rows = [row for pair in zip(assessments, trees, strict=True) for row in _rows(*pair)]
    for row in rows:
        rivals = [r for r in rows if (r["stock"], r["data"]) == (row["stock"], row["data"])]
        if any(rival["seen"] != row["seen"] for rival in rivals):
            row["warnings"].append(
                "These models differ in sample sizes, age likelihood or exact catch, so their "
                "values cannot be compared; use the index rows."
            )
            continue
        difference = row["pointwise"] - max(rivals, key=lambda r: r["elpd_loo"])["pointwise"]
        row["elpd_diff"], row["diff_se"] = difference.sum(), _error_of_sum(difference)
    table = pd.DataFrame(rows).assign(warning=[" ".join(row["warnings"]) for row in rows])
    return table.drop(columns=["seen", "pointwise", "warnings"])


def _error_of_sum(values: np.ndarray) -> float:
    return float(np.sqrt(len(values) * values.var()))


def _rows(assessment: Assessment, tree: xr.DataTree) -> list[dict[str, Any]]:
    likelihood = tree["log_likelihood"]["observations"]
    values = np.asarray(likelihood, float)
    efficiency = float(assessment.estimates["min_bulk_ess"] / assessment.estimates["draws"])
    elpd, pareto_k = leave_one_out(values, float(np.clip(efficiency, 0.1, 1.0)))
    peak = values.max(axis=(0, 1))
    in_sample = peak + np.log(np.exp(values - peak).mean(axis=(0, 1)))

    rows = []
    for data, chosen in {
        "all": slice(None),
        "index": likelihood["source"].values == "index",
    }.items():
        high, count = int((~(pareto_k[chosen] <= HIGH_PARETO_K)).sum()), len(elpd[chosen])
        warnings = [] if assessment.converged else ["NOT CONVERGED."]
        if high:
            warnings.append(
                f"Pareto k is over {HIGH_PARETO_K} for {high} of {count} observations, so this "
                "value is unreliable and probably too high."
            )
        rows.append(
            {
                "stock": assessment.stock.name,
                "model": assessment.model.name,
                "data": data,
                "elpd_loo": elpd[chosen].sum(),
                "se": _error_of_sum(elpd[chosen]),
                "p_loo": (in_sample - elpd)[chosen].sum(),
                "elpd_diff": np.nan,
                "diff_se": np.nan,
                "n_observations": count,
                "n_high_pareto_k": high,
                "pointwise": elpd[chosen],
                "seen": (
                    np.asarray(likelihood["observation"])[chosen].tolist(),
                    data == "all" and _what_is_seen(assessment),
                ),
                "warnings": warnings,
            }
        )
    return rows


def _what_is_seen(assessment: Assessment) -> tuple[Any, ...]:
    """Two models' densities are of the same thing only if this is equal."""
    model, estimates = assessment.model, assessment.estimates
    fleets = {}
    for fleet in (each.fleet for each in age_samples(estimates)):
        likelihood = per_source(model.ages.likelihood, fleet)
        if likelihood in _OF_COUNTS:
            fleets[fleet] = np.nan_to_num(estimates["sample_size"].sel(fleet=fleet)).tolist()
        else:
            simplex = likelihood.startswith(("dirichlet", "logistic"))
            fleets[fleet] = ["simplex" if simplex else likelihood, model.ages.add_constant]
    return list(model.fleets), fleets, estimates.sizes["age_bin"], model.catch.exact
