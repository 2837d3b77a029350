"""The one path from a stock's data to the status that a rule reads.

An assessment, each year of its backtest and each year of a closed loop all take it: fits become a
`Vintage`, the last few vintages become a `Row` of forecasts, and that row becomes a `Status`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.advice import backtest
from herring_jax.advice.base_case import MEMORY
from herring_jax.advice.forecast_rows import Row, Vintage, forecast_rows
from herring_jax.advice.harvest_rules import Status
from herring_jax.advice.normal_draws import Mode
from herring_jax.advice.predictive import LEVELS
from herring_jax.advice.procedure import Procedure
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.assessment.solve import Task, carry_over, solve_again, solve_task
from herring_jax.data.stock import Floats, Stock
from herring_jax.data.stocks import landed_t
from herring_jax.execution.algebra import plain_algebra
from herring_jax.execution.compiler import compiled
from herring_jax.execution.parallel_work import map_batched
from herring_jax.inference.optimum import bfgs
from herring_jax.inference.refit import Solved, refit
from herring_jax.inference.search import solve_from
from herring_jax.model.problem import Problem
from herring_jax.model.quantities import headline

INTERVAL = (0.05, 0.95)
_DESCENTS = 3
"""A refit that has not arrived after so many gives way to a whole search."""


def latest_row(
    procedure: Procedure, past: Sequence[Vintage], weights: Mapping[str, float] | None = None
) -> Row:
    """The estimator's forecast from the last vintage. `weights` overrule those of the record."""
    rows = forecast_rows(past, past[-1].year, weights)
    return next(row for row in rows if row.model == procedure.method)


def status_in(procedure: Procedure, row: Row, cutoff_t: float | None = None) -> Status:
    """A row as a status. The forecast is the median run; or the estimator's mode, for a model."""
    is_at_mode = row.model == procedure.method and np.isfinite(row.at_mode_t)
    forecast_t = row.at_mode_t if is_at_mode else np.exp(np.median(row.run))
    return Status(
        stock=str(row.stock),
        year=int(row.year),
        forecast_t=float(forecast_t if row.is_usable else np.nan),
        unfished_biomass_t=float(row.unfished_t),
        cutoff_t=float(row.cutoff_t if cutoff_t is None else cutoff_t),
        last_catch_t=float(row.last_catch_t),
    )


def quota_t(procedure: Procedure, status: Status) -> float:
    """The rule's catch in tonnes, or NaN if there is no forecast to give it."""
    return procedure.rule(status) if np.isfinite(status.forecast_t) else np.nan


class _Fit(NamedTuple):
    """One model after the data so far. If its fit failed, the next starts from an earlier one."""

    task: Task
    last_converged: Solved
    inverse_hessian: Floats
    estimates_t: Floats
    """The forecast and SB0; NaN if the fit failed."""

    @property
    def mode(self) -> Mode:
        solved = self.last_converged
        return Mode(solved.x, solved.root if np.isfinite(self.estimates_t).all() else None)


@compiled
def _descent(problem: Problem, start: Floats, inverse: Floats) -> tuple[bfgs.Descent, Array]:
    found = bfgs.refit(problem, start, inverse)  # type: ignore[arg-type]
    at_mode = headline(problem, problem.population(found.x))
    return found, jnp.stack([at_mode["forecast_t"][-1], at_mode["unfished_biomass_t"]])


@plain_algebra()
def _after_search(task: Task, solved: Solved, last: _Fit | None = None) -> _Fit:
    unknown = np.full(2, np.nan)
    if not solved.converged:
        return (last or _Fit(task, solved, unknown, unknown))._replace(
            task=task, estimates_t=unknown
        )
    inner = task.problem.holding(task.problem.is_outer, solved.x)
    inverse = bfgs.inverse_of(np.asarray(solved.hessian), np.asarray(inner.is_free))
    _, estimates_t = _descent(inner, solved.x * inner.is_free, inverse)
    return _Fit(task, solved, inverse, np.asarray(estimates_t))


