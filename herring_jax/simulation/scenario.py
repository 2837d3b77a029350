"""A scenario: how the simulated stock behaves and how it is observed. Defaults are Fu et al.'s."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

from pydantic import AfterValidator, Field, ValidationError, model_validator

from herring_jax import units
from herring_jax.errors import InputError
from herring_jax.files.raw_rows import read_toml
from herring_jax.model.file_errors import explain
from herring_jax.model.settings_tables import Number, Positive, Section, Share

_NAMED = Path(__file__).parent / "named_scenarios"
NAMED_SCENARIOS = tuple(sorted(path.stem for path in _NAMED.glob("*.toml")))


def _in_order(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError("the lower limit must come first")
    return limits


CV = Annotated[Number, Field(ge=0, le=3)]
ByYear = Positive | Annotated[dict[int, Positive], Field(min_length=1)]
"""One value, or values by the year from which each holds. The first also covers earlier years."""
ShareRange = Annotated[tuple[Share, Share], AfterValidator(_in_order)]
ByAge = Annotated[dict[int, Share | ShareRange], Field(min_length=1)]
"""A share, or the limits of a uniform yearly draw. Younger ages get 0, and all others 1."""


class Yearly(Section):
    """Drawn afresh each year: lognormal with a `mean` and a `cv`, or uniform over a `range`."""

    mean: ByYear | None = None
    cv: CV = 0.0
    range: Annotated[tuple[Positive, Positive], AfterValidator(_in_order)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.mean is None) == (self.range is None) or (self.range and self.cv):
            raise ValueError("give either a mean, with or without a cv, or a range")
        return self


class Recruitment(Section):
    """What is left out comes from the fitted stock."""

    cv: CV = 0.5
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.3
    ricker_alpha: Positive | None = None
    ricker_beta: Positive | None = None
    initial: Positive | None = None
    initial_cv: CV = 0.2


class Observation(Section):
    index_cv: CV = 0.2
    catch_cv: CV = 0.2
    ages_cv: CV = 0.2
    number_aged: Positive = 200.0


class Scenario(Section):
    name: Annotated[str, Field(min_length=1)]
    description: str = ""
    q: Yearly = Yearly(mean=1.0)
    natural_mortality: Yearly = Yearly(mean=0.4, cv=0.2)
    fishing_factor: ByYear = 1.0
    availability: ByAge = Field({2: (0.0, 0.2), 3: (0.5, 1.0)})
    maturity: ByAge = Field({2: 0.03, 3: (0.6, 1.0)})
    recruitment: Recruitment = Recruitment()
    observation: Observation = Observation()

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)


ScenarioLike: TypeAlias = int | str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """From one of the report's numbers, a TOML file, or the same tables as a dictionary."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        source, tables = f"scenario {scenario.get('name', '')}".strip(), dict(scenario)
    else:
        source = str(scenario)
        path = _NAMED / f"{source}.toml" if source in NAMED_SCENARIOS else Path(source)
        if not path.is_file():
            raise InputError(
                f"Scenario {source} is neither a file nor one of {', '.join(NAMED_SCENARIOS)}."
            )
        tables = {"name": path.stem} | read_toml(path)
    try:
        checked = Scenario.model_validate(tables)
    except ValidationError as error:
        faults = "".join(f"\n  {fault}" for fault in explain(error, Scenario, tables))
        raise InputError(f"{source}:{faults}") from None
    measures = {"q": units.CATCHABILITY, "natural_mortality": units.MORTALITY}
    for key, measure in measures.items():
        yearly = getattr(checked, key)
        means = yearly.mean.values() if isinstance(yearly.mean, dict) else [yearly.mean]
        for value in yearly.range or means:
            measure.read(value, f"{source}: {key}")
    factor = checked.fishing_factor
    for value in factor.values() if isinstance(factor, dict) else [factor]:
        units.FACTOR.read(value, f"{source}: fishing_factor")
    units.FISH.read(checked.recruitment.initial or 0, f"{source}: recruitment.initial")
    return checked


def load_scenarios(scenarios: ScenarioLike | Iterable[ScenarioLike]) -> list[Scenario]:
    """One or several. A repeat is dropped; two different scenarios may not share a name."""
    is_one = isinstance(scenarios, str | Mapping | Scenario) or not isinstance(scenarios, Iterable)
    several: Any = [scenarios] if is_one else scenarios
    by_name: dict[str, Scenario] = {}
    for scenario in map(load_scenario, several):
        if by_name.setdefault(scenario.name, scenario) != scenario:
            raise InputError(
                f"Two different scenarios are both called {scenario.name}. Rename one file, or "
                'give one a name = "..." of its own.'
            )
    if not by_name:
        raise InputError(f"No scenario was given. Name one of {', '.join(NAMED_SCENARIOS)}.")
    return list(by_name.values())
