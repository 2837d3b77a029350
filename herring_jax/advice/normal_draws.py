"""A fit's normal approximation: its mode and the curvature there, and draws from them."""

from typing import NamedTuple

import numpy as np

from herring_jax import notices
from herring_jax.assessment.normal_approximation import normal_draws
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task
from herring_jax.errors import InputError
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.inference.refit import refit
from herring_jax.inference.whiteners import cholesky
from herring_jax.model.layout import element_names
from herring_jax.model.problem import describe

_SAME_BIOMASS = 0.01


class NoMode(InputError):
    """Estimates that passed their checks are not found to be an optimum now."""


class Mode(NamedTuple):
    x: np.ndarray
    root: np.ndarray | None
    """The Hessian's lower Cholesky factor, for all coordinates. None if the fit failed."""

    @classmethod
    def of(cls, optimum: Optimum) -> "Mode":
        root = cholesky(np.asarray(optimum.hessian)) if optimum.converged else None
        return cls(np.asarray(optimum.x), root)

    def draws(self, task: Task, count: int, random: np.random.Generator) -> np.ndarray:
        """Coordinates as (draw, parameter). Those of the second half mirror those of the first.

        A fit that failed has no spread, so every draw is the point where it stopped.
        """
        if self.root is None:
            return np.tile(self.x, (count, 1))
        return normal_draws(task, self.x, self.root, count, random)


def mode_of(assessment: Assessment, task: Task) -> Mode:
    """A fit's mode from its estimates, with the Hessian measured again: no run stores that."""
    parameters, estimates = task.problem.parameters, assessment.estimates
    saved = estimates["parameter_working_value"].to_series()
    names = element_names(parameters, task.stock, task.model)
    working = saved.reindex(names).to_numpy()
    x = parameters.coordinates(np.where(np.isnan(working), parameters.initial, working))
    if not assessment.converged:
        return Mode(x, None)
    for check in assessment.checks:
        if check.name == "draws" and check.status != "pass":
            notices.warn(f"{assessment.label}: {check.message}")
    solved = refit(task.problem, x, None)
    mode = Mode(solved.x, solved.root)
    was_t = estimates["spawning_biomass_t"].values
    now_t = describe(task.problem, mode.x)["headline"]["spawning_biomass_t"]
    if mode.root is None or not np.allclose(np.asarray(now_t)[: len(was_t)], was_t, _SAME_BIOMASS):
        raise NoMode(
            f"The estimates of {assessment.label} are not an optimum of its model, so nothing can "
            "be drawn around them. Fit it again."
        )
    return mode
