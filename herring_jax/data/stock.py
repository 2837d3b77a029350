"""Everything that is known about one stock, as checked arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from herring_jax.data.as_read import from_filled, refilled
from herring_jax.errors import InputError
from herring_jax.files.cells import Floats

FIRST_DIVE_YEAR = 1988
"""DFO's dive period begins here, however each spawn was surveyed."""
SPAWN_SURVEYS = ("surface", "dive")
"""The two surveys that the spawn index stands for, in the order of `is_dive`."""
PARTS, SEPARATE = "parts", "separate"
"""What a year's surface and dive surveys can be: parts of one total, or each of the whole stock."""
SPAWNERS = "spawners"
"""The fleet under which an age sample of the mature fish is given."""

_BY_YEAR = (
    "years",
    "catch_t",
    "catch_n",
    "age_proportions",
    "number_aged",
    "sample_size",
    "index_t",
    "index_weight",
    "is_dive",
    "weight_g",
    "fleet_weight_g",
)
_OPTIONAL_BY_YEAR = ("index_cv", "plus_age", "maturity", "fecundity", "female_share")
_DTYPES = {"years": np.int64, "ages": np.int64, "is_dive": np.bool_}


class SurveySeries(NamedTuple):
    """One survey's observations by year."""

    value: Floats
    """In the survey's own unit; NaN where there was none."""
    cv: Floats
    """Used as the SD of the log; NaN where none was given."""
    weight: Floats
    """Relative precision, which divides the standard deviation; never NaN."""


