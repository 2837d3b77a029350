"""The tables of a model file, each with the checks that need no other."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Age = Annotated[int, Field(strict=True, ge=1)]
Flag = Annotated[bool, Field(strict=True)]
Reference = Annotated[str, Field(strict=True)]
"""The name of a built-in component, or the import path of a user's."""

OLDEST_AGE = 60

PRIOR_ARGUMENTS = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd"),
    "logit-normal": ("median", "sd"),
    "flat-normal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "uniform": (),
    "none": (),
}


class Section(BaseModel):
    """A table of the model file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Prior(Section):
    distribution: Literal[
        "normal", "lognormal", "logit-normal", "flat-normal", "gamma", "beta", "uniform", "none"
    ]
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


class ParameterTable(Section):
    """One parameter, or one per fleet, survey, age or year. Tables give values by those labels."""

    value: Number | dict[str, Number] | None = None
    fixed: Flag | list[str | int] = False
    bounds: tuple[Number, Number] | None = None
    prior: Prior | None = None
    marginal: Flag | None = None

    @field_validator("bounds")
    @classmethod
    def _in_order(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds and bounds[0] >= bounds[1]:
            raise ValueError("the lower bound must come first and be less than the upper")
        return bounds


class Fleet(Section):
    selectivity: Reference
    mortality_share: Annotated[Number, Field(gt=0, le=1)] | None = None
    full_from_age: Age | None = None
    sample_size_factor: Positive | None = None
    death_share: Annotated[Number, Field(gt=0, le=1)] | None = None
    """For spawn on kelp: the share of the impounded fish that die. None of them spawn."""
    catch_counts: Literal["impounded", "dead"] | None = None

    @property
    def counted_share(self) -> float:
        """The share of the fish taken that the catch table counts."""
        return (self.death_share or 1.0) if self.catch_counts == "dead" else 1.0

    @model_validator(mode="after")
    def _free_ages_have_an_end(self) -> Self:
        if self.selectivity == "age" and self.full_from_age is None:
            raise ValueError('selectivity = "age" needs full_from_age, such as 7')
        return self


class Biology(Section):
    start: Literal["free", "unfished"]
    maturity: Annotated[dict[int, Share], Field(min_length=1)]
    use_data_maturity: Flag = False
    estimate_maturity: tuple[Age, ...] = ()

    @field_validator("maturity")
    @classmethod
    def _no_gaps(cls, maturity: dict[int, float]) -> dict[int, float]:
        if max(maturity) > OLDEST_AGE:
            raise ValueError(
                f"its keys are ages, and {max(maturity)} is no age. For maturity by year, add a "
                "maturity table to the data, and set use_data_maturity = true"
            )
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
    by_year: Reference = "constant"
    by_age: Flag = False
    plus_group: Flag = False
    by_age_and_year: Flag = False


class Recruitment(Section):
    curve: Reference = "free"
    by_year: Reference = "independent"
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
    likelihood: Reference | dict[str, Reference] = "multinomial"
    sample_size: Literal["effective", "aged"] = "effective"
    sample_size_factor: Positive = 1.0
    sample_size_cap: Positive | None = None
    reference_sample_size: Positive = 200.0
    add_constant: Annotated[Positive, Field(le=0.1)] = 0.005
    pool_from_age: Age | None = None
    reweight: Literal["francis"] | None = None
    francis_weights: dict[str, Positive] | None = None
    """What `reweight` arrived at, by fleet. Each new fit works them out again."""


class LogScaleSource(DataSource):
    likelihood: Reference | dict[str, Reference] = "lognormal"
    degrees_of_freedom: Annotated[Number, Field(ge=1)] = 4.0


class Index(LogScaleSource):
    use_weights: Flag = True
    one_q: Flag = False
    leave_out: tuple[str, ...] = ()


class Catch(LogScaleSource):
    exact: Flag = False
    barrier_onset: Annotated[Positive, Field(lt=1)] = 0.9
    barrier_limit: Annotated[Positive, Field(lt=1)] = 0.99

    @model_validator(mode="after")
    def _barrier_in_order(self) -> Self:
        if self.barrier_onset >= self.barrier_limit:
            raise ValueError("barrier_onset must be less than barrier_limit")
        return self


class ForecastSettings(Section):
    recruit_age: Age = 3
    recent_years: Age = 5
    survey: str | None = None


class Estimated(Section):
    """A lognormal prior."""

    median: Positive
    sd: Positive


class Survey(Section):
    measures: Literal["spawning-biomass", "prefishery-biomass", "biomass", "numbers", "eggs"]
    timing: Literal["start", "prefishery", "spawning", "end"] | None = None
    ages: tuple[Age, Age] | None = None
    sex: Literal["female", "male"] | None = None
    unit: str | None = None
    q: Positive | Literal["free"] | Estimated | None = None
    sd: Annotated[Number, Field(ge=0)] | Literal["free"] | Estimated | None = None
    use_cv: Flag = True
    part_of: str | None = None

    @property
    def is_of_mature_fish(self) -> bool:
        return self.measures not in ("biomass", "numbers")

    @property
    def when(self) -> str:
        return self.timing or (
            "prefishery" if self.measures == "prefishery-biomass" else "spawning"
        )

    @property
    def own_unit(self) -> str:
        """The unit in which q = 1."""
        return {"numbers": "fish", "eggs": "trillion eggs"}.get(self.measures, "tonnes")

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not self.is_of_mature_fish and self.timing is None:
            raise ValueError('add its timing: "start", "prefishery", "spawning" or "end"')
        if self.is_of_mature_fish and self.when != self.model_copy(update={"timing": None}).when:
            raise ValueError(f'{self.measures} has its own timing; for another, measure "biomass"')
        if self.measures == "eggs" and self.sex:
            raise ValueError("eggs are already those of the females; remove sex")
        if self.ages and self.ages[0] > self.ages[1]:
            raise ValueError("ages are the youngest and then the oldest, such as [3, 10]")
        return self


class Effect(Section):
    """A covariate, or a block of years, that acts on one rate."""

    on: Literal["recruitment", "mortality", "q", "selectivity"]
    covariate: str | None = None
    years: str | None = None
    lag: Annotated[int, Field(strict=True, ge=0, le=20)] = 0
    ages: tuple[Age, Age] | None = None
    survey: str | None = None
    fleet: str | None = None
    adds: Flag = False

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.covariate is None and self.years is None:
            raise ValueError('give a covariate, or years such as "1992-1993", or both')
        if self.years is not None:
            year_span(self.years)
        if self.lag and self.covariate is None:
            raise ValueError("lag is for a covariate")
        takes = {"mortality": ("ages", "adds"), "q": ("survey",), "selectivity": ("ages", "fleet")}
        for key in ("ages", "adds", "survey", "fleet"):
            if getattr(self, key) and key not in takes.get(self.on, ()):
                raise ValueError(f"an effect on {self.on} takes no {key}")
            if (
                key in ("survey", "fleet")
                and key in takes.get(self.on, ())
                and not getattr(self, key)
            ):
                raise ValueError(f"an effect on {self.on} needs its {key}")
        if self.ages and self.ages[0] > self.ages[1]:
            raise ValueError("ages are the youngest and then the oldest, such as [3, 4]")
        return self


class Membership(Section):
    """A model's place in an ensemble. The weights of all the members sum to one."""

    name: str
    weight: Annotated[Number, Field(gt=0, le=1)]


class Origin(Section):
    """A setting that one of a stock's own files gives."""

    key: str
    file: str
    value: Any = None

    def is_used(self, tables: Mapping[str, Any]) -> bool:
        """False if the model, given as `to_dict`, has a value of the user's in its place."""
        return bool(setting_at(tables, self.key) == self.value)


def setting_at(tables: Any, key: str) -> Any:
    """The value of a dotted key, or None."""
    for part in key.split("."):
        tables = tables.get(part) if isinstance(tables, Mapping) else None
    return tables


def year_span(text: str) -> tuple[int, int]:
    """The first and last year of `1970`, `1951-1967` or `2007-`, which has no end."""
    text = re.sub(r"[-–]\s*$", "-9999", text)
    match = re.fullmatch(r"(\d+)(?:\s*[-–]\s*(\d+))?", text.strip())
    if not match or int(match[2] or match[1]) < int(match[1]):
        raise ValueError(f'{text!r} is not a year or a span of years such as "1951-1967"')
    return int(match[1]), int(match[2] or match[1])
