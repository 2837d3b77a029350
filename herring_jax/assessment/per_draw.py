"""What is computed for each draw: quantities, log likelihoods, and predictions of the data."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.execution.compiler import compiled, preparation
from herring_jax.model.components.age_likelihoods import AgeLikelihood
from herring_jax.model.problem import Problem
from herring_jax.model.quantities import details, headline

Points = Float[Array, "draw parameter"]

_CHUNK = 100


def for_each(function: Callable[..., Any], problem: Problem, *arrays: np.ndarray) -> Any:
    """Apply a function below to any number of draws, in chunks of one compiled size."""
    count, problem = len(arrays[0]), jax.device_put(problem)
    chunks = []
    for first in range(0, count, _CHUNK):
        rows = np.minimum(np.arange(first, first + _CHUNK), count - 1)
        chunks.append(jax.device_get(function(problem, *(array[rows] for array in arrays))))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *chunks)


def preparations(problem: Problem) -> list[Callable[[], object]]:
    """The jobs of compiling the functions below."""
    points, seeds = np.zeros((_CHUNK, len(problem.is_free))), np.zeros((_CHUNK, 2), np.uint32)
    return [
        preparation(quantities, problem, points),
        preparation(_predictions, problem, points, seeds),
    ]


@compiled
def quantities(problem: Problem, points: Points) -> dict[str, Any]:
    """`headline` quantities, `working` values, and each observation's `log_likelihood`."""

    def data_terms(x: Array) -> dict[str, Any]:
        terms = problem.terms(problem.population(x))
        return {name: terms[name] for name in ("ages", "catch", "index")}

    constants = {name: term.constant() for name, term in data_terms(points[0]).items()}

    def one(x: Array) -> dict[str, Any]:
        return {
            "headline": headline(problem, problem.population(x)),
            "working": problem.working(x),
            "log_likelihood": {n: t.kernel() + constants[n] for n, t in data_terms(x).items()},
        }

    return jax.lax.map(one, points)


def predict(problem: Problem, points: np.ndarray, random: np.random.Generator) -> dict[str, Any]:
    """The `details` of the reconstruction, and `simulated` data."""
    seeds = random.integers(2**32, size=(len(points), 2), dtype=np.uint32)
    found = for_each(_predictions, problem, points, seeds)
    if _has_plain_samples(problem):
        sizes = np.asarray(problem.observed.sample_size)
        found["simulated"]["ages"] = _counted(found["details"]["ages_predicted"], sizes, random)
    return found


def _has_plain_samples(problem: Problem) -> bool:
    """Multinomial ones. JAX takes longer to compile and draw those than all the rest."""
    return all(type(part).draw is AgeLikelihood.draw for part in problem.structure.parts.ages)


def _counted(chances: np.ndarray, sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The proportions in samples of whole fish, as (draw, fleet, age, year)."""
    chances, fish = np.moveaxis(chances, 2, -1), np.maximum(sizes.round(), 1).astype(int)
    is_known = (chances >= 0).all(axis=-1, keepdims=True)
    chances = np.where(is_known, chances, 1.0)
    # Those of a sample with its own plus group add up to a little over one.
    counts = random.multinomial(fish, chances / chances.sum(axis=-1, keepdims=True))
    return np.moveaxis(np.where(is_known, counts / fish[..., None], np.nan), -1, 2)


@compiled
def _predictions(problem: Problem, points: Points, seeds: Array) -> dict[str, Any]:
    def one(draw: tuple[Array, Array]) -> dict[str, Any]:
        x, seed = draw
        new = problem.simulate(x, jax.random.wrap_key_data(seed, impl="threefry2x32")).observed
        simulated = {"catch": jnp.exp(new.log_catch), "index": jnp.exp(new.log_index)}
        simulated |= {} if _has_plain_samples(problem) else {"ages": new.proportions}
        return {"details": details(problem, problem.population(x)), "simulated": simulated}

    return jax.lax.map(one, (points, seeds))
