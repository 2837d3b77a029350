"""What a reader found for one stock, and how that becomes a `Stock`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from herring_jax.data.names import FLEETS, in_fleet_order
from herring_jax.data.stock import Floats, Stock
from herring_jax.errors import InputError
from herring_jax.files.faults import warn

FIRST_DIVE_YEAR = 1988
MAX_YEARS = 1000
MAX_FLEETS = 20
MAX_GAP_YEARS = 50

ALL_YEARS = 0
WHOLE_STOCK = ""


class Sample(NamedTuple):
    at_age: Floats
    """Counts, proportions or percentages."""
    number_aged: float
    sample_size: float = np.nan


class Survey(NamedTuple):
    index_t: float
    weight: float
    is_dive: bool


@dataclass
class Observations:
    """One stock's rows, in the units of `Stock`. Most are keyed by year and fleet."""

    name: str
    source: str
    ages: list[int] = field(default_factory=list)
    years: set[int] = field(default_factory=set)
    """Years that the stock must span, whatever was observed in them."""
    catch_t: dict[tuple[int, str], float] = field(default_factory=dict)
    catch_n: dict[tuple[int, str], float] = field(default_factory=dict)
    samples: dict[tuple[int, str], Sample] = field(default_factory=dict)
    surveys: dict[int, Survey] = field(default_factory=dict)
    weights_g: dict[tuple[int, str], Floats] = field(default_factory=dict)
    """The year may be `ALL_YEARS`, and the fleet `WHOLE_STOCK`."""
    notes: list[str] = field(default_factory=list)
    """What was filled in or assumed, for `herring data check`."""

    def lacks(self) -> list[str]:
        """The kinds of data that every stock needs and this one does not have."""
        needs = {
            "spawn index": any(survey.index_t > 0 for survey in self.surveys.values()),
            "age samples": self.samples,
            "weights": self.weights_g,
        }
        return [kind for kind, present in needs.items() if not present]

    def to_stock(self) -> Stock:
        """Lay the rows out on a grid of years, fleets and ages."""
        if lacks := self.lacks():
            raise InputError(
                f"{self.source}: stock {self.name} has no {' and no '.join(lacks)}. Add them, "
                "check that its name is spelt alike in every table, or leave the stock out."
            )
        years = self._year_range()
        fleets = in_fleet_order(f for _, f in (*self.catch_t, *self.catch_n, *self.samples))
        if len(fleets) > MAX_FLEETS:
            raise InputError(
                f"{self.source}: stock {self.name} has {len(fleets)} fleets; the limit is "
                f"{MAX_FLEETS}. Check the fleet column."
            )

        def grid(values: dict, *more_axes: int) -> Floats:
            laid_out = np.full((len(years), len(fleets), *more_axes), np.nan)
            for (year, fleet), value in values.items():
                if np.sum(value) > 0:
                    laid_out[year - years[0], fleets.index(fleet)] = value
            return laid_out

        samples = self.samples.items()
        proportions = grid({key: _proportions(s.at_age) for key, s in samples}, len(self.ages))
        number_aged = np.nan_to_num(grid({key: s.number_aged for key, s in samples}))
        surveys = [self.surveys.get(y, Survey(np.nan, 1.0, y >= FIRST_DIVE_YEAR)) for y in years]
        weight_g, fleet_weight_g = self._weights(years, fleets)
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
            index_t=np.array([s.index_t if s.index_t > 0 else np.nan for s in surveys]),
            index_weight=np.array([s.weight for s in surveys], dtype=np.float64),
            is_dive=np.array([s.is_dive for s in surveys], dtype=np.bool_),
            weight_g=weight_g,
            fleet_weight_g=fleet_weight_g,
            source=self.source,
        )

    def _year_range(self) -> range:
        fished = {year for year, _ in (*self.catch_t, *self.catch_n, *self.samples)}
        surveyed = {year for year, survey in self.surveys.items() if survey.index_t >= 0}
        seen = sorted(self.years | fished | surveyed)
        if seen[-1] - seen[0] >= MAX_YEARS:
            raise InputError(
                f"{self.source}: stock {self.name} runs from {seen[0]} to {seen[-1]}; the limit "
                f"is {MAX_YEARS:,} years. Look for a mistyped year."
            )
        for at in np.flatnonzero(np.diff(seen) > MAX_GAP_YEARS):
            raise InputError(
                f"{self.source}: stock {self.name} has no data between {seen[at]} and "
                f"{seen[at + 1]}. Look for a mistyped year."
            )
        return range(seen[0], seen[-1] + 1)

    def _weights(self, years: range, fleets: tuple[str, ...]) -> tuple[Floats, Floats]:
        """The stock's weights are those with no fleet, else the seine's, else the fleets' mean."""
        given = in_fleet_order(fleet for _, fleet in self.weights_g)
        for fleet in given:
            if fleet not in (WHOLE_STOCK, *FLEETS, *fleets):
                warn(
                    f"{self.source}: stock {self.name} has weights for fleet {fleet!r}, which has "
                    "no catch and no ages. Check its name."
                )
        series = {fleet: self._weight_series(years, fleet) for fleet in given}
        by_fleet = [series[fleet] for fleet in given if fleet != WHOLE_STOCK]
        choices = {"": series.get(WHOLE_STOCK), "the seine's": series.get("seine")}
        if by_fleet:
            choices["the mean over fleets"] = np.ma.masked_invalid(by_fleet).mean(0).filled(np.nan)
        weight_g = np.full((len(years), len(self.ages)), np.nan)
        for whose, values in choices.items():
            if values is not None and (used := np.isnan(weight_g) & ~np.isnan(values)).any():
                weight_g[used] = values[used]
                if whose:
                    self.notes.append(f"Stock weights{self._at(used[0])} are {whose}.")
        if np.isnan(weight_g).any():
            raise InputError(
                f"{self.source}: stock {self.name} has no weight{self._at(np.isnan(weight_g[0]))} "
                "in any row. Give one, in grams."
            )
        for fleet in fleets:
            if fleet in series and (gaps := np.isnan(series[fleet][0])).any():
                self.notes.append(f"Weights for {fleet}{self._at(gaps)} are the stock's.")
        if borrowers := [fleet for fleet in fleets if fleet not in series]:
            self.notes.append(f"Weights for {', '.join(borrowers)} are the stock's.")
        in_catch = np.stack([series.get(fleet, weight_g) for fleet in fleets], axis=1)
        return weight_g, np.where(np.isnan(in_catch), weight_g[:, None], in_catch)

    def _weight_series(self, years: range, fleet: str) -> Floats:
        """(year, age). A gap takes the row with no year, or else a line between nearest years."""
        rows = {year: row for (year, whose), row in self.weights_g.items() if whose == fleet}
        blank = np.full(len(self.ages), np.nan)
        general = rows.pop(ALL_YEARS, blank)
        values = np.array([rows.get(year, blank) for year in years])
        values = np.where(np.isnan(values), general, values)
        gaps = np.isnan(values)
        for age in np.flatnonzero(gaps.any(axis=0)):
            if known := sorted((y, row[age]) for y, row in rows.items() if row[age] > 0):
                values[:, age] = np.interp(years, *np.transpose(known))
        if (filled := (gaps & ~np.isnan(values)).any(axis=1)).any():
            whose = f"Weights for {fleet}" if fleet else "Stock weights"
            when = spans(np.array(years)[filled].tolist())
            self.notes.append(f"{whose} have gaps in {when}, filled from the nearest years.")
        return values

    def _at(self, marked: np.ndarray) -> str:
        return "" if marked.all() else f" at age {spans(np.array(self.ages)[marked].tolist())}"


def _proportions(at_age: Floats) -> Floats:
    # Dividing by a total that is one but for rounding would change the last bits of an export.
    total = at_age.sum()
    return at_age if abs(total - 1) < 1e-12 else at_age / total


def spans(numbers: list[int]) -> str:
    """Ascending whole numbers as `1951–1953, 1960`."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
