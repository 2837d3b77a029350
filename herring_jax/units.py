"""The unit and the range of every number that a user can supply, and the one check of them.

    years = YEARS_AHEAD.read(years, "The number of years")

A value that cannot be right is refused. One that could be, but looks like a slip of units, gets a
`DataWarning`. A whole stock's tables are held against each other in `data/plausibility.py`.
"""

from collections.abc import Iterable, Mapping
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
        if not (value < least or value > most) or value == 0:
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


def check_years(years: Mapping[str, Any]) -> None:
    """Refuse any that is neither None nor a whole year, such as 87. Keys say what each is."""
    for what, year in years.items():
        if year is not None:
            YEAR.read(year, what)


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
CATCH_T = replace(TONNES, plausible=(50, 1e6), slip=_IN_TONNES)
"""A season's catch, a quota or a cap."""
BIOMASS_T = replace(TONNES, plausible=(250, 2e6), slip=_IN_TONNES)
"""A cutoff or any other level of biomass. Even the minor stocks' indices pass 250 t."""
SHARE_OF_LEVEL = replace(AMOUNT, plausible=(0.01, 3), slip=_NOT_PERCENT)
"""Of unfished biomass, a cutoff or a past mean."""
HARVEST_RATE = replace(SHARE, plausible=(0.005, 1), slip="Give a share: 0.2 for 20%.")
SURVIVAL = Measure("a share above 0 and at most 1: 0.64 for 64%", (1e-300, 1))

LOG_SD = replace(AMOUNT, plausible=(0, 5), slip="Give an SD of logs or a CV: 0.3 for about 30%.")
MORTALITY = replace(POSITIVE, plausible=(0.01, 3), slip="Give a rate for a year: 0.45, not 45.")
CATCHABILITY = replace(POSITIVE, plausible=(0.01, 10), slip="Give a ratio: 0.8 for 80%.")
"""Of a survey in the stock's own unit."""
AGE = Measure("an age in years", (-inf, inf), (-30, 30), "Give an age in years.")
FISH = replace(AMOUNT, plausible=(1e4, 1e13), slip="Give single fish, not thousands or millions.")
"""The number in a stock or a year class."""
EGGS_PER_GRAM = replace(POSITIVE, plausible=(20, 1000), slip="Give eggs per gram: about 100.")

PRIOR_SD = replace(LOG_SD, plausible=(0, 10))
"""Of a prior on the log or the logit scale, which may be meant to be very wide."""


def _in(unit: str, least: float, most: float) -> Measure:
    return replace(AMOUNT, plausible=(least, most), slip=f"Give {unit}.")


SURVEY_COLUMNS = {
    **dict.fromkeys(("recruits_n", "adults_n", "forecast_adults_n"), FISH),
    **dict.fromkeys(("poor_below_n", "good_above_n", "number_n", "spawners_n"), FISH),
    **dict.fromkeys(("forecast_t", "observed_t", "cutoff_t"), BIOMASS_T),
    **dict.fromkeys(("harvest_t", "quota_t"), replace(CATCH_T, plausible=(25, 1e6))),
    **dict.fromkeys(("catch_t", "index_t"), replace(CATCH_T, plausible=(1, 1e6))),
    **dict.fromkeys(("length_m", "vegetation_length_m", "kelp_length_m"), _in("metres", 3, 1e5)),
    **dict.fromkeys(("width_m", "median_width_m"), _in("metres", 0.5, 3000)),
    **dict.fromkeys(("layers", "kelp_layers"), _in("a number of layers of eggs", 0, 50)),
    "catch_n": replace(FISH, plausible=(1000, 1e11)),
    "natural_mortality": MORTALITY,
    "weight_g": _in("grams", 5, 1000),
    "eggs_per_female": _in("single eggs, not thousands", 500, 3e5),
    "length_mm": _in("millimetres", 60, 500),
    "kelp_height_m": _in("metres", 0.1, 50),
    "kelp_area_m2": _in("square metres", 1, 1e8),
    "product_kg": _in("kilograms", 50, 1e6),
    "catch_kg": _in("kilograms", 0, 1e5),
    "cpue_kg_per_m3": _in("kilograms per cubic metre", 0, 1),
    "volume_m3": _in("cubic metres", 1000, 1e8),
    "mouth_area_m2": _in("square metres", 1, 1e4),
    "duration_min": _in("minutes", 2, 600),
    "speed_knots": _in("knots", 0.5, 10),
    "speed_m_per_min": _in("metres a minute", 15, 300),
}
"""The columns of the survey methods' tables. One of several rows for a stock and a year may be as
small as it likes, so only the largest of them is held against the lower limit."""

