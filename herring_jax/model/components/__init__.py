"""The parts that a model is made of. `herring_jax.components` lists the public ones."""

from herring_jax.model.components import (  # noqa: F401  (each registers its names)
    age_likelihoods,
    binned_ages,
    log_errors,
    recruitment_curves,
    selectivity_curves,
    yearly_processes,
)
