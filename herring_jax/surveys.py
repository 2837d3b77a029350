"""The spawn index, the escapement model and the trawl forecast of recruitment.

These are plain functions on tables, and need no JAX. A table is a data frame, a CSV file or a
sheet of a workbook.
"""

from herring_jax.api.survey_results import (
    bootstrap_cutoffs,
    escapement_forecast,
    minor_stock_harvest,
    recruit_forecast,
    spawn_index,
)
from herring_jax.survey_methods.at_age import spawners_at_age
from herring_jax.survey_methods.escapement import compare_forecasts, survival_retrospective
from herring_jax.survey_methods.examples import example
from herring_jax.survey_methods.past_advice import coast_totals, forecast_record
from herring_jax.survey_methods.recruits import prefishery_recruits, trawl_proportions
from herring_jax.survey_methods.sample_size import effective_sample_size
from herring_jax.survey_methods.stepwise import survival_stepwise
from herring_jax.survey_methods.survival import apparent_survival
from herring_jax.survey_methods.weighted_run import weighted_run

__all__ = [
    "apparent_survival",
    "bootstrap_cutoffs",
    "coast_totals",
    "compare_forecasts",
    "effective_sample_size",
    "escapement_forecast",
    "example",
    "forecast_record",
    "minor_stock_harvest",
    "prefishery_recruits",
    "recruit_forecast",
    "spawn_index",
    "spawners_at_age",
    "survival_retrospective",
    "survival_stepwise",
    "trawl_proportions",
    "weighted_run",
]
