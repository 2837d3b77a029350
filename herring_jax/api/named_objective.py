"""`objective`: a herring model as a log density of named parameters."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.assessment.solve import Task, default_start
from herring_jax.data.load import load
from herring_jax.errors import InputError
from herring_jax.model.layout import element_names
from herring_jax.model.library import ModelLike, load_model
from herring_jax.model.parameters import Slot
from herring_jax.model.quantities import DIMS, details, headline

Named = Mapping[str, Any]


class LogDensity:
    """Call it with a dictionary like `start`. It works under `jax.grad`, `jax.vmap` and `jax.jit`.

    Each entry holds the free elements of one parameter on an unbounded scale, which its name
    gives: `log_natural_mortality`, `logit_steepness`, `selectivity_a50`. It also unpacks, as
    `log_density, start = hj.objective(stock, model)`.
    """

    def __init__(self, task: Task, *, posterior: bool = False) -> None:
        self._task, parameters = task, task.problem.parameters
        self._problem = task.problem.for_sampling() if posterior else task.problem
        free = {s: s.offset + np.flatnonzero(parameters.is_free[s.span]) for s in parameters.slots}
        self._places = {slot: at for slot, at in free.items() if at.size}

    def __call__(self, p: Named) -> Array:
        """The log density with all its constants: at a fit, minus the fit's `objective`."""
        return sum(self.terms(p).values(), jnp.zeros(()))

    def __iter__(self) -> Iterator[Any]:
        return iter((self, self.start))

    @property
    def log_density(self) -> "LogDensity":
        return self

    @property
    def start(self) -> dict[str, np.ndarray]:
        """Where a fit begins."""
        return self._named(default_start(self._task))

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """The name of each element, as in parameters.csv."""
        task = self._task
        return self._named(np.array(element_names(task.problem.parameters, task.stock, task.model)))

    def terms(self, p: Named) -> dict[str, Array]:
        """The log density by term."""
        terms = self._problem.objective_terms(self._coordinates(p))
        return {name: -value for name, value in terms.items()}

    def quantities(self, p: Named) -> dict[str, Array]:
        """Biomass, numbers at age, forecasts and the parameters in their own units, by name."""
        problem, n_years = self._problem, len(self._task.stock.years)
        population = problem.population(self._coordinates(p))
        found = details(problem, population) | headline(problem, population) | population.values
        dims = DIMS | {slot.name: slot.kind.dims for slot in problem.parameters.slots}
        return {k: v[..., :n_years] if "year" in dims.get(k, ()) else v for k, v in found.items()}

    def _named(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {_key(s): x[at] if s.shape else x[at].reshape(()) for s, at in self._places.items()}

    def _coordinates(self, p: Named) -> Array:
        for slot, at in self._places.items():
            if _key(slot) not in p or jnp.size(p[_key(slot)]) != at.size:
                raise InputError(
                    f"The parameters need {_key(slot)}, with {at.size} values. Begin with `.start`."
                )
        free = jnp.concatenate([jnp.ravel(p[_key(slot)]) for slot in self._places])
        places = np.concatenate(list(self._places.values()))
        return jnp.zeros(len(self._problem.is_free)).at[places].set(free)


def _key(slot: Slot) -> str:
    lower, upper = np.isfinite(slot.range)
    return ("logit_" if upper else "log_" if lower else "") + slot.name


def one_task(stock: Any, model: ModelLike, what: str) -> Task:
    stocks = load(stock)
    if len(stocks) != 1:
        raise InputError(f'{what} is for one stock. Pass one, such as stocks["SOG"].')
    return Task.build(stocks[0], load_model(model))


def objective(stock: Any, model: ModelLike, *, posterior: bool = False) -> LogDensity:
    """One stock's model as a log density of named parameters, for `estimate` or your own code.

    Args:
        stock: One stock, or anything that `load` reads as one.
        model: A name, a TOML path or a `Model`.
        posterior: Add the Jacobians of bounds and priors, as a sampler needs. Without them, the
            maximum is the fit that `fit` finds.
    """
    return LogDensity(one_task(stock, model, "An objective"), posterior=posterior)
