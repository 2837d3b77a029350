"""Draws from a model's prior, for prior predictive checks and for calibration."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from herring_jax.assessment.per_draw import Points, for_each
from herring_jax.execution.compiler import compiled
from herring_jax.inference import scales
from herring_jax.model import priors
from herring_jax.model.components.yearly_processes import Independent
from herring_jax.model.parameters import Slot
from herring_jax.model.problem import Problem
from herring_jax.model.terms import process_terms


def draw_prior(problem: Problem, count: int, random: np.random.Generator) -> np.ndarray:
    """Coordinates (draw, parameter). Every free parameter must have a proper prior."""
    parameters = problem.parameters
    size, (lower, upper) = len(parameters.initial), parameters.bounds()

    working = np.tile(parameters.initial, (count, 1))
    for slot in parameters.slots:
        at = np.arange(size)[slot.span][np.asarray(parameters.is_free[slot.span])]
        if not slot.kind.process:
            shares = random.uniform(size=(count, len(at)))
            a, b = (np.asarray(each)[at] for each in (parameters.prior_a, parameters.prior_b))
            working[:, at] = _quantile(slot, a, b, lower[at], upper[at], shares)
    working = for_each(_run_processes, problem, working, random.standard_normal((count, size)))
    return parameters.coordinates(working)


@np.errstate(all="ignore")
def _quantile(
    slot: Slot, a: np.ndarray, b: np.ndarray, lower: np.ndarray, upper: np.ndarray, p: np.ndarray
) -> np.ndarray:
    """Working values at probabilities `p` of the prior, cut to the bounds."""

    def normal(ends: np.ndarray) -> np.ndarray:
        return a + special.ndtri(between(special.ndtr((ends - a) * b))) / b

    def between(ends: np.ndarray) -> np.ndarray:
        return ends[0] + p * (ends[1] - ends[0])

    if slot.prior == priors.WORKING_NORMAL:
        ends = np.stack([lower, upper])
        return np.where(b > 0, normal(ends), between(ends))
    ends = scales.to_natural(np.stack([lower, upper]), slot.range)
    floor, width = slot.range[0], slot.range[1] - slot.range[0]
    match slot.prior:
        case "normal":
            value = normal(ends)
        case "lognormal" | priors.VALUE_LOGNORMAL:
            value = np.exp(normal(np.log(ends)))
        case "flat-normal":
            grid = np.linspace(
                np.maximum(a - priors.FLAT_REACH, lower), np.minimum(a + 6 / b, upper), 300
            )
            below = np.exp(priors.log_density(slot.prior, grid, a, b, slot.range)).cumsum(axis=0)
            columns = [
                np.interp(*each) for each in zip((p * below[-1]).T, below.T, grid.T, strict=True)
            ]
            value = np.reshape(columns, p.shape[::-1]).T
        case "gamma":
            value = special.gammaincinv(a, between(special.gammainc(a, b * ends))) / b
        case "beta":
            shares = special.betainc(a, b, (ends - floor) / width)
            value = floor + width * special.betaincinv(a, b, between(shares))
        case _:
            value = between(ends)
    return scales.to_working(value, slot.range)


@compiled
def _run_processes(problem: Problem, points: Points, noise: Points) -> Points:
    """Set recruits and yearly M to their expectations plus noise.

    Each year's expectation depends only on earlier years, so as many passes as years settle all.
    """
    structure, parameters = problem.structure, problem.parameters
    parts = (structure, problem.settings, problem.observed)
    slots = {slot.kind.role: slot for slot in parameters.slots if slot.kind.process}
    processes = {
        type(structure.parts.recruitment),
        type(structure.parts.mortality or Independent()),
    }
    feeds_back = structure.has_curve or processes != {Independent}
    # A random walk must settle before it fixes the unfished state that recruitment depends on.
    passes = 2 * len(problem.observed.is_year) if feeds_back else 1

    def one(draw: tuple[Array, Array]) -> Array:
        def one_pass(_: int, working: Array) -> Array:
            terms = process_terms(
                *parts, problem.family.history(problem, parameters.values(working))
            )
            for name, term in terms.items():
                if name not in slots:
                    continue
                slot = slots[name]
                at = slot.span
                new = term.distribution.at(draw[1][at])
                if slot.range == scales.REAL:  # Deviations about some level, and not the logs.
                    new += working[at] - term.observed
                working = working.at[at].set(jnp.where(parameters.is_free[at], new, working[at]))
            return working

        return jax.lax.fori_loop(0, passes, one_pass, draw[0])

    return jax.lax.map(one, (points, noise))
