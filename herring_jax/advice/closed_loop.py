"""The closed loop: each year, assess the stock, apply a rule, take the catch and collect data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from herring_jax.advice import paths as draws
from herring_jax.advice import projection
from herring_jax.advice.harvest_rules import Rule, Status
from herring_jax.advice.monitoring import Monitoring
from herring_jax.advice.projection import Noise, State, Year
from herring_jax.assessment.same_equations import model_in_job
from herring_jax.assessment.solve import Task, solve_again, solve_task
from herring_jax.data.stock import Stock
from herring_jax.execution.compiling import compiled, unchanging_code
from herring_jax.inference.optimum.refit import Solved
from herring_jax.inference.target import Coordinates
from herring_jax.model.adapting import completed
from herring_jax.model.next_year import forecast, unfished_biomass
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model

COLUMNS = (
    "spawning_biomass_t",
    "prefishery_biomass_t",
    "forecast_t",
    "quota_t",
    "catch_t",
    "refitted",
    "failed",
)

_step: Callable[..., tuple[State, Year]] = compiled(projection.step)


@dataclass(frozen=True)
class Loop:
    """The settings that all replicates of one stock share."""

    years: int
    seed: int
    cutoff_t: float
    last_catch_t: float
    is_recent: bool
    """Whether the future has the weights and M of recent years, or of all years."""
    forecast_error: Sequence[float] | None
    """In quick mode, the SD and the autocorrelation of the log error that stands for a refit."""


@unchanging_code()
def simulate_job(*, rule: dict[str, Any], **inputs: Any) -> dict[str, np.ndarray]:
    """`simulate`, with the rule as plain values too."""
    return simulate(rule=Rule("", rule), **inputs)


def simulate(
    *,
    rule: Rule,
    stock: dict[str, Any],
    operating_model: dict[str, Any],
    estimation_model: dict[str, Any],
    n_years: int,
    points: np.ndarray,
    replicates: Sequence[int],
    loop: dict[str, Any],
) -> dict[str, np.ndarray]:
    """Each of `COLUMNS` as (replicate, year). `points` has a posterior draw for each replicate."""
    data, settings = Stock.from_dict(stock), Loop(**loop)
    truth, assumed = model_in_job(operating_model, data), model_in_job(estimation_model, data)
    truth = completed(truth, data)
    problem = Problem.build(data, truth, n_years)
    block = jax.device_get(draws.in_blocks(problem, points, is_recent=settings.is_recent)[0])
    starts = [jax.tree.map(lambda leaf, row=row: leaf[row], block) for row in range(len(points))]

    refits = None
    if rule.needs_assessment and settings.forecast_error is None:
        refits = _Refits(data, assumed, Monitoring(data, truth, starts[0].conditions), settings)
    paths = [
        _replicate(data, start, rule, refits, settings, number)
        for start, number in zip(starts, replicates, strict=True)
    ]
    return dict(zip(COLUMNS, np.moveaxis(np.array(paths, float), -1, 0), strict=True))


class _Refits:
    """The estimation model. It has room for every year to come, and so compiles once."""

    def __init__(self, stock: Stock, model: Model, monitoring: Monitoring, loop: Loop) -> None:
        self.monitoring, self._seed = monitoring, loop.seed
        self._n_years = len(stock.years) + loop.years - 1
        task = Task.build(stock, model, self._n_years)
        self._model = task.model
        self.to_real_data = Solved.of(task.problem, solve_task(task, loop.seed))

    def again(self, stock: Stock, last: Solved) -> Solved:
        """From the last solution. Process standard deviations stay as the real data put them."""
        problem = Problem.build(stock, self._model, self._n_years)
        return solve_again(problem, last, self._seed, hold_outer=True)


@compiled
def _estimates(problem: Problem, x: Coordinates) -> tuple[Array, Array]:
    population = problem.population(x)
    return forecast(problem, population)["forecast_t"][-1], unfished_biomass(problem, population)


def _replicate(
    stock: Stock, start: draws.Start, rule: Rule, refits: _Refits | None, loop: Loop, number: int
) -> list[tuple[Any, ...]]:
    """One row of `COLUMNS` for each year. The random numbers do not depend on the rule."""
    random = draws.random_numbers(loop.seed, stock.name, 1, number)
    conditions, state, first_year = start.conditions, start.state, int(stock.years[-1]) + 1
    quota_t = catch_t = loop.last_catch_t
    solved = refits.to_real_data if refits else None
    calm = jax.device_get(conditions.without_noise())
    rows, error = [], random.standard_normal()
    for ahead in range(loop.years):
        *shocks, surprise = random.standard_normal(4)
        noise, key = Noise(*shocks), random.integers(2**32, size=2, dtype=np.uint32)

        forecast_t, unfished_t, failed = np.nan, float(start.unfished_t), False
        if refits and solved:
            fitted = refits.again(stock, solved) if ahead else solved
            if not (failed := not fitted.converged):
                solved = fitted
                forecast_t, unfished_t = map(float, _estimates(fitted.target, fitted.x))
        elif loop.forecast_error and rule.needs_assessment:
            sd, correlation = loop.forecast_error
            error = correlation * error + np.sqrt(1 - correlation**2) * surprise
            # No forecast can know the coming year's noise.
            run_t = _step(calm, state, noise, np.zeros(()))[1].prefishery_biomass_t
            forecast_t = float(run_t) * np.exp(sd * error)

        # Without an accepted assessment, last year's quota stands.
        if not failed:
            quota_t = rule(
                Status(
                    stock.name, first_year + ahead, forecast_t, unfished_t, loop.cutoff_t, catch_t
                )
            )
        state, year = jax.device_get(_step(conditions, state, noise, np.array(quota_t, float)))
        catch_t = float(year.catch_t)
        if refits:
            stock = refits.monitoring.extend(stock, conditions, year, key)
        biomass_t = float(year.spawning_biomass_t), float(year.prefishery_biomass_t)
        rows.append((*biomass_t, forecast_t, quota_t, catch_t, refits is not None, failed))
    return rows
