"""What every refit starts from, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task
from herring_jax.diagnostics.residuals import random_for
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.inference.search import solve_from
from herring_jax.model.problem import Problem, describe

Tables = dict[str, pd.DataFrame]
Job = Callable[[], Tables]
"""One refit. It returns its rows of one or more tables, whether or not it converged."""


@dataclass(frozen=True)
class Refit:
    """An optimum, with what `describe` says of it."""

    problem: Problem
    optimum: Optimum
    described: dict[str, dict[str, Any]]

    @classmethod
    def at(cls, problem: Problem, optimum: Optimum) -> "Refit":
        return cls(problem, optimum, jax.device_get(describe(problem, optimum.x)))

    @classmethod
    def solve(cls, problem: Problem, start: np.ndarray, seed: int) -> "Refit":
        return cls.at(problem, solve_from(problem, start, seed))

    @property
    def converged(self) -> bool:
        return bool(self.optimum.converged)

    @property
    def objective(self) -> float:
        return float(sum(self.described["terms"].values()))

    @property
    def n_years(self) -> int:
        return int(self.problem.observed.is_year.sum())

    def key_results(self, source: dict[str, Any] | None = None) -> dict[str, float]:
        """The few numbers by which refits are compared; or the same entries of `source`."""
        source = source or self.described["headline"]
        return {
            "current_biomass_t": float(source["spawning_biomass_t"][self.n_years - 1]),
            "forecast_biomass_t": float(source["forecast_t"][-1]),
            "unfished_biomass_t": float(source["unfished_biomass_t"]),
            "natural_mortality": float(source["mean_natural_mortality"]),
            "q": float(source["q"]),
        }


@dataclass(frozen=True)
class Base:
    """The fit under diagnosis. In `fit`, process standard deviations are held at their estimates,
    which makes the objectives of refits comparable."""

    task: Task
    assessment: Assessment
    fit: Refit
    seed: int

    @classmethod
    def build(cls, task: Task, optimum: Optimum, assessment: Assessment, seed: int) -> "Base":
        held = task.problem.holding(task.problem.is_outer, np.asarray(optimum.x))
        x = np.where(held.parameters.is_free, optimum.x, 0.0)
        return cls(task, assessment, Refit.at(held, optimum._replace(x=x)), seed)

    @property
    def padded_years(self) -> int:
        """Tasks built with this many years share the fit's compilation."""
        return len(self.task.problem.observed.is_year)

    def random(self, part: str, number: int) -> np.random.Generator:
        return random_for(self.assessment, self.seed, part, number)
