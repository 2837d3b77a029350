"""Everything that is known about one stock, as checked arrays."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from herring_jax.errors import InputError

Floats = NDArray[np.float64]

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
_DTYPES = {"years": np.int64, "ages": np.int64, "is_dive": np.bool_}


@dataclass(frozen=True, eq=False, repr=False)
class Stock:
    """One stock's data on a grid of consecutive years and ages. NaN marks what was not observed.

    `year` is the spring in which the season ends, and the last age is a plus group.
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

    def __repr__(self) -> str:
        return (
            f"Stock({self.name!r}, years {self.years[0]}–{self.years[-1]}, "
            f"ages {self.ages[0]}–{self.ages[-1]}+, fleets {', '.join(self.fleets)})"
        )

    def between(self, first_year: int | None = None, last_year: int | None = None) -> "Stock":
        """The same stock with only the years from `first_year` to `last_year`, inclusive."""
        first = self.years[0] if first_year is None else first_year
        last = self.years[-1] if last_year is None else last_year
        keep = (self.years >= first) & (self.years <= last)
        if not keep.any():
            raise InputError(
                f"{self.name} has data for {self.years[0]}–{self.years[-1]}, and none from "
                f"{first} to {last}. Choose a first and a last year within the data."
            )
        return replace(self, **{name: getattr(self, name)[keep] for name in _BY_YEAR})

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for NaN. `from_dict` gives the stock back exactly."""
        record = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in (*_BY_YEAR, "ages"):
            values = record[name]
            cells = values.astype(object)
            cells[values != values] = None
            record[name] = cells.tolist()
        return record | {"fleets": list(self.fleets)}

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Stock":
        """The stock that `to_dict` described."""
        arrays: dict[str, Any] = {
            name: np.array(record[name], dtype=_DTYPES.get(name, np.float64))
            for name in (*_BY_YEAR, "ages")
        }
        arrays["fleets"] = tuple(record["fleets"])
        return cls(**(record | arrays))
