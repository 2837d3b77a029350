"""What is computed for each draw: quantities, log likelihoods, and predictions of the data."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.execution.compiling import compiled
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


@compiled
def predictions(problem: Problem, points: Points, seeds: Array) -> dict[str, Any]:
    """The `details` of the reconstruction, and `simulated` data."""

    def one(draw: tuple[Array, Array]) -> dict[str, Any]:
        x, seed = draw
        new = problem.simulate(x, jax.random.wrap_key_data(seed, impl="threefry2x32")).observed
        simulated = {
            "ages": new.proportions,
            "catch": jnp.exp(new.log_catch),
            "index": jnp.exp(new.log_index),
        }
        return {"details": details(problem, problem.population(x)), "simulated": simulated}

    return jax.lax.map(one, (points, seeds))
