"""The gaps in weights and other biology, filled from the years that a stock covers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from herring_jax.data.names import in_fleet_order
from herring_jax.files.cells import Floats
from herring_jax.wording import spans

ALL_YEARS = 0
WHOLE_STOCK = ""

Rows = dict[tuple[int, str], Floats]
"""Values by age, NaN in gaps, under a year or `ALL_YEARS` and a fleet or `WHOLE_STOCK`."""

LABELS = {
    "weight_g": "weights",
    "maturity": "maturity",
    "fecundity": "fecundity",
    "female_share": "female share",
}
"""The fields of a stock that are filled, and what messages call them."""


class Filled:
    """One table's rows on a grid of years, with no gap left."""

    def __init__(
        self, field: str, rows: Rows, years: range, ages: Sequence[int], fleets: Sequence[str]
    ) -> None:
        self.notes: list[str] = []
        self.spans_years = False
        """Whether some year took its value from another, so that a cut must fill it again."""
        self._field, self._rows, self._years, self._ages = field, rows, years, ages
        self._width = len(next(iter(rows.values())))
        self.arrays: dict[str, Floats]
        if field == "weight_g":
            self.arrays = self._weights(fleets)
        else:
            values = self._series(WHOLE_STOCK)
            self.arrays = {field: values[:, 0] if field == "female_share" else values}

    def _weights(self, fleets: Sequence[str]) -> dict[str, Floats]:
        """The stock's weights are those with no fleet, else the seine's, else the fleets' mean."""
        given = in_fleet_order(fleet for _, fleet in self._rows)
        series = {fleet: self._series(fleet) for fleet in given}
        by_fleet = [series[fleet] for fleet in given if fleet != WHOLE_STOCK]
        choices = {"": series.get(WHOLE_STOCK), "the seine's": series.get("seine")}
        if by_fleet:
            choices["the mean over fleets"] = np.ma.masked_invalid(by_fleet).mean(0).filled(np.nan)
        weight_g = np.full((len(self._years), self._width), np.nan)
        for whose, values in choices.items():
            if values is not None and (used := np.isnan(weight_g) & ~np.isnan(values)).any():
                weight_g[used] = values[used]
                if whose:
                    self.notes.append(f"Stock weights{at_ages(self._ages, used[0])} are {whose}.")
        for fleet in fleets:
            if fleet in series and (gaps := np.isnan(series[fleet][0])).any():
                self.notes.append(
                    f"Weights for {fleet}{at_ages(self._ages, gaps)} are the stock's."
                )
        if borrowers := [fleet for fleet in fleets if fleet not in series]:
            self.notes.append(f"Weights for {', '.join(borrowers)} are the stock's.")
        in_catch = np.stack([series.get(fleet, weight_g) for fleet in fleets], axis=1)
        in_catch = np.where(np.isnan(in_catch), weight_g[:, None], in_catch)
        return {"weight_g": weight_g, "fleet_weight_g": in_catch}

    def _series(self, fleet: str) -> Floats:
        """(year, age). A gap takes the row with no year, or else a line between nearest years."""
        rows = {year: row for (year, whose), row in self._rows.items() if whose == fleet}
        blank = np.full(self._width, np.nan)
        general = rows.pop(ALL_YEARS, blank)
        values = np.array([rows.get(year, blank) for year in self._years])
        values = np.where(np.isnan(values), general, values)
        gaps = np.isnan(values)
        for age in np.flatnonzero(gaps.any(axis=0)):
            if known := sorted((y, row[age]) for y, row in rows.items() if row[age] >= 0):
                values[:, age] = np.interp(self._years, *np.transpose(known))
        if (filled := (gaps & ~np.isnan(values)).any(axis=1)).any():
            self.spans_years = True
            whose = f"Weights for {fleet}" if fleet else "Stock weights"
            what = (
                f"{whose} have" if self._field == "weight_g" else f"The {LABELS[self._field]} has"
            )
            when = spans(np.array(self._years)[filled].tolist())
            self.notes.append(f"{what} gaps in {when}, filled from the nearest years.")
        return values


def within(field: str, rows: Rows, first: int | None, last: int) -> tuple[Rows, str]:
    """The rows of these years, and a warning if they are too few.

    An age with no value in these years takes the nearest earlier one. Only if there is none does it
    take a later one, and then only where the stock cannot do without: other tables are dropped.
    """
    earlier = {key: row for key, row in rows.items() if ALL_YEARS < key[0] < (first or 0)}
    later = {key: row for key, row in rows.items() if key[0] > last}
    kept = {key: row for key, row in rows.items() if key not in earlier and key not in later}
    period = f"in {first}–{last}" if first else f"up to {last}"
    if not kept and not earlier and field != "weight_g":
        return {}, f"has no {LABELS[field]} {period}, so that table is not used"
    warning = ""
    for outside, which in ((earlier, "earlier"), (later, "later")):
        lacking = np.isnan([*kept.values()]).all(axis=0) if kept else np.True_
        for key, row in outside.items():
            if (lacking & (row >= 0)).any():
                kept[key] = np.where(lacking, row, np.nan)
                warning = f"lacks {LABELS[field]} {period}, so those of {which} years are used"
    return kept, warning


def to_plain(rows: Rows) -> list[list[Any]]:
    """Rows as JSON holds them, in order."""
    return [[*key, [None if v != v else v for v in rows[key].tolist()]] for key in sorted(rows)]


def from_plain(plain: list[list[Any]]) -> Rows:
    """The rows that `to_plain` described."""
    return {(year, fleet): np.array(values, dtype=float) for year, fleet, values in plain}


def at_ages(ages: Sequence[int], marked: Any) -> str:
    """Words for the marked ages, or none if all are."""
    return "" if marked.all() else f" at age {spans(np.array(ages)[marked].tolist())}"
