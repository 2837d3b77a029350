"""The report's figures. Each function takes a result, and returns a matplotlib figure.

All stocks and models are drawn, unless `stock` or `model` names one.
"""

from herring_jax.report.figures.age_fits import age_fit, age_fit_by_year, age_residuals
from herring_jax.report.figures.age_structure import (
    availability_at_age,
    numbers_at_age,
    selectivity,
    weight_at_age,
)
from herring_jax.report.figures.data_fits import catch_fit, data_coverage, index_fit
from herring_jax.report.figures.forecast_figures import backtest, forecast_errors, forecasts
from herring_jax.report.figures.history import (
    biomass,
    compare_models,
    depletion,
    exploitation,
    mortality,
    phase,
    recruitment,
    recruits,
    stock_status,
)
from herring_jax.report.figures.posterior_figures import mcmc_profiles, prior_and_posterior, traces
from herring_jax.report.figures.refit_figures import (
    bootstrap,
    hindcast,
    jitters,
    profiles,
    retrospective,
    self_test,
)
from herring_jax.report.figures.risk_curves import risk_curves
from herring_jax.report.figures.stock_recruit import stock_recruitment

__all__ = [
    "age_fit",
    "age_fit_by_year",
    "age_residuals",
    "availability_at_age",
    "backtest",
    "biomass",
    "bootstrap",
    "catch_fit",
    "compare_models",
    "data_coverage",
    "depletion",
    "exploitation",
    "forecast_errors",
    "forecasts",
    "hindcast",
    "index_fit",
    "jitters",
    "mcmc_profiles",
    "mortality",
    "numbers_at_age",
    "phase",
    "prior_and_posterior",
    "profiles",
    "recruitment",
    "recruits",
    "retrospective",
    "risk_curves",
    "selectivity",
    "self_test",
    "stock_recruitment",
    "stock_status",
    "traces",
    "weight_at_age",
]
