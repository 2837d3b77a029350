"""What a reader found for one stock, and how that becomes a `Stock`."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from herring_jax.data import gaps
from herring_jax.data.as_read import mean_weight
from herring_jax.data.gaps import WHOLE_STOCK, Filled, Rows
from herring_jax.data.names import FLEETS, in_fleet_order
from herring_jax.data.stock import (
    FIRST_DIVE_YEAR,
    SPAWN_SURVEYS,
    SPAWNERS,
    Floats,
    Stock,
    SurveySeries,
)
from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.wording import spans, suggestion

MAX_YEARS = 1000
MAX_FLEETS = 20
MAX_SERIES = 50
MAX_GAP_YEARS = 50


class Sample(NamedTuple):
    """One fleet's age sample in one year."""

    at_age: Floats
    """Counts, proportions or percentages."""
    number_aged: float
    sample_size: float = np.nan
    plus_age: float = np.nan


class Survey(NamedTuple):
    """One survey in one year."""

    value: float = np.nan
    cv: float = np.nan
    weight: float = 1.0


@dataclass
class StockRows:
    """One stock's rows, in the units of `Stock`. Most are keyed by year and fleet or name."""

    name: str
    source: str
    ages: list[int] = field(default_factory=list)
    years: set[int] = field(default_factory=set)
    """Years that the stock must span, whatever was observed in them."""
    catch_t: dict[tuple[int, str], float] = field(default_factory=dict)
    catch_n: dict[tuple[int, str], float] = field(default_factory=dict)
    samples: dict[tuple[int, str], Sample] = field(default_factory=dict)
    surveys: dict[tuple[int, str], Survey] = field(default_factory=dict)
    relative_weights: bool = False
    """Whether the spawn index's weights are to be divided by their mean."""
    biology: dict[str, Rows] = field(default_factory=dict)
    """By field of `Stock`: `weight_g`, `maturity`, `fecundity` and `female_share`."""
    covariates: dict[tuple[int, str], float] = field(default_factory=dict)
    ageing_error: Floats | None = None
    control: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    """What was filled in or assumed, for `herring data check`."""

    def lacks(self) -> list[str]:
        """The kinds of data that every stock needs and this one does not have."""
        needs = {
            "spawn index or other survey": any(s.value > 0 for s in self.surveys.values()),
            "age samples": self.samples,
            "weights": self.biology.get("weight_g"),
        }
        return [kind for kind, present in needs.items() if not present]

    def to_stock(self) -> Stock:
        """Lay the rows out on a grid of years, fleets and ages."""
        if lacks := self.lacks():
            raise self._error(
                f"has no {' and no '.join(lacks)}. Add them, check that its name is spelt alike "
                "in every table, or leave the stock out"
            )
        years = self._year_range()
        fleets = in_fleet_order(f for _, f in (*self.catch_t, *self.catch_n, *self.samples))
        for what, count, limit in (
            ("fleets", len(fleets), MAX_FLEETS),
            ("surveys", len({name for _, name in self.surveys}), MAX_SERIES),
            ("covariates", len({name for _, name in self.covariates}), MAX_SERIES),
        ):
            if count > limit:
                raise self._error(f"has {count} {what}; the limit is {limit}. Check their names")

        def grid(values: dict, *more_axes: int) -> Floats:
            laid_out = np.full((len(years), len(fleets), *more_axes), np.nan)
            for (year, fleet), value in values.items():
                if np.sum(value) > 0:
                    laid_out[year - years[0], fleets.index(fleet)] = value
            return laid_out

        samples = self.samples.items()
        proportions = grid({key: proportions_of(s.at_age) for key, s in samples}, len(self.ages))
        number_aged = np.nan_to_num(grid({key: s.number_aged for key, s in samples}))
        plus_age = grid({key: s.plus_age for key, s in samples if s.plus_age < self.ages[-1]})
        self._remark_on_fleets(fleets)
        self._warn_of_stray_names()
        as_read: dict[str, Any] = {}
        return Stock(
            name=self.name,
            years=np.array(years, dtype=np.int64),
            ages=np.array(self.ages, dtype=np.int64),
            fleets=fleets,
            catch_t=grid(self.catch_t),
            catch_n=grid(self.catch_n),
            age_proportions=proportions,
            number_aged=np.where(np.isnan(proportions[..., 0]), np.nan, number_aged),
            sample_size=grid({key: s.sample_size for key, s in samples}),
            plus_age=_if_any(plus_age),
            ageing_error=self.ageing_error,
            covariates=self._covariates(years),
            covariates_ahead=self._covariates_ahead(years[-1]),
            control=self.control,
            source=self.source,
            **self._surveys(years, as_read),
            **self._biology(years, fleets, as_read),
            as_read=as_read,
        )

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: stock {self.name} {problem}.")

    def _warn(self, problem: str, *years: int) -> None:
        warn(f"{self.source}: stock {self.name} {problem}.", self.name, years)

    def _year_range(self) -> range:
        fished = {year for year, _ in (*self.catch_t, *self.catch_n, *self.samples)}
        surveyed = {year for (year, _), survey in self.surveys.items() if survey.value >= 0}
        seen = sorted(self.years | fished | surveyed)
        if seen[-1] - seen[0] >= MAX_YEARS:
            raise self._error(
                f"runs from {seen[0]} to {seen[-1]}; the limit is {MAX_YEARS:,} years. "
                "Look for a mistyped year"
            )
        for at in np.flatnonzero(np.diff(seen) > MAX_GAP_YEARS):
            raise self._error(
                f"has no data between {seen[at]} and {seen[at + 1]}. Look for a mistyped year"
            )
        return range(seen[0], seen[-1] + 1)

    def _remark_on_fleets(self, fleets: tuple[str, ...]) -> None:
        keys = [*self.catch_t, *self.catch_n, *self.samples]
        if not self.catch_t and not self.catch_n:
            self._warn("has no catch rows, and is read as never fished")
        usual = {*FLEETS, SPAWNERS, *(name for _, name in self.surveys)}
        for fleet in (fleet for fleet in fleets if fleet not in usual):
            needs = "The model file needs a table for it"
            years = [year for year, name in keys if name == fleet]
            if len(years) == 1:
                self._warn(f"has fleet {fleet!r} in one row only. Check its name. {needs}", *years)
            else:
                self.notes.append(f"Fleet {fleet!r} is not winter, seine or gillnet. {needs}.")
        for fleet in in_fleet_order(fleet for _, fleet in self.biology["weight_g"]):
            if fleet not in (WHOLE_STOCK, *FLEETS, SPAWNERS, *fleets):
                self._warn(
                    f"has weights for fleet {fleet!r}, which has no catch and no ages. "
                    "Check its name"
                )

    def _warn_of_stray_names(self) -> None:
        for what, keys in (("survey", self.surveys), ("covariate", self.covariates)):
            rows = Counter(name for _, name in keys)
            usual = sorted(name for name, count in rows.items() if count > 1)
            for year, name in sorted(key for key in keys if rows[key[1]] == 1):
                if meant := suggestion(name, usual, likeness=0.65):
                    self._warn(
                        f"has {what} {name!r} in {year} only. Check that it is not {meant}", year
                    )

    def _surveys(self, years: range, as_read: dict[str, Any]) -> dict[str, Any]:
        """The spawn index takes a year's dive survey if it has one, and else its surface survey."""
        rows = {key: row for key, row in sorted(self.surveys.items()) if key[0] in years}
        if zeros := [list(key) for key, row in rows.items() if row.value == 0]:
            as_read["zeros"] = zeros
        rows = {k: row if row.value > 0 else Survey(weight=row.weight) for k, row in rows.items()}
        if self.relative_weights:
            spawn = {key: row for key, row in rows.items() if key[1] in SPAWN_SURVEYS}
            if given := [[*key, row.weight] for key, row in spawn.items() if row.value > 0]:
                as_read["survey_weights"], mean = given, mean_weight(given)
                for key, row in spawn.items():
                    rows[key] = row._replace(weight=row.weight / mean if row.value > 0 else 1.0)
        index, is_dive = [], []
        for year in years:
            given_as = [name for name in SPAWN_SURVEYS if (year, name) in rows]
            observed = [name for name in given_as if rows[year, name].value > 0]
            name = (observed or given_as or [SPAWN_SURVEYS[year >= FIRST_DIVE_YEAR]])[-1]
            index.append(rows.pop((year, name), Survey()))
            is_dive.append(name == "dive")
        index_t, cv, weight = np.array(index).T.copy()
        others = {
            name: SurveySeries(*np.array([rows.get((y, name), Survey()) for y in years]).T.copy())
            for name in sorted({name for (_, name), row in rows.items() if row.value > 0})
        }
        return {
            "index_t": index_t,
            "index_cv": _if_any(cv),
            "index_weight": weight,
            "is_dive": np.array(is_dive, dtype=np.bool_),
            "other_surveys": others,
        }

    def _biology(self, years: range, fleets: tuple[str, ...], as_read: dict) -> dict[str, Any]:
        arrays: dict[str, Floats] = {}
        for name, label in gaps.LABELS.items():
            if not (given := self.biology.get(name)):
                continue
            if (lacking := np.isnan([*given.values()]).all(axis=0)).any():
                at = gaps.at_ages(self.ages, lacking)
                raise self._error(f"has no {label.removesuffix('s')}{at} in any row. Give one")
            rows, warning = gaps.within(name, given, None, years[-1])
            late = sorted({year for year, _ in given if year > years[-1]})
            if warning:
                self._warn(warning)
            elif late and late[0] > years[-1] + 1:
                self._warn(
                    f"ends in {years[-1]}, so its {label} of {spans(late)} cannot be used. "
                    "Look for a mistyped year",
                    years[-1],
                )
            elif late:
                self.notes.append(
                    f"The {label} of {spans(late)} cannot be used: the data end first."
                )
            if rows:
                filled = Filled(name, rows, years, self.ages, fleets)
                arrays |= filled.arrays
                self.notes += filled.notes
                if filled.spans_years:
                    as_read.setdefault("rows", {})[name] = gaps.to_plain(rows)
                    as_read |= {"years": [years[0], years[-1]], "ages": self.ages}
        return arrays

    def _covariates(self, years: range) -> dict[str, Floats]:
        found = {}
        for name in sorted({name for _, name in self.covariates}):
            found[name] = np.array([self.covariates.get((y, name), np.nan) for y in years])
            outside = sorted(y for y, other in self.covariates if other == name and y not in years)
            if np.isnan(found[name]).all():
                self._warn(f"has covariate {name} only in {spans(outside)}, outside its years")
            elif earlier := [year for year in outside if year < years[0]]:
                self.notes.append(f"Covariate {name} is not used in {spans(earlier)}.")
        return found

    def _covariates_ahead(self, last_year: int) -> dict[str, Floats]:
        ends = {name: year for year, name in sorted(self.covariates) if year > last_year}
        return {
            name: np.array(
                [self.covariates.get((y, name), np.nan) for y in range(last_year + 1, end + 1)]
            )
            for name, end in ends.items()
        }


def proportions_of(at_age: Floats) -> Floats:
    """Counts or shares as shares that sum to one."""
    # Dividing by a total that is one but for rounding would change the last bits of an export.
    total = at_age.sum()
    return at_age if abs(total - 1) < 1e-12 else at_age / total


def _if_any(values: Floats) -> Floats | None:
    return None if np.isnan(values).all() else values
