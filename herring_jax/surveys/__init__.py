"""The spawn index, the escapement model and the trawl forecast of recruitment.

These are plain functions on tables, and need no JAX. A table is a data frame, a CSV file or a
sheet of a workbook.
"""

from herring_jax.surveys.at_age import spawners_at_age
from herring_jax.surveys.escapement import (
    compare_forecasts,
    escapement_forecast,
    survival_retrospective,
)
from herring_jax.surveys.examples import example
from herring_jax.surveys.minor import minor_stock_harvest
from herring_jax.surveys.recruits import prefishery_recruits, recruit_forecast, trawl_proportions
from herring_jax.surveys.sample_size import effective_sample_size
from herring_jax.surveys.spawn import spawn_index
from herring_jax.surveys.survival import apparent_survival
from herring_jax.surveys.weighted import weighted_run

__all__ = [
    "apparent_survival",
    "compare_forecasts",
    "effective_sample_size",
    "escapement_forecast",
    "example",
    "minor_stock_harvest",
    "prefishery_recruits",
    "recruit_forecast",
    "spawn_index",
    "spawners_at_age",
    "survival_retrospective",
    "trawl_proportions",
    "weighted_run",
]
