"""Levels of spawning biomass as users write them: 21200, "0.3 SB0", "cutoff", "0.8 × 1988-2007"."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from herring_jax import units
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.model.settings_tables import year_span

LIMIT_SHARE = 0.3
"""The limit reference point, as a share of SB0."""

LevelLike = float | str

_WRITTEN = re.compile(
    r"(?:(?P<share>\d*\.?\d+)\s*[x×*\s]?\s*)??(?P<base>s?b0|cutoff|limit|\d{4}\s*[-–]\s*\d{4})"
)
_FORMS = 'Give tonnes, "cutoff", "limit", a share such as "0.3 SB0", or years such as "1990-1999".'


@dataclass(frozen=True)
class Level:
    """`share` times a base: one tonne, SB0, the cutoff, or mean spawning biomass in `years`."""

    share: float
    base: str
    years: tuple[int, int] | None = None

    @classmethod
    def read(cls, given: Any, what: str) -> "Level":
        """Raises `InputError`, which begins with `what`."""
        text = str(given).strip().lower()
        try:
            if match := _WRITTEN.fullmatch(text):
                return cls._of_base(float(match["share"] or 1), match["base"], what)
            tonnes = float(text.removesuffix("t"))
        except ValueError:
            tonnes = np.nan
        if not units.BIOMASS_T.allows(tonnes):
            raise InputError(f"{what} is {given!r}. {_FORMS}")
        if 0 < tonnes <= 1:
            raise InputError(f'{what} is {tonnes:g} tonnes. For a share, write "{tonnes:g} SB0".')
        if re.fullmatch(r"19[5-9][0-9]|20[0-4][0-9]", text):
            warn(
                f"{what} is read as {tonnes:,.0f} t. For the biomass of that year, write "
                f'"{text}-{text}"; for tonnes, "{text} t".'
            )
        return cls(units.BIOMASS_T.read(tonnes, what), "t")

    @classmethod
    def _of_base(cls, share: float, base: str, what: str) -> "Level":
        share = units.SHARE_OF_LEVEL.read(share, f"{what}, as a multiple of its base,")
        if base == "limit":
            return cls(share * LIMIT_SHARE, "SB0")
        if base[0].isdigit():
            return cls(share, "mean", year_span(base))
        return cls(share, "cutoff" if base == "cutoff" else "SB0")

    def __str__(self) -> str:
        if self.base == "t":
            return f"{self.share:.10g} t"
        base = "{}-{}".format(*self.years) if self.years else self.base
        if self.share == 1 and self.base != "SB0":
            return base
        return f"{self.share:.6g} {'× ' * bool(self.years)}{base}"

    def tonnes(self, unfished_t: Any, cutoff_t: float) -> Any:
        """For a level that names no years."""
        return self.share * {"t": 1.0, "SB0": unfished_t, "cutoff": cutoff_t}[self.base]

    def by_draw(
        self, stock: Stock, spawning_biomass_t: np.ndarray, unfished_t: np.ndarray, cutoff_t: float
    ) -> np.ndarray:
        """In tonnes, from each draw's SB0 and its spawning biomass by year."""
        if self.years is None:
            return np.broadcast_to(self.tonnes(unfished_t, cutoff_t), unfished_t.shape)
        chosen = np.flatnonzero(years_within(stock, self.years))
        return self.share * spawning_biomass_t[:, chosen].mean(axis=1)


LIMIT = Level(LIMIT_SHARE, "SB0")
CUTOFF = Level(1.0, "cutoff")

# Fisheries and Oceans Canada's provisional upper stock references: productive periods.
_UPPER = {
    "HG": Level(0.75, "mean", (1975, 1985)),
    "PRD": Level(1.0, "mean", (1983, 1992)),
    "CC": Level(1.0, "mean", (1990, 1999)),
    "SOG": Level(0.8, "mean", (1988, 2007)),
    "WCVI": Level(1.0, "mean", (1990, 1999)),
}


def upper_reference(stock: Stock, given: LevelLike | None = None) -> Level:
    """The user's; or the stock's productive period if the data cover it; or twice the limit."""
    if given is not None:
        return Level.read(given, "The upper stock reference")
    known = _UPPER.get(stock.name)
    if known and known.years and _covers(stock, known.years):
        return known
    return Level(2 * LIMIT_SHARE, "SB0")


def _covers(stock: Stock, years: tuple[int, int]) -> bool:
    return bool(stock.years[0] <= years[0] <= years[1] <= stock.years[-1])


def years_within(stock: Stock, years: tuple[int, int]) -> np.ndarray:
    """Which of the stock's years lie from the first to the last of `years`."""
    if not _covers(stock, years):
        raise InputError(
            f"{stock.name} has data for {stock.years[0]}–{stock.years[-1]}, so there is no mean "
            f"for {years[0]}–{years[1]}. Give a first and a last year within the data."
        )
    return (stock.years >= years[0]) & (stock.years <= years[1])
