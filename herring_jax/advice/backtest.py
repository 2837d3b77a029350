"""Forecasts of past years, each from a fit to the data that there were at the time.

The fits run forward in time, each from the one before, so that nothing later can reach them.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from herring_jax.advice.normal_draws import Mode
from herring_jax.advice.paths import BLOCK, random_numbers
from herring_jax.advice.predictive import Prediction, predict, without_fit
from herring_jax.assessment.solve import Task, solve_again, solve_task
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.inference.refit import Solved
from herring_jax.model.problem import describe
from herring_jax.model.spec import Model

FEWEST_YEARS = 10
"""Of data, for a fit in a backtest."""

DRAWS = BLOCK
"""From a fit, for each forecast."""

_STREAM = 13


def random_for(stock: Stock, seed: int) -> np.random.Generator:
    """The same numbers for a year's forecast, whether it is the last or is in a backtest."""
    return random_numbers(seed, stock.name, _STREAM, int(stock.years[-1]))


def from_mode(task: Task, mode: Mode, seed: int) -> Prediction:
    """By draws from a fit's normal approximation."""
    if mode.root is None:
        return without_fit(task)
    random = random_for(task.stock, seed)
    estimates = describe(task.problem, mode.x)["headline"]
    return predict(task, mode.draws(task, DRAWS, random), estimates, random)


def cuts_of(stock: Stock, count: int) -> list[Stock]:
    """The stock as it was known before each of its last `count` years, the earliest first."""
    return [stock.between(last_year=year) for year in stock.years[FEWEST_YEARS - 1 : -1][-count:]]


def replay(
    cuts: Iterable[Stock], model: Model, n_years: int, seed: int
) -> Iterator[Prediction | None]:
    """One model's forecast from each cut. None if the model cannot be fitted to those years."""
    chain = _Chain(seed)
    for cut in cuts:
        try:
            task = Task.build(cut, model, n_years)
        except InputError:
            yield None
        else:
            yield from_mode(task, chain.solve(task), seed)


class _Chain:
    """Fits that each begin at the last one that converged, and afresh if that fails."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._last: Solved | None = None

    def solve(self, task: Task) -> Mode:
        solved = self._last and solve_again(task.problem, self._last, self._seed)
        if not (solved and solved.converged):
            solved = Solved.of(task.problem, solve_task(task, self._seed))
        if solved.converged:
            self._last = solved
        return Mode(solved.x, solved.root)
