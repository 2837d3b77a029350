"""The unit and the range of every number that a user can supply, and the one check of them.

    years = YEARS_AHEAD.read(years, "The number of years")

A value that cannot be right is refused. One that could be, but looks like a slip of units, gets a
`DataWarning`. The checks of a whole stock's tables against each other are in `data/plausible.py`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf
from numbers import Integral, Real
from typing import Any

from herring_jax import notices
from herring_jax.errors import DataWarning, InputError


@dataclass(frozen=True)
class Measure:
    """One kind of number.

    Attributes:
        wanted: What to give, with its unit. It follows "Give" in a refusal.
        possible: The least and the most that can be right.
        plausible: The range outside which a value other than zero is probably a slip.
        slip: The remedy for such a value.
        is_open: The two ends of `possible` are themselves refused.
    """

    wanted: str
    possible: tuple[float, float] = (0, inf)
    plausible: tuple[float, float] = (-inf, inf)
    slip: str = "Check its unit."
    is_open: bool = False

    def allows(self, given: Any) -> bool:
        """Whether this is a finite number that can be right."""
        least, most = self.possible
        if not isinstance(given, Real) or isinstance(given, bool) or not abs(given) < 1e300:  # type: ignore[operator]
            return False
        number = float(given)
        return least < number < most if self.is_open else least <= number <= most

    def doubt(self, value: float, what: str) -> str:
        """A sentence if the value looks like a slip, and otherwise nothing."""
        least, most = self.plausible
        if value == 0 or least <= value <= most:
            return ""
        limit = f"under {least:,.9g}" if value < least else f"over {most:,.9g}"
        return f"{what} is {value:,.9g}, and it is seldom {limit}. {self.slip}"

    def read(self, given: Any, what: str) -> float:
        """The number, checked. A refusal or a warning begins with `what`."""
        if getattr(given, "shape", None) == ():
            given = given.item()
        if not self.allows(given):
            raise InputError(f"{what} is {given!r}. Give {self.wanted}.")
        if doubt := self.doubt(float(given), what):
            notices.warn(doubt, DataWarning)
        return float(given)


@dataclass(frozen=True)
class Count:
    """A whole number within limits."""

    least: int
    most: int

    def read(self, given: Any, what: str) -> int:
        """The number, checked. A refusal begins with `what`."""
        is_whole = isinstance(given, Integral) and not isinstance(given, bool)
        if not (is_whole and self.least <= given <= self.most):
            raise InputError(
                f"{what} is {given!r}. Give a whole number from {self.least} to {self.most:,}."
            )
        return int(given)


def one_of(given: Any, choices: Iterable[str], what: str) -> Any:
    """The choice, checked. A refusal begins with `what`."""
    *others, last = choices
    if not isinstance(given, str) or given not in (*others, last):
        raise InputError(f"{what} is {given!r}. Use {', '.join(others)} or {last}.")
    return given


_IN_TONNES = "Give tonnes, not thousand tonnes or kilograms."
_NOT_PERCENT = "Give a share, not a percentage: 0.3 for 30%."

AMOUNT = Measure("a number, zero or more")
POSITIVE = Measure("a number above 0", is_open=True)
SHARE = Measure("a share from 0 to 1: 0.2 for 20%", (0, 1))
CHANCE = Measure("a chance between 0 and 1: 0.05 for 5%", (0, 1), is_open=True)
CORRELATION = Measure("a number from -1 to 1", (-1, 1))
FACTOR = replace(POSITIVE, plausible=(0.01, 10), slip="Give a factor: 1.2 for 20% more.")

TONNES = Measure("tonnes, zero or more")
"""For an amount that may be very small, such as what a rule in Python returns."""
CATCH_T = replace(TONNES, plausible=(50, 2e6), slip=_IN_TONNES)
"""A season's catch, a quota or a cap."""
BIOMASS_T = replace(TONNES, plausible=(250, 2e7), slip=_IN_TONNES)
"""A cutoff or any other level of biomass. Even the minor stocks' indices pass 250 t."""
SHARE_OF_LEVEL = replace(AMOUNT, plausible=(0.01, 3), slip=_NOT_PERCENT)
"""Of unfished biomass, a cutoff or a past mean."""
HARVEST_RATE = replace(SHARE, plausible=(0.005, 1), slip="Give a share: 0.2 for 20%.")

LOG_SD = replace(AMOUNT, plausible=(0, 5), slip="Give an SD of logs or a CV: 0.3 for about 30%.")
MORTALITY = replace(POSITIVE, plausible=(0.01, 3), slip="Give a rate for a year: 0.45, not 45.")
CATCHABILITY = replace(POSITIVE, plausible=(0.01, 10), slip="Give a ratio: 0.8 for 80%.")
"""Of a survey in the stock's own unit."""
AGE = Measure("an age in years", (-inf, inf), (-30, 30), "Give an age in years.")
FISH = replace(AMOUNT, plausible=(1e4, 1e13), slip="Give single fish, not thousands or millions.")
"""The number in a stock or a year class."""
EGGS_PER_GRAM = replace(POSITIVE, plausible=(20, 1000), slip="Give eggs per gram: about 100.")

SEED = Count(0, 2**32 - 1)
YEAR = Count(0, 9999)
YEARS_AHEAD = Count(1, 200)
REPLICATES = Count(1, 100_000)
