"""A procedure's estimator inside a closed loop: refitted each year, from the year before."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from herring_jax.advice import estimator
from herring_jax.advice.forecast_rows import Vintage
from herring_jax.advice.harvest_rules import Status
from herring_jax.advice.normal_draws import Mode
from herring_jax.advice.predictive import LEVELS
from herring_jax.advice.procedure import Procedure
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.assessment.solve import Task, solve_again, solve_task
from herring_jax.data.stock import Floats, Stock
from herring_jax.data.stocks import landed_t
from herring_jax.execution.compiling import compiled
from herring_jax.inference.optimum.refit import Solved, refit
from herring_jax.model.problem import Problem

INTERVAL = (0.05, 0.95)

_point_estimates = compiled(estimator.point_estimates)


@dataclass(frozen=True, eq=False)
class Assessor:
    """The estimator after the data so far. It has room for every year, and so compiles once."""

    procedure: Procedure
    stock: Stock
    n_years: int
    seed: int
    holds_spreads: bool
    """Whether process standard deviations stay as the real data put them."""
    tasks: Sequence[Task]
    fits: Sequence[Solved]
    starts: Sequence[Solved]
    """Each model's last fit that converged."""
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
        n_years = len(stock.years) + years_ahead - 1
        tasks = [Task.build(stock, model, n_years) for model in procedure.models]
        fits = [
            refit(task.problem, x, None, seed) for task, x in zip(tasks, solutions, strict=False)
        ]
        fits = fits or [Solved.of(task.problem, solve_task(task, seed)) for task in tasks]
        return cls(procedure, stock, n_years, seed, holds_spreads, tasks, fits, fits)

    def with_history(self) -> "Assessor":
        past = estimator.history(self.procedure, self.stock, self.n_years, self.seed)
        return replace(self, past=past)

    def updated(self, stock: Stock) -> "Assessor":
        """After `stock`, which has one more year. Hessians are measured only to draw from."""
        tasks, fits, models = [], [], self.procedure.models
        for model, task, start in zip(models, self.tasks, self.starts, strict=True):
            if model.ages.reweight and not self.holds_spreads:
                new = Task.build(stock, model, self.n_years)
            else:
                new = Task(stock, task.model, Problem.build(stock, task.model, self.n_years))
            options = {"hold_outer": self.holds_spreads, "check": bool(self.past)}
            fits.append(solve_again(new.problem, start, self.seed, **options))  # type: ignore[arg-type]
            tasks.append(replace(new, problem=fits[-1].target))
        starts = [new if new.converged else old for new, old in zip(fits, self.starts, strict=True)]
        past = self.past
        if past:
            modes = {
                model.name: (task, Mode(fit.x, fit.root))
                for model, task, fit in zip(models, tasks, fits, strict=True)
            }
            past = estimator.updated(self.procedure, past, stock, modes, self.seed)
        return replace(self, stock=stock, tasks=tasks, fits=fits, starts=starts, past=past)

    def advice(self, cutoff_t: float | None) -> tuple[Status, Floats]:
        """What the rule reads, and the 90% interval for the true run. Each is NaN if unknown.

        With no `cutoff_t`, the cutoff is a share of the estimate of SB0.
        """
        if self.past:
            row = estimator.latest_row(self.procedure, self.past)
            interval_t = np.exp(np.interp(INTERVAL, LEVELS, row.run))
            return estimator.status_in(self.procedure, row, cutoff_t), interval_t
        stock, (fit,) = self.stock, self.fits
        estimates = jax.device_get(_point_estimates(fit.target, fit.x))
        forecast_t, unfished_t = map(float, estimates) if fit.converged else (np.nan, np.nan)
        cutoff_t = CUTOFF_SHARE * unfished_t if cutoff_t is None else cutoff_t
        year, last_t = int(stock.years[-1]) + 1, float(landed_t(stock)[-1].sum())
        status = Status(stock.name, year, forecast_t, unfished_t, cutoff_t, last_t)
        return status, np.full(len(INTERVAL), np.nan)
