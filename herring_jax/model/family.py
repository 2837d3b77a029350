"""What differs between the families of models: EASM, NASM and iSCAM.

A family must give its season and its fishing rates. The other methods let it depart from what
the families share, and by default change nothing.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from jaxtyping import Array, Bool, Float

if TYPE_CHECKING:
    from herring_jax.data.stock import Stock
    from herring_jax.dynamics.season import Season
    from herring_jax.inference.check import Check
    from herring_jax.model.catalogue import Kind
    from herring_jax.model.observations import Observations
    from herring_jax.model.parameters import Values
    from herring_jax.model.population import Population, Unfished
    from herring_jax.model.problem import Problem
    from herring_jax.model.spec import Model
    from herring_jax.model.structure import Settings, Structure
    from herring_jax.model.terms import Term

MOST_TAKEN = 0.99
"""The largest share of fully selected fish, or of the spawners left, that a catch can take."""


class Family:
    rate: ClassVar[str] = ""
    """The parameter for each fleet's usual fishing rate, if there is one."""
    catch_iterations: ClassVar[int] = 1
    """How often the rates that take a catch are worked out again, from below."""
    process_parameters: ClassVar[dict[str, str]] = {
        "recruitment": "recruits",
        "mortality": "yearly_mortality",
    }
    """The parameter that each process gives a density to."""

    # The model file.

    def faults(self, model: "Model") -> Iterator[str]:
        """The options that this family lacks, or needs."""
        raise NotImplementedError

    def kinds(
        self, model: "Model", shared: dict[str, "Kind"], every: bool = False
    ) -> dict[str, "Kind"]:
        """The parameters, given the shared ones; with `every`, those of its other options too."""
        return shared

    def adapted(self, model: "Model", stock: "Stock") -> "Model":
        """The model with the settings that came with the stock's data."""
        return model

    def checks(self, stock: "Stock", model: "Model") -> list["Check"]:
        """Lines for the checklist of an adapted model."""
        return []

    # Packing a stock.

    def own_settings(self, model: "Model") -> Any:
        """A tree of numbers, for `Settings.own`."""
        return None

    def observed(self, stock: "Stock", model: "Model", observed: "Observations") -> "Observations":
        return observed

    def usual_mortality(self, model: "Model") -> float:
        """The M from which other starts are worked out."""
        value = model.parameters["natural_mortality"].value
        assert isinstance(value, float)
        return value

    def starts(
        self, model: "Model", observed: "Observations", shared: dict[str, Any]
    ) -> dict[str, Any]:
        """Rough values for the parameters that a model file leaves without one."""
        return shared

    def in_use(self, name: str, observed: "Observations") -> np.ndarray | None:
        """By fleet, the elements of a parameter that the data bear on; None for the shared rule."""
        return None

    def packed(self, model: "Model", problem: "Problem") -> "Problem":
        return problem

    def computed(self, observed: "Observations") -> Mapping[str, Any]:
        """By parameter, the elements that are worked out from the others."""
        return {}

    def is_vague(self, problem: "Problem") -> np.ndarray:
        """The free elements that are known to have huge errors, and to do no harm by it."""
        return np.zeros(len(problem.is_free), bool)

    # The equations.

    def derived(self, settings: "Settings", observed: "Observations", values: "Values") -> "Values":
        """The values, with those that the shared equations read and that are not parameters."""
        return values

    def fishing(self, values: "Values", observed: "Observations", fleets: slice) -> Array:
        """The estimated rate of each fleet in each year."""
        raise NotImplementedError

    def season(
        self,
        settings: "Settings",
        natural_mortality: Float[Array, "#age #year"],
        fishing: Float[Array, "fleet year"],
        selectivity: Sequence[Float[Array, "#age #year"]],
        availability: Float[Array, "age year"],
        maturity: Float[Array, "age #year"],
    ) -> "Season":
        raise NotImplementedError

    def limited(self, fishing: Float[Array, " fleet"]) -> Float[Array, " fleet"]:
        """The rates that a projected catch may have, given those that it needs."""
        raise NotImplementedError

    def unfished(
        self, settings: "Settings", observed: "Observations", maturity: Array, shared: "Unfished"
    ) -> "Unfished":
        return shared

    def initial_numbers(self, values: "Values", natural_mortality: Array, shared: Array) -> Array:
        return shared

    def completed(
        self,
        structure: "Structure",
        settings: "Settings",
        observed: "Observations",
        population: "Population",
    ) -> "Population":
        """The population, with the values that follow from its fit to the data."""
        return population

    def for_guide(self, observed: "Observations", population: "Population") -> "Population":
        """The population from which Fisher's matrix is found, by differences of the gradient."""
        return population

    def terms(
        self, problem: "Problem", population: "Population", shared: dict[str, "Term"]
    ) -> dict[str, "Term"]:
        return shared

    # Projections. `Conditions`, `State` and `Noise` are those of advice/projection.py.

    def recent(self, observed: "Observations", shared: Bool[Array, " year"]) -> Array:
        """The years whose conditions stand for the future."""
        return shared

    def for_risk(self, settings: "Settings") -> "Settings":
        """The settings under which catches are projected for a table of risk or status."""
        return settings

    def conditions(self, problem: "Problem", years: Bool[Array, " year"], shared: Any) -> Any:
        return shared

    def own_state(self, problem: "Problem", population: "Population") -> Any:
        """A tree of numbers, for `State.own`."""
        return None

    def before_step(self, conditions: Any, state: Any, noise: Any) -> tuple[Any, Any]:
        """The conditions and the state with which a projected year begins."""
        return conditions, state

    # Results.

    def details(self, problem: "Problem", population: "Population") -> dict[str, Array]:
        """Further numbers for the estimates."""
        return {}

    def sources(self, problem: "Problem", population: "Population") -> dict[str, Array]:
        """What `listed_terms` needs beyond the terms' totals."""
        return {}

    def listed_terms(
        self, stock: "Stock", model: "Model", described: Mapping[str, Any]
    ) -> dict[str, float]:
        """The rows of objective.csv, from what `describe` gives."""
        terms = {name: float(value) for name, value in described["terms"].items()}
        return {name: value for name, value in terms.items() if value != 0 or "prior" not in name}


def completed(model: "Model", stock: "Stock") -> "Model":
    """The model with all that the stock's files and data add to it."""
    from herring_jax.model.adapting import adapted

    return adapted(family_of(model.family).adapted(model, stock), stock)


@cache
def family_of(name: str) -> Family:
    # Each family builds on the shared modules, which in turn ask it for its parts.
    if name == "iscam":
        from herring_jax.model.iscam.iscam_family import Iscam

        return Iscam()
    from herring_jax.model.report_families import Easm, Nasm

    return {"easm": Easm, "nasm": Nasm}[name]()
