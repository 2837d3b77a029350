"""From stocks and models to tasks, and from a solved task to its record."""

from collections.abc import Sequence

import jax

from herring_jax.assessment.checklist import check_fit
from herring_jax.assessment.estimates import fit_estimates
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Stock
from herring_jax.inference.optimise import Optimum
from herring_jax.model.problem import describe
from herring_jax.model.spec import Model


def plan(stocks: Sequence[Stock], models: Sequence[Model]) -> list[Task]:
    """A task for each stock and model. All input is checked here, before anything compiles."""
    n_years = max(len(stock.years) for stock in stocks)
    return [Task.build(stock, model, n_years) for stock in stocks for model in models]


def assess(task: Task, optimum: Optimum) -> Assessment:
    """The estimates and the checklist of a solved task."""
    estimates = fit_estimates(task, optimum, jax.device_get(describe(task.problem, optimum.x)))
    return Assessment(task.stock, task.model, estimates, check_fit(task, optimum, estimates))
