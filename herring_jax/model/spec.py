"""The specification of a model: what a TOML model file says, checked."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from herring_jax.errors import InputError
from herring_jax.model.messages import explain

AgeLikelihoodName = Literal[
    "multinomial",
    "lognormal",
    "robust-normal",
    "dirichlet",
    "dirichlet-multinomial",
    "logistic-normal",
    "logistic-normal-ar1",
]
LogScaleLikelihoodName = Literal["lognormal", "student-t"]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Age = Annotated[int, Field(strict=True, ge=1)]
Flag = Annotated[bool, Field(strict=True)]

PRIOR_ARGUMENTS = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd"),
    "logit-normal": ("median", "sd"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "uniform": (),
    "none": (),
}


class Section(BaseModel):
    """A table of the model file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Prior(Section):
    distribution: Literal["normal", "lognormal", "logit-normal", "gamma", "beta", "uniform", "none"]
    mean: Number | dict[str, Number] | None = None
    median: Number | dict[str, Number] | None = None
    sd: Positive | dict[str, Positive] | None = None

    @model_validator(mode="after")
    def _has_its_arguments(self) -> Self:
        wanted = PRIOR_ARGUMENTS[self.distribution]
        given = tuple(name for name in ("mean", "median", "sd") if getattr(self, name) is not None)
        if given != wanted:
            raise ValueError(
                f"a {self.distribution} prior takes {' and '.join(wanted) or 'no arguments'}, "
                f"but has {' and '.join(given) or 'none'}"
            )
        return self


