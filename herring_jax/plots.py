"""The report's figures. Each function takes a result, and returns a matplotlib figure.

All stocks and models are drawn, unless `stock` or `model` names one.
"""

from herring_jax.diagnostics.plots import (
    bootstrap,
    hindcast,
    jitters,
    profiles,
    retrospective,
    self_test,
)
from herring_jax.results.plots.data_fits import (
    age_fit,
    age_residuals,
    catch_fit,
    data_coverage,
    index_fit,
)
from herring_jax.results.plots.history import (
    biomass,
    compare_models,
    exploitation,
    mortality,
    recruitment,
    selectivity,
)
from herring_jax.results.posterior_profiles import mcmc_profiles
from herring_jax.results.risk_plots import risk_curves

__all__ = [
    "age_fit",
    "age_residuals",
    "biomass",
    "bootstrap",
    "catch_fit",
    "compare_models",
    "data_coverage",
    "exploitation",
    "hindcast",
    "index_fit",
    "jitters",
    "mcmc_profiles",
    "mortality",
    "profiles",
    "recruitment",
    "retrospective",
    "risk_curves",
    "selectivity",
    "self_test",
]
