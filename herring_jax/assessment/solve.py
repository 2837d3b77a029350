"""From a default start to a checked optimum, for any number of stocks and models."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Array

from herring_jax.assessment.francis_weights import reweighted
from herring_jax.assessment.record import Assessment, Packed
from herring_jax.assessment.same_equations import check_unchanged
from herring_jax.data.stock import Stock
from herring_jax.execution.machine import threads_for
from herring_jax.execution.parallel_work import Batching, in_threads, uses_vmap
from herring_jax.inference import scales
from herring_jax.inference.optimum.joint_mode import Optimum, minimise
from herring_jax.inference.refit import Solved, refit
from herring_jax.inference.search import best_of_starts, retry, solve_from, stacked_attempts
from herring_jax.model.completion import completed
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model

_LOOSE_EXPLOITATION = {
    "exploitation": {"prior": {"distribution": "logit-normal", "median": 0.1, "sd": 1.5}},
    "fishing_deviations": {"prior": {"distribution": "normal", "mean": 0.0, "sd": 1.5}},
}


class Task(Packed):
    """One stock and one model, ready to be fitted."""

    @classmethod
    def build(cls, stock: Stock, model: Model, n_years: int = 0) -> "Task":
        """Tasks with the same `n_years` share a compilation, whatever their own years.

        The task's model is the one given, with what the data imply written in.
        """
        model = completed(model, stock)
        if model.ages.reweight:
            model = reweighted(stock, model, n_years, solve_task)
        return cls(stock, model, Problem.build(stock, model, n_years))

    @classmethod
    def of(cls, assessment: Assessment, n_years: int = 0) -> "Task":
        """The task behind earlier estimates or draws, exactly as it was."""
        model = completed(assessment.model, assessment.stock)
        problem = Problem.build(assessment.stock, model, n_years)
        check_unchanged(assessment, model, problem)
        return cls(assessment.stock, model, problem)


def default_start(task: Packed) -> np.ndarray:
    """Where a fit begins.

    Exact catch fails from a rough start, because early fisheries took nearly all the fish. It
    begins at the optimum of the same model with estimated exploitation.
    """
    if not task.model.catch.exact:
        return task.problem.start()
    changes: dict[str, object] = {"catch.exact": False}
    for name, table in _LOOSE_EXPLOITATION.items():
        if name not in task.model.parameters:
            changes[f"parameters.{name}"] = table
    loose = Problem.build(
        task.stock, task.model.replace(changes), len(task.problem.observed.is_year)
    )
    loose = loose.holding(loose.is_outer, loose.start())
    return carry_over(loose, minimise(loose, loose.start()).x, task.problem)


def carry_over(source: Problem, x: Array | np.ndarray, target: Problem) -> np.ndarray:
    """A start for `target` from a point of `source`, which has the same stock and first year."""
    known = source.parameters
    working = np.array(target.parameters.initial)
    found, head = np.array(x), slice(len(known.lower))
    found[head] = scales.soft_clip(found[head], np.asarray(known.lower), np.asarray(known.upper))[0]  # type: ignore[arg-type]
    found = np.where(known.is_free, found, known.initial)
    estimated = np.asarray(known.is_free) | np.asarray(known.is_marginal)  # Perhaps held since.
    slots = {slot.name: slot for slot in known.slots}
    for slot in target.parameters.slots:
        if slot.name in slots and slots[slot.name].shape == slot.shape:
            at = slots[slot.name].span
            working[slot.span] = np.where(estimated[at], found[at], working[slot.span])
    return target.parameters.coordinates(working)


def solve_again(problem: Problem, last: Solved, seed: int = 0) -> Solved:
    """The warm refit of a problem from `last`, which has the same stock and first year."""
    return refit(problem, carry_over(last.target, last.x, problem), last, seed)


def solve_all(
    tasks: Sequence[Task], *, seed: int = 0, batching: Batching = "auto"
) -> Iterator[Optimum]:
    """Solve each task as `solve_task` does, in order.

    A failure comes back as an unconverged `Optimum`, and does not disturb the others.
    """
    if not uses_vmap(batching):
        return in_threads(
            lambda task: solve_task(task, seed), tasks, threads=threads_for(len(tasks), spare=1)
        )
    attempts = [(task.problem, default_start(task)) for task in tasks]
    return (
        best_of_starts(problem, retry(problem, start, first, seed), seed)
        for (problem, start), first in zip(attempts, stacked_attempts(attempts), strict=True)
    )


def solve_task(task: Packed, seed: int = 0) -> Optimum:
    """Solve one task from its default start, with retries, and then from a few other starts."""
    return best_of_starts(task.problem, solve_from(task.problem, default_start(task), seed), seed)
