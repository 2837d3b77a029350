"""One job of an experiment: fit one model to a block of replicates, and compare with the truth."""

from typing import Any

import jax
import numpy as np

from herring_jax.assessment.same_equations import model_in_job
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.data.stock import Floats, Stock
from herring_jax.execution.compiler import unchanging_code
from herring_jax.inference.optimum.joint_mode import GRADIENT_TOLERANCE, Optimum
from herring_jax.model.problem import describe
from herring_jax.simulation.basis import Basis, Truth
from herring_jax.simulation.scenario import load_scenario

QUANTITIES = {
    "spawning_biomass": "Spawning biomass",
    "age_3": "Numbers at age 3",
    "recruits": "Recruits",
    "natural_mortality": "M",
    "q": "q",
}
"""What is compared with the truth, and its name in plots."""


@unchanging_code()
def fit_replicates(
    basis: dict[str, Any],
    scenario: dict[str, Any],
    model: dict[str, Any],
    seed: int,
    first: int,
    last: int,
) -> list[dict[str, Any]]:
    """For each replicate: its `bias` ratios, `max_gradient`, and why it failed if it did."""
    replicates, results = range(first, last + 1), []
    source, setting = Basis.from_dict(basis), load_scenario(scenario)
    example, _ = next(source.simulate(setting, seed, range(1, 2)))
    estimator = model_in_job(model, example)
    for stock, truth in source.simulate(setting, seed, replicates):
        task = Task.build(stock, estimator)
        optimum = solve_task(task, seed)
        described = jax.device_get(describe(task.problem, optimum.x))
        results.append(
            {
                "bias": bias_ratios(stock, described["headline"] | described["details"], truth),
                "max_gradient": float(optimum.max_gradient),
                "failure": _failure(optimum),
            }
        )
    return results


@np.errstate(divide="ignore", invalid="ignore")
def bias_ratios(stock: Stock, estimate: dict[str, Any], truth: Truth) -> Floats:
    """log2(estimate / truth) by quantity and year.

    A model has one q for the surface surveys. It is compared with their mean q, in those years.
    """
    age_3 = np.abs(stock.ages - 3).argmin()
    surface = ~stock.is_dive
    true_q = truth["q"][surface].sum() / surface.sum()

    def series(values: dict[str, Any]) -> Floats:
        numbers, mortality = values["numbers"], values["natural_mortality"]
        rows = [values["spawning_biomass_t"], numbers[age_3], numbers[0], mortality]
        return np.array(rows)[:, : len(stock.years)]

    q_ratio = np.where(surface, estimate["q"] / true_q, np.nan)
    return np.log2(np.vstack([series(estimate) / series(truth), q_ratio]))


def _failure(optimum: Optimum) -> str:
    if optimum.converged:
        return ""
    if optimum.max_gradient < GRADIENT_TOLERANCE:
        return "The Hessian is not positive definite."
    return f"The largest gradient is {optimum.max_gradient:.1e}, over {GRADIENT_TOLERANCE:.0e}."
