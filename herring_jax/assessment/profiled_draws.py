"""The draws that Schweigert (2004) shows as MCMC profiles, and their quantiles."""

import numpy as np
import pandas as pd
import xarray as xr

from herring_jax.assessment.record import Assessment

_PROBABILITIES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)


def profiled(tree: xr.DataTree) -> dict[str, np.ndarray]:
    """The draws of each profiled quantity. Forecasts take the model's own incoming cohort."""
    group = tree["posterior"].to_dataset()
    if "forecast_t" not in group:  # No chain ever moved.
        return {}
    return {
        "prefishery_biomass_t": group["prefishery_biomass_t"].isel(year=-1).values.ravel(),
        "forecast_t": group["forecast_t"].sel(recruitment="model").values.ravel(),
        "forecast_recruits": group["forecast_recruits"].sel(recruitment="model").values.ravel(),
    }


def profile_table(assessment: Assessment, tree: xr.DataTree) -> pd.DataFrame:
    """The mean and quantiles of each profiled quantity."""
    last_year = int(assessment.stock.years[-1])
    rows = [
        {"quantity": name, "year": last_year + name.startswith("forecast"), "mean": draws.mean()}
        | {f"q{100 * p:g}": np.quantile(draws, p) for p in _PROBABILITIES}
        for name, draws in profiled(tree).items()
    ]
    return pd.DataFrame(rows).assign(converged=assessment.converged)