@dataclass(frozen=True, eq=False)
class Assessor:
    """A procedure's estimator in one replicate of a closed loop, after the data so far.

    Its fits have room for `n_years` years, and so compile once.
    """

    procedure: Procedure
    n_years: int
    seed: int
    holds_spreads: bool
    """Whether process standard deviations stay as the real data put them."""
    stock: Stock
    fits: Sequence[_Fit]
    past: Sequence[Vintage] = ()
    """Forecasts with their spread. One model needs them only for its interval."""

    @classmethod
    def start(
        cls,
        procedure: Procedure,
        stock: Stock,
        years_ahead: int,
        seed: int,
        holds_spreads: bool,
        solutions: Sequence[Floats] = (),
    ) -> "Assessor":
        """The fits to the real data. `solutions` are their coordinates, if already known."""
        n_years, fits = len(stock.years) + years_ahead - 1, []
        for place, model in enumerate(procedure.models):
            task = Task.build(stock, model, n_years)
            if solutions:
                solved = refit(task.problem, solutions[place], None, seed)
            else:
                solved = Solved.of(task.problem, solve_task(task, seed))
            fits.append(_after_search(task, solved))
        return cls(procedure, n_years, seed, holds_spreads, stock, fits)

    def with_history(self) -> "Assessor":
        """With the forecasts of the real data's last years, as a backtest makes them."""
        earlier = backtest.cuts_of(self.stock, MEMORY) if self.procedure.is_pooled else []
        cuts, models = [*earlier, self.stock], self.procedure.models
        made = {m.name: list(backtest.replay(cuts, m, self.n_years, self.seed)) for m in models}
        past = [
            Vintage.of(cut, {name: found[at] for name, found in made.items()})
            for at, cut in enumerate(cuts)
        ]
        return replace(self, past=past)

    def advice(self, cutoff_t: float | None) -> tuple[Status, Floats]:
        """What the rule reads, and the 90% interval for the true run. Each is NaN if unknown.

        With no `cutoff_t`, the cutoff is a share of the estimate of SB0.
        """
        if self.past:
            row = latest_row(self.procedure, self.past)
            interval_t = np.exp(np.interp(INTERVAL, LEVELS, row.run))
            return status_in(self.procedure, row, cutoff_t), interval_t
        stock, (forecast_t, unfished_t) = self.stock, self.fits[0].estimates_t.tolist()
        cutoff_t = CUTOFF_SHARE * unfished_t if cutoff_t is None else cutoff_t
        year, last_t = int(stock.years[-1]) + 1, float(landed_t(stock)[-1].sum())
        status = Status(stock.name, year, forecast_t, unfished_t, cutoff_t, last_t)
        return status, np.full(len(INTERVAL), np.nan)

    def _task(self, place: int, stock: Stock) -> Task:
        model, (task, last, *_) = self.procedure.models[place], self.fits[place]
        if model.ages.reweight and not self.holds_spreads:
            return Task.build(stock, model, self.n_years)
        problem = task.problem.with_data(stock, task.model)
        if self.holds_spreads and problem.is_outer.any():
            problem = problem.holding(problem.is_outer, carry_over(last.target, last.x, problem))
        return Task(stock, task.model, problem)

    def _after(self, stock: Stock, fits: Sequence[_Fit]) -> "Assessor":
        past = self.past
        if past:
            made = {
                model.name: backtest.from_mode(fit.task, fit.mode, self.seed)
                for model, fit in zip(self.procedure.models, fits, strict=True)
            }
            past = [*(past[-MEMORY:] if self.procedure.is_pooled else []), Vintage.of(stock, made)]
        return replace(self, stock=stock, fits=fits, past=past)


@plain_algebra()
def a_year_later(assessors: Sequence[Assessor], stocks: Sequence[Stock]) -> list[Assessor]:
    """The estimator of each replicate, refitted to its stock, which has one more year of data."""
    pairs, by_model = list(zip(assessors, stocks, strict=True)), []
    for place in range(len(assessors[0].fits)):
        tasks = [each._task(place, stock) for each, stock in pairs]
        by_model.append(_refits(tasks, [each.fits[place] for each in assessors], assessors[0].seed))
    by_replicate = zip(pairs, zip(*by_model, strict=True), strict=True)
    return [each._after(stock, fits) for (each, stock), fits in by_replicate]


def _refits(tasks: Sequence[Task], lasts: Sequence[_Fit], seed: int) -> list[_Fit]:
    """Warm refits, as one batch. Those that integrate effects out are made one by one."""
    found, going = {}, {}
    for row, (task, last) in enumerate(zip(tasks, lasts, strict=True)):
        problem, solved = task.problem, last.last_converged
        if problem.is_outer.any() or not solved.converged:
            found[row] = _after_search(task, solve_again(problem, solved, seed), last)
        else:
            start = carry_over(solved.target, solved.x, problem)
            going[row] = problem, start, last.inverse_hessian
    for _ in range(_DESCENTS):
        descents: Any = map_batched(_descent, list(going.values()))
        for row, (descent, estimates_t) in zip(list(going), descents, strict=True):
            problem, inverse = going.pop(row)[0], descent.inverse
            if descent.has_arrived:
                found[row] = _Fit(
                    tasks[row], Solved(problem, descent.x, True), inverse, estimates_t
                )
            else:
                going[row] = problem, descent.x, inverse
    for row, (problem, start, _) in going.items():
        solved = Solved.of(problem, solve_from(problem, start, seed))
        found[row] = _after_search(tasks[row], solved, lasts[row])
    return [found[row] for row in range(len(tasks))]