class Parameter(Section):
    """One parameter, or one per fleet, survey, age or year. Tables give values by those labels."""

    value: Number | dict[str, Number] | None = None
    fixed: Flag | list[str | int] = False
    bounds: tuple[Number, Number] | None = None
    prior: Prior | None = None

    @field_validator("bounds")
    @classmethod
    def _in_order(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds and bounds[0] >= bounds[1]:
            raise ValueError("the lower bound must come first and be less than the upper")
        return bounds


class Fleet(Section):
    selectivity: Literal["flat", "weight", "age", "logistic", "asymmetric", "domed"]
    mortality_share: Annotated[Number, Field(gt=0, le=1)] | None = None
    full_from_age: Age | None = None

    @model_validator(mode="after")
    def _free_ages_have_an_end(self) -> Self:
        if self.selectivity == "age" and self.full_from_age is None:
            raise ValueError('selectivity = "age" needs full_from_age, such as 7')
        return self


class Population(Section):
    start: Literal["free", "unfished"]
    maturity: Annotated[dict[int, Share], Field(min_length=1)]

    @field_validator("maturity")
    @classmethod
    def _no_gaps(cls, maturity: dict[int, float]) -> dict[int, float]:
        if any(older != younger + 1 for younger, older in pairwise(sorted(maturity))):
            raise ValueError("list consecutive ages; younger fish get 0 and older fish 1")
        return maturity


class Availability(Section):
    form: Literal["logistic", "free"]
    full_from_age: Age = 7
    yearly_ages: tuple[Age, ...] = (2, 3)
    in_unsampled_years: Flag = True
    in_last_year: Flag = True


class Mortality(Section):
    by_year: Literal["constant", "independent", "random-walk", "density-dependent"] = "constant"
    by_age: Flag = False


class Recruitment(Section):
    curve: Literal["free", "ricker", "beverton-holt"] = "free"
    lag: Annotated[Age, Field(le=4)] | None = None
    bias_correction: Flag = True


class DataSource(Section):
    error_by_year: dict[str, Positive] = {}

    @field_validator("error_by_year")
    @classmethod
    def _keys_are_years(cls, factors: dict[str, float]) -> dict[str, float]:
        for years in factors:
            year_span(years)
        return factors


class Ages(DataSource):
    likelihood: AgeLikelihoodName | dict[str, AgeLikelihoodName] = "multinomial"
    sample_size: Literal["effective", "aged"] = "effective"
    sample_size_factor: Positive = 1.0
    sample_size_cap: Positive | None = None
    reference_sample_size: Positive = 200.0
    add_constant: Annotated[Positive, Field(le=0.1)] = 0.005
    pool_from_age: Age | None = None


class LogScaleSource(DataSource):
    likelihood: LogScaleLikelihoodName | dict[str, LogScaleLikelihoodName] = "lognormal"
    degrees_of_freedom: Annotated[Number, Field(ge=1)] = 4.0


class Index(LogScaleSource):
    use_weights: Flag = True
    one_q: Flag = False


class Catch(LogScaleSource):
    exact: Flag = False
    barrier_onset: Annotated[Positive, Field(lt=1)] = 0.9
    barrier_limit: Annotated[Positive, Field(lt=1)] = 0.99

    @model_validator(mode="after")
    def _barrier_in_order(self) -> Self:
        if self.barrier_onset >= self.barrier_limit:
            raise ValueError("barrier_onset must be less than barrier_limit")
        return self


class Forecast(Section):
    recruit_age: Age = 3
    recent_years: Age = 5


class Model(Section):
    """A model specification. Get one from `load_model`, and vary it with `replace`."""

    name: Annotated[str, Field(min_length=1)]
    format: Literal[1] = 1
    description: str = ""
    family: Literal["easm", "nasm"]
    population: Population
    fleets: Annotated[dict[str, Fleet], Field(min_length=1)]
    availability: Availability | None = None
    mortality: Mortality = Mortality()
    recruitment: Recruitment = Recruitment()
    ages: Ages = Ages()
    index: Index = Index()
    catch: Catch = Catch()
    forecast: Forecast = Forecast()
    parameters: dict[str, Parameter]
    source: Annotated[str, Field(exclude=True)] = ""
    """Where the model came from, for messages."""

    def __repr__(self) -> str:
        return f"Model({self.name!r}: {self.description})"

    __str__ = __repr__

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, defaults included. `from_dict` gives the model back."""
        return self.model_dump(mode="json", exclude_none=True)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], *, source: str = "") -> "Model":
        """Check a specification given as nested dictionaries."""
        from herring_jax.model.checks import faults

        source = source or f"model {tables.get('name', '')}"
        try:
            model = cls.model_validate({**tables, "source": source})
            found = faults(model)
        except ValidationError as error:
            found = explain(error, cls, tables)
        if found:
            raise InputError(f"{source}:" + "".join(f"\n  {fault}" for fault in found))
        return model

    def replace(self, changes: Mapping[str, Any] = {}, *, name: str | None = None) -> "Model":
        """A copy with some keys changed; None removes a key.

        >>> model.replace({"parameters.natural_mortality.value": 0.4,
        ...                "parameters.natural_mortality.fixed": True}, name="fixed-m")
        """
        tables: dict[str, Any] = self.to_dict() | {"name": name or self.name}
        source = f"model {tables['name']}"
        for key, value in changes.items():
            *parents, last = key.split(".")
            table = tables
            for parent in parents:
                table = table.setdefault(parent, {})
                if not isinstance(table, dict):
                    raise InputError(
                        f"{source}: cannot set {key}, because {parent} is one value and not a "
                        f"table. Set {parent} as a whole."
                    )
            if value is None:
                table.pop(last, None)
            else:
                table[last] = _with_text_keys(value)
        return Model.from_dict(tables, source=source)


def _with_text_keys(value: Any) -> Any:
    """Ages and years may be given as numbers in Python; in a model file every key is text."""
    if isinstance(value, Mapping):
        return {str(key): _with_text_keys(item) for key, item in value.items()}
    return value.item() if getattr(value, "shape", None) == () else value


def year_span(text: str) -> tuple[int, int]:
    """The first and last year of `1970` or `1951-1967`."""
    match = re.fullmatch(r"(\d+)(?:\s*[-–]\s*(\d+))?", text.strip())
    if not match or int(match[2] or match[1]) < int(match[1]):
        raise ValueError(f'{text!r} is not a year or a span of years such as "1951-1967"')
    return int(match[1]), int(match[2] or match[1])
