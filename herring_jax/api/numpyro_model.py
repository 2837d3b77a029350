"""The objective as a numpyro model, for users' own samplers and added terms."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array
from numpyro.distributions import ImproperUniform, constraints

from herring_jax.api.named_objective import one_task
from herring_jax.api.sample import check_proper
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.model.library import ModelLike
from herring_jax.model.quantities import DIMS, headline


class NumpyroModel:
    """Call it as a numpyro model. It has the density that `sample` draws from.

    Each parameter has a sample site NAME_raw, which holds its free elements on an unbounded scale.
    The call returns parameters and derived quantities by name, and records them as deterministic
    sites; so a model of your own can call it and add a term.
    """

    def __init__(self, task: Task) -> None:
        self._task, parameters = task, task.problem.parameters
        places = {
            f"{slot.name}_raw": slot.offset + np.flatnonzero(parameters.is_free[slot.span])
            for slot in parameters.slots
        }
        self._sites = {name: at for name, at in places.items() if at.size}

    def __call__(self) -> dict[str, Array]:
        problem, n_years = self._task.problem.for_sampling(), len(self._task.stock.years)
        raw = [
            numpyro.sample(name, ImproperUniform(constraints.real_vector, (), at.shape))
            for name, at in self._sites.items()
        ]
        free = np.concatenate(list(self._sites.values()))
        x = jnp.zeros(len(problem.parameters.initial)).at[free].set(jnp.concatenate(raw))  # type: ignore[arg-type]
        numpyro.factor("log_density", -problem.objective(x))

        population = problem.population(x)
        yearly = {slot.name: slot.is_yearly for slot in problem.parameters.slots}
        named = headline(problem, population) | population.values
        for name, value in named.items():
            by_year = yearly.get(name, "year" in DIMS.get(name, ()))
            named[name] = numpyro.deterministic(name, value[..., :n_years] if by_year else value)  # type: ignore[assignment]
        return named

    def init_strategy(self) -> Callable[..., Any]:
        """A start at the maximum-likelihood fit, for `NUTS(model, init_strategy=...)`."""
        x = solve_task(self._task).x
        return numpyro.infer.init_to_value(values={name: x[at] for name, at in self._sites.items()})


def numpyro_model(stock: Any, model: ModelLike) -> NumpyroModel:
    """A stock's model for numpyro, to use with a sampler of your own or to add terms to.

    Args:
        stock: One stock, or anything that `load` reads as one.
        model: A name, a TOML path or a `Model`.

    Returns:
        A function that numpyro takes as a model. Its `init_strategy()` starts at the mode.
    """
    task = one_task(stock, model, "A numpyro model")
    check_proper(task)
    return NumpyroModel(task)
