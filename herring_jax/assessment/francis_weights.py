"""Francis's (2011) weights on age samples: fit, rescale each fleet's sample sizes, and repeat."""

from collections.abc import Callable

import jax
import numpy as np

from herring_jax.assessment.age_samples import age_samples
from herring_jax.assessment.estimates import fit_estimates
from herring_jax.assessment.record import Packed
from herring_jax.data.stock import Stock
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.model.parts import per_source
from herring_jax.model.problem import Problem, describe
from herring_jax.model.spec import Model

SETTLED = 1.05
"""Weights have settled when another round would change none by this factor."""
FEWEST_SAMPLES = 5
_MOST_ROUNDS = 12
_LIMITS = (0.01, 5.0)
"""A fleet that the model can fit exactly would otherwise gain weight without end."""


def is_reweighted(model: Model, fleet: str, samples: int) -> bool:
    """Other likelihoods estimate their own spread."""
    likelihood = per_source(model.ages.likelihood, fleet)
    return samples >= FEWEST_SAMPLES and likelihood in ("multinomial", "robust-normal")


def reweighted(
    stock: Stock, model: Model, n_years: int, solve: Callable[[Packed], Optimum]
) -> Model:
    """The model with `ages.francis_weights` worked out for this stock."""
    weights: dict[str, float] = {}
    for _ in range(_MOST_ROUNDS):
        ages = model.ages.model_copy(update={"francis_weights": weights})
        model = model.model_copy(update={"ages": ages})
        task = Packed(stock, model, Problem.build(stock, model, n_years))
        optimum = solve(task)
        if not optimum.converged:
            break
        estimates = fit_estimates(task, optimum, jax.device_get(describe(task.problem, optimum.x)))
        wanted = {
            each.fleet: float(np.clip(weights.get(each.fleet, 1) * each.francis_weight, *_LIMITS))
            for each in age_samples(estimates)
            if is_reweighted(model, each.fleet, len(each.years)) and each.francis_weight > 0
        }
        if all(abs(np.log(w / weights.get(f, 1))) < np.log(SETTLED) for f, w in wanted.items()):
            break
        weights = wanted
    return model
