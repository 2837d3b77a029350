"""The report's figures. Each function takes a result, and returns a matplotlib figure.

All stocks and models are drawn, unless `stock` or `model` names one.
"""

from herring_jax.report.figures.data_fits import (
    age_fit,
    age_residuals,
    catch_fit,
    data_coverage,
    index_fit,
)
from herring_jax.report.figures.history import (
    biomass,
    compare_models,
    exploitation,
    mortality,
    recruitment,
    selectivity,
)
from herring_jax.report.figures.refit_figures import (
    bootstrap,
    hindcast,
    jitters,
    profiles,
    retrospective,
    self_test,
)
from herring_jax.report.figures.risk_curves import risk_curves
from herring_jax.report.posterior_sections import mcmc_profiles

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
