"""From stocks and models to tasks, and from a solved task to its record."""

from collections.abc import Callable, Sequence

import jax
import numpy as np

from herring_jax import notices
from herring_jax.assessment.checklist import check_fit
from herring_jax.assessment.data_checks import unsummed_parts
from herring_jax.assessment.estimates import fit_estimates
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Stock
from herring_jax.errors import DataWarning
from herring_jax.execution.compiler import preparation, unchanging_code
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.model.problem import describe
from herring_jax.model.slips import check_surveys_possible
from herring_jax.model.spec import Model
from herring_jax.model.unused import setting_findings


def plan(stocks: Sequence[Stock], models: Sequence[Model]) -> list[Task]:
    """A task for each stock and model. All input is checked here, before anything compiles."""
    n_years = max(len(stock.years) for stock in stocks)
    with unchanging_code():
        tasks = [Task.build(stock, model, n_years) for stock in stocks for model in models]
        for task in tasks:
            check_surveys_possible(task.stock, task.model, task.problem)
        findings = [list(setting_findings(task.stock, task.model, task.problem)) for task in tasks]
    for task, own in zip(tasks, findings, strict=True):
        for finding in own:
            notices.warn(f"{task.model.source}: {finding}", DataWarning)
    for finding in {unsummed_parts(task.stock, task.model) for task in tasks} - {""}:
        notices.warn(finding, DataWarning)
    return tasks


def assessing_preparations(tasks: Sequence[Task]) -> list[Callable[[], object]]:
    """The jobs of compiling `assess` for each model, which need no optimum."""
    problems = {task.model.name: task.problem for task in tasks}.values()
    return [preparation(describe, each, np.zeros(len(each.is_free))) for each in problems]


def assess(task: Task, optimum: Optimum) -> Assessment:
    """The estimates and the checklist of a solved task."""
    estimates = fit_estimates(task, optimum, jax.device_get(describe(task.problem, optimum.x)))
    return Assessment(task.stock, task.model, estimates, check_fit(task, optimum, estimates))
