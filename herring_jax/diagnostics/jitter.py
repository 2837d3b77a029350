"""Refits from shaken starts, to look for a better optimum."""

from functools import partial

import numpy as np
import pandas as pd

from herring_jax.assessment.solve import default_start
from herring_jax.diagnostics.refits import Base, Job, Refit, Tables
from herring_jax.model.layout import element_names

SAME_OBJECTIVE = 0.01


def jobs(base: Base, count: int, sd: float) -> list[Job]:
    """Jitter 0 is the fit itself."""
    if not count:
        return []
    start = default_start(base.task)
    return [partial(_jitter, base, number, start, sd) for number in range(count + 1)]


def _jitter(base: Base, number: int, start: np.ndarray, sd: float) -> Tables:
    problem, refit = base.fit.problem, base.fit
    free = np.asarray(problem.parameters.is_free)
    if number:
        start = free * (start + sd * base.random("jitter", number).standard_normal(len(start)))
        refit = Refit.solve(problem, start, base.seed)
    change = refit.objective - base.fit.objective
    row = {
        "jitter": number,
        "converged": refit.converged,
        "outcome": _outcome(refit, change, base.fit.converged),
        "objective": refit.objective,
        "change": change,
        "max_gradient": float(refit.optimum.max_gradient),
    }
    working = refit.described["working"]["value"]
    names = np.array(element_names(problem.parameters, base.task.stock, base.task.model))
    parameters = {
        "jitter": number,
        "parameter": names[free],
        "estimate": problem.parameters.natural(working)[free],
    }
    return {
        "jitters": pd.DataFrame([row | refit.key_results()]),
        "jitter_parameters": pd.DataFrame(parameters),
    }


def _outcome(refit: Refit, change: float, base_converged: bool) -> str:
    if not refit.converged:
        return "failed"
    if change > SAME_OBJECTIVE:
        return "worse"
    return "same" if base_converged and change >= -SAME_OBJECTIVE else "better"


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """How many jitters ended where, and the lowest objective of those that converged."""
    jitters = rows[rows["jitter"] > 0]
    counts = {
        o: int((jitters["outcome"] == o).sum()) for o in ("same", "better", "worse", "failed")
    }
    best = jitters.loc[jitters["converged"], "change"].min()
    return pd.DataFrame([{"jitters": len(jitters), **counts, "best_change": best}])
