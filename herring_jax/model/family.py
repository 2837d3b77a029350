"""A family of models: a stock's unfished state, and one step from a year to the next.

The fit, the forecast, projections, reference points and the closed loop all take that step.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from jaxtyping import Array, Float

from herring_jax.data.stock import Stock
from herring_jax.inference.check import Check
from herring_jax.model.components.base import Component, Own
from herring_jax.model.layout import lay_out
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Kind, Values
from herring_jax.model.parts import surveys_of
from herring_jax.model.population import Inputs, Population, Rates, Year
from herring_jax.model.reconstruction import reconstruct
from herring_jax.model.settings_tables import Section
from herring_jax.model.starting_values import starting_values
from herring_jax.model.structure import Settings, Structure
from herring_jax.model.tables import Tables, component
from herring_jax.model.terms import Term


class Program:
    """Another assessment program, whose files a family reads and whose tables it imitates."""

    def complete(self, model: Any, stock: Stock) -> Any:
        """The model with the settings that came in the stock's own files."""
        return model

    def checks(self, model: Any, stock: Stock) -> list[Check]:
        """Lines for the checklist of a completed model."""
        return []

    def listed_terms(
        self, model: Any, stock: Stock, described: Mapping[str, Any]
    ) -> dict[str, float]:
        """The rows of objective.csv, from what `problem.describe` gives."""
        terms = {name: float(value) for name, value in described["terms"].items()}
        return {name: value for name, value in terms.items() if value != 0 or "prior" not in name}

    def before_projected_year(self, conditions: Any, state: Any, noise: Any) -> tuple[Any, Any]:
        """The `Conditions` and `State` of advice/projection.py, as the program would alter them."""
        return conditions, state


class Family(Component):
    """The dynamics of a stock. Subclass this and write `unfished` and `step`.

    Recruitment, natural mortality, the surveys and their likelihoods come from the model file, as
    for any model. The family says what happens to the fish. Its state is whatever it needs to
    carry from one year to the next, not counting the new year's recruits: an array, or a tuple or
    dictionary of arrays. In each method, `p` holds the parameter values as attributes: those that
    the class declares, and the model's others, such as `p.recruitment_sd`.
    """

    has_ages: ClassVar[bool] = False
    """Whether the state is numbers at age. If not, age samples are passed over."""
    fishing_parameter: ClassVar[str | None] = None
    """The parameter behind estimated fishing rates. With none, each catch is taken exactly."""
    options: ClassVar[tuple[str, ...]] = ()
    """Those of the model file's options that only some families have; see `checks`."""
    table: ClassVar[type[Section] | None] = None
    """A built-in family's own table in the model file, which has the family's name."""
    program: ClassVar[Program] = Program()

    def unfished(self, p: Own, rates: Rates) -> Any:
        """The state that stays the same under these rates, with no fishing.

        Args:
            p: The parameter values.
            rates: Those of an average year, with unfished recruitment.

        Returns:
            The state, in whatever form `step` takes it.
        """
        raise NotImplementedError

    def first_state(self, p: Own, usual: Rates, first: Rates) -> Any:
        """The state as the data begin. By default the stock is then unfished.

        Args:
            p: The parameter values.
            usual: The rates of an average year, with unfished recruitment.
            first: The rates of the first year.
        """
        return self.unfished(p, usual)

    def step(
        self, p: Own, state: Any, rates: Rates, catch_t: Float[Array, " fleet"]
    ) -> tuple[Any, Year]:
        """One year: recruits join, fish die, the catch is taken and the rest spawn.

        Args:
            p: The parameter values.
            state: The stock as the year begins, before its recruits join.
            rates: This year's recruits, natural mortality, weights and so on.
            catch_t: Each fleet's catch, in tonnes. It may be more than the stock can give.

        Returns:
            The state as the next year begins, and a `Year` that says what happened.
        """
        raise NotImplementedError

    def terms(
        self, inputs: Inputs, population: Population, shared: dict[str, Term]
    ) -> dict[str, Term]:
        """The terms of the log density by name. Override it to add to the `shared` ones.

        Args:
            inputs, population: The data and settings, and the stock in every year.
            shared: The terms `ages`, `catch`, `index`, `recruitment` and perhaps `mortality`.
        """
        return shared

    def faults(self, model: Tables) -> Iterator[str]:
        """A line for each fault that this family finds in a model file, starting with its key."""
        for name, survey in surveys_of(model).items():
            is_whole = survey.measures.endswith("-biomass") and not (survey.ages or survey.sex)
            if not (self.has_ages or is_whole):
                yield (
                    f"surveys.{name} needs a family with ages. Make it measure all of the "
                    '"spawning-biomass" or "prefishery-biomass", or leave it out under [index].'
                )

    def declare(self, model: Tables, shared: dict[str, Kind]) -> dict[str, Kind]:
        """The model's parameters, given those that its options and components call for."""
        return shared

    def pack(
        self,
        stock: Stock,
        model: Tables,
        kinds: dict[str, Kind],
        packed: tuple[Structure, Settings, Observations],
    ) -> Inputs:
        """The arrays that the equations read, with the parameters laid out for this stock."""
        observed = packed[2]
        unused = [
            n for n, kind in kinds.items() if kind.role == "selectivity" and not self.has_ages
        ]
        starts = starting_values(stock, model, observed, kinds)
        informed = dict.fromkeys(unused, False)
        return Inputs(*packed, lay_out(stock, model, observed, kinds, starts, informed))

    def history(self, inputs: Inputs, values: Values) -> Population:
        """The stock in every year of the data, at these parameter values."""
        return reconstruct(inputs, values)


def family_of(model: Tables) -> Family:
    """The model's family. Raises `KeyError` for an unknown name."""
    return component(model, model.family, Family)