@dataclass(frozen=True, eq=False, repr=False)
class Stock:
    """One stock's data on a grid of consecutive years and ages. NaN marks what was not observed.

    `year` is the spring in which the season ends, and the last age is a plus group. Each survey
    value is held once, in `index_t` or in `other_surveys`; `surveys` gives them all by name.
    """

    name: str
    years: NDArray[np.int64]
    ages: NDArray[np.int64]
    fleets: tuple[str, ...]
    catch_t: Floats
    """(year, fleet) in tonnes. A fishery has `catch_t` or `catch_n` above zero, never both."""
    catch_n: Floats
    """(year, fleet) in fish."""
    age_proportions: Floats
    """(year, fleet, age); a sample sums to one."""
    number_aged: Floats
    """(year, fleet); zero where only an effective sample size is known."""
    sample_size: Floats
    """(year, fleet), the effective sample size where one was given."""
    index_t: Floats
    """(year,) the spawn index."""
    index_weight: Floats
    """(year,) relative precision, which divides the index's standard deviation; never NaN."""
    is_dive: NDArray[np.bool_]
    """(year,) true for a dive survey, false for a surface survey."""
    weight_g: Floats
    """(year, age) mean weight in the stock; never NaN."""
    fleet_weight_g: Floats
    """(year, fleet, age) mean weight in the catch; never NaN."""
    cutoff_t: float | None = None
    source: str = ""
    """A built-in set or a file name, without folders."""
    index_cv: Floats | None = None
    """(year,) of the spawn index; NaN where none was given."""
    other_surveys: dict[str, SurveySeries] = field(default_factory=dict)
    """What `index_t` does not hold: other surveys, and a year's second spawn survey."""
    plus_age: Floats | None = None
    """(year, fleet) the age from which a sample was pooled; NaN if it is the stock's oldest."""
    ageing_error: Floats | None = None
    """(true age, age read); rows sum to one."""
    maturity: Floats | None = None
    """(year, age) the share that is mature; never NaN."""
    fecundity: Floats | None = None
    """(year, age) eggs per female; never NaN."""
    female_share: Floats | None = None
    """(year,) of spawners; never NaN."""
    covariates: dict[str, Floats] = field(default_factory=dict)
    """(year,) by name; NaN where missing."""
    covariates_ahead: dict[str, Floats] = field(default_factory=dict)
    """By name, the values that were given for the years after the last; NaN where missing."""
    control: dict[str, Any] | None = None
    """What iSCAM's files say beyond the data, in plain values."""
    findings: tuple[str, ...] = ()
    """What the reader warned of. They go into the checklist of every result."""
    as_read: dict[str, Any] = field(default_factory=dict)
    """What `between` needs in order to forget the years that it cuts; see `data/as_read.py`."""
    surface_and_dive: str | None = None
    """`parts` if a year's two spawn surveys add up to one total, `separate` if each covers the
    whole stock, and None if the data do not say."""

    @property
    def years_with_both_surveys(self) -> NDArray[np.int64]:
        """The years that have both a surface and a dive survey."""
        return self.years[(self._spawn_surveys_t > 0).all(axis=0)]

    @property
    def spawn_total_t(self) -> Floats:
        """(year,) the spawn index in tonnes, with its two parts added up if they are `parts`."""
        if self.surface_and_dive != PARTS:
            return self.index_t
        total_t = np.nansum(self._spawn_surveys_t, axis=0)
        return np.where(total_t > 0, total_t, np.nan)

    @property
    def _spawn_surveys_t(self) -> Floats:
        found, none = self.surveys, np.full(len(self.years), np.nan)
        return np.array([found[name].value if name in found else none for name in SPAWN_SURVEYS])

    @property
    def surveys(self) -> dict[str, SurveySeries]:
        """Every survey that has an observation, by name. The spawn index is surface and dive."""
        none = np.full(len(self.years), np.nan)
        spawn = (self.index_t, none if self.index_cv is None else self.index_cv, self.index_weight)
        found = dict(self.other_surveys)
        for name, is_own in zip(SPAWN_SURVEYS, (~self.is_dive, self.is_dive), strict=True):
            other = found.get(name, SurveySeries(none, none, self.index_weight))
            found[name] = SurveySeries(*np.where(is_own & (self.index_t > 0), spawn, other))
        names = dict.fromkeys([*SPAWN_SURVEYS, *sorted(found)])
        return {name: found[name] for name in names if (found[name].value > 0).any()}

    def __repr__(self) -> str:
        return (
            f"Stock({self.name!r}, years {self.years[0]}–{self.years[-1]}, "
            f"ages {self.ages[0]}–{self.ages[-1]}+, fleets {', '.join(self.fleets)})"
        )

    def between(self, first_year: int | None = None, last_year: int | None = None) -> "Stock":
        """The same stock with only the years from `first_year` to `last_year`, inclusive.

        Gaps are filled again, as if the files had held no other years.

        Args:
            first_year, last_year: Default: the stock's own.

        Returns:
            The shorter stock.
        """
        first = self.years[0] if first_year is None else first_year
        last = self.years[-1] if last_year is None else last_year
        keep = (self.years >= first) & (self.years <= last)
        if not keep.any():
            raise InputError(
                f"{self.name} has data for {self.years[0]}–{self.years[-1]}, and none from "
                f"{first} to {last}. Choose a first and a last year within the data."
            )
        cut = self.map_years(lambda values: values[keep])
        if not keep[-1]:  # An earlier assessment knew nothing of the years to come.
            cut = replace(cut, covariates_ahead={})
        return replace(cut, **refilled(cut, first_year, int(cut.years[-1])))

    def future_covariate(self, name: str, count: int, recent_years: int) -> Floats:
        """A covariate in the `count` years after the last.

        A value that was given holds until the next. Before the first, or with none, the covariate
        has its mean over the last `recent_years` years, which is NaN if they have no value.
        """
        recent = self.covariates[name][-recent_years:]
        usual = np.nanmean(recent) if np.isfinite(recent).any() else np.nan
        values = np.r_[usual, self.covariates_ahead.get(name, []), np.full(count, np.nan)]
        latest = np.maximum.accumulate(np.isfinite(values) * np.arange(len(values)))
        return values[latest[1 : count + 1]]

    def map_years(self, change: Callable[..., np.ndarray], *others: "Stock") -> "Stock":
        """The stock with `change(array, *the others' arrays)` for each array that is by year."""
        stocks = (self, *others)
        arrays: dict[str, Any] = {
            name: change(*(getattr(each, name) for each in stocks))
            for name in (*_BY_YEAR, *_OPTIONAL_BY_YEAR)
            if getattr(self, name) is not None
        }
        surveys = {
            name: SurveySeries(*map(change, *(each.other_surveys[name] for each in stocks)))
            for name in self.other_surveys
        }
        covariates = {n: change(*(each.covariates[n] for each in stocks)) for n in self.covariates}
        return replace(self, **arrays, other_surveys=surveys, covariates=covariates)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for NaN. `from_dict` gives the stock back exactly."""
        return {each.name: _plain(getattr(self, each.name)) for each in fields(self)}

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Stock":
        """The stock that `to_dict` described."""
        arrays: dict[str, Any] = {
            name: np.array(record[name], dtype=_DTYPES.get(name, np.float64))
            for name in (*_BY_YEAR, *_OPTIONAL_BY_YEAR, "ages", "ageing_error")
            if record.get(name) is not None
        }
        arrays["other_surveys"] = {
            name: SurveySeries(*np.array(rows, float))
            for name, rows in record.get("other_surveys", {}).items()
        }
        for key in ("covariates", "covariates_ahead"):
            arrays[key] = {name: np.array(v, float) for name, v in record.get(key, {}).items()}
        arrays |= {name: tuple(record.get(name, ())) for name in ("fleets", "findings")}
        if "as_read" not in record:
            names = ("years", "ages", "fleets", "weight_g", "fleet_weight_g")
            arrays["as_read"] = from_filled(**{name: arrays[name] for name in names})
        return cls(**(record | arrays))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        cells = value.astype(object)
        cells[value != value] = None
        return cells.tolist()
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    return list(map(_plain, value)) if isinstance(value, tuple) else value