_RATE = replace(MORTALITY, plausible=(0, 5))
_SLOPE = replace(POSITIVE, plausible=(0.03, 30), slip="Give the change in the logit for a year.")
_SMALL_SHARE = replace(AMOUNT, plausible=(0, 0.5), slip="Give a share: 0.02 for 2%.")
_LOG_MILLIONS = _in("the natural log of millions of fish", -4, 12)
LOG_EFFECT = _in("a change in a log or a logit: 0.26 for 30% more", -5, 5)

PARAMETERS = {
    **dict.fromkeys(("natural_mortality", "yearly_mortality"), MORTALITY),
    **dict.fromkeys(("added_mortality", "fishing_mortality"), _RATE),
    **dict.fromkeys(("mortality_by_age", "plus_group_mortality"), FACTOR),
    **dict.fromkeys(("index_sd", "catch_sd", "age_sd", "recruitment_sd", "mortality_sd"), LOG_SD),
    **dict.fromkeys(("mean_recruitment", "unfished_recruitment", "recruits"), FISH),
    **dict.fromkeys(("selectivity_a50", "selectivity_width", "selectivity_dome_age"), AGE),
    **dict.fromkeys(("availability_a50", "availability_deviations", "selectivity_deviations"), AGE),
    **dict.fromkeys(("selectivity_slope", "selectivity_dome_slope", "availability_slope"), _SLOPE),
    **dict.fromkeys(("selectivity_asymmetry", "selectivity_weight_power", "age_precision"), FACTOR),
    **dict.fromkeys(("selectivity_at_age", "ricker_steepness"), replace(FACTOR, plausible=(0, 10))),
    **dict.fromkeys(("mortality_density", "recruitment_density"), _in("a pure number", 0, 50)),
    **dict.fromkeys(("initial_deviations", "recruit_deviations", "M_nodes"), LOG_EFFECT),
    **dict.fromkeys(("fishing_deviations", "mortality_deviations"), LOG_EFFECT),
    **dict.fromkeys(("initial", "initial_younger", "recruit", "availability_by_year"), LOG_EFFECT),
    **dict.fromkeys(("log_R0", "log_Rbar", "log_Rinit"), _LOG_MILLIONS),
    "log_SB0": _in("the natural log of thousand tonnes: 4.5 for 90,000 t", -1.4, 7.6),
    "log_M": _in("the natural log of M: -0.8 for 0.45", -4.6, 0.19),
    "selectivity_log_a50": _in("the natural log of an age: 1.1 for 3", -1, 2.4),
    "selectivity_log_spread": _in("the natural log of a number of years", -6, 2.4),
    "selectivity_weight50": _in("grams", 5, 1000),
    "selectivity_weight_slope": _in("the change in the logit for one in the log", 0.1, 100),
    "age_minimum": _SMALL_SHARE,
    "q": CATCHABILITY,
}
"""The parameters of a model file whose own limits would let a slip through."""

_SAMPLE = _in("a number of fish", 2, 10_000)
SETTINGS = {
    "*.sample_size_factor": FACTOR,
    "*.error_by_year.*": FACTOR,
    "*.full_from_age": AGE,
    "*.youngest_age": AGE,
    "*.degrees_of_freedom": _in("a number of degrees of freedom, such as 4", 1, 300),
    "*.ages.[01]": replace(AGE, plausible=(0, 100)),
    "ages.pool_from_age": AGE,
    "ages.sample_size_cap": _SAMPLE,
    "ages.reference_sample_size": _SAMPLE,
    "availability.yearly_ages.*": AGE,
    "forecast.recruit_age": AGE,
    "forecast.recent_years": _in("a number of years, and not a year", 1, 100),
    "surveys.*.q.sd": PRIOR_SD,
    "surveys.*.sd.sd": PRIOR_SD,
    "surveys.*.sd": LOG_SD,
    "surveys.*.sd.median": LOG_SD,
    "surveys.surface.q": CATCHABILITY,  # Any other survey may have a unit of its own, and so any q.
    "surveys.surface.q.median": CATCHABILITY,
    "surveys.dive.q": CATCHABILITY,
    "surveys.dive.q.median": CATCHABILITY,
    "iscam.usual_f": _RATE,
    "iscam.usual_f_sd": PRIOR_SD,
    "iscam.years_after_recent": _in("a number of years, and not a year", 0, 100),
    "iscam.catches_t.*": CATCH_T,
    "siscah.fewest_fish": _SAMPLE,
    "siscah.unfished_mortality.median": MORTALITY,
    "siscah.unfished_mortality.sd": PRIOR_SD,
}
"""Its other keys, as patterns of their dotted names. The first that fits counts."""

SEED = Count(0, 2**32 - 1)
YEAR = Count(1000, 9999)
YEARS_AHEAD = Count(1, 200)
REPLICATES = Count(1, 100_000)
