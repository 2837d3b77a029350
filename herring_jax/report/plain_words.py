"""Stocks, columns and numbers, as a reader would say them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

NOTHING = "–"
CHANCE = "chance"
"""The format of a probability that comes from draws: whole percentages, and never certain."""

_STOCKS = {
    "HG": "Haida Gwaii",
    "PRD": "Prince Rupert District",
    "CC": "Central Coast",
    "SOG": "Strait of Georgia",
    "WCVI": "West Coast of Vancouver Island",
    "PWS": "Prince William Sound",
    "A27": "Area 27",
    "A2W": "Area 2 West",
    "SOG_N": "Northern Strait of Georgia",
    "SOG_S": "Southern Strait of Georgia",
    "WCVI_N": "Northern West Coast of Vancouver Island",
    "WCVI_S": "Southern West Coast of Vancouver Island",
}
_PHRASES = {
    "at_bound": "at a bound",
    "coverage_50": "inside the 50% interval",
    "coverage_90": "inside the 90% interval",
    "current_biomass_t": "last spawning biomass, t",
    "diff_se": "SE of the difference",
    "elpd_diff": "difference",
    "elpd_loo": "elpd",
    "forecast_biomass_t": "forecast run, t",
    "free": "estimated",
    "max_gradient": "largest gradient",
    "max_rhat": "largest R-hat",
    "min_bulk_ess": "least bulk ESS",
    "min_tail_ess": "least tail ESS",
    "n_converged": "converged fits",
    "n_fits": "fits",
    "n_parameters": "parameters",
    "p_below_cutoff": "chance below the cutoff",
    "p_below_limit": "chance below the limit",
    "p_below_upper_reference": "chance below the upper reference",
    "p_decline": "chance of a decline",
    "p_loo": "effective parameters",
    "p_over_harvest_rate": "chance over the harvest rate",
    "p_shortfall": "chance of a shortfall",
    "p_value": "p-value",
    "prefishery_biomass_t": "run, t",
    "q": "q",
    "quarter_sb0_t": "a quarter of SB0, t",
    "self_test_bias": "self-test bias",
    "unfished_biomass_t": "SB0, t",
}
_ACRONYMS = "bmsy crps cv ess mad mase md msy rms sb0 sd se umsy"
_WORDS = {"mohns": "Mohn's"} | {word: word.upper() for word in _ACRONYMS.split()}
_CODED = ("quantity", "series", "term")
"""Columns whose cells are themselves the names of columns."""


def stock_title(code: str) -> str:
    """The stock's full name with its code. A name that is not a code stays as it is."""
    return f"{_STOCKS[code]} ({code})" if code in _STOCKS else code


def phrase(name: str) -> str:
    """A column's name in words. `_t` is tonnes."""
    if name in _PHRASES or " " in name:
        return _PHRASES.get(name, name)
    words = " ".join(_WORDS.get(word, word) for word in name.removesuffix("_t").split("_"))
    return words + ", t" * name.endswith("_t")


def heading(name: str) -> str:
    """As `phrase`, with a capital. A heading with a space or a capital is already in words."""
    words = phrase(name) if name.islower() else name
    return words if words in ("q", "elpd") else words[:1].upper() + words[1:]


def cells(name: str, values: pd.Series, spec: str | None) -> list[str]:
    """A column as text."""
    if name in _CODED:
        return [phrase(str(value)) for value in values]
    spec = spec or (",.0f" if name.endswith(("_t", ", t")) else None)
    return [cell(value, spec) for value in values]


def cell(value: Any, spec: str | None = None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if np.ndim(value) == 0 and pd.isna(value):
        return NOTHING
    if spec == CHANCE:
        return chance(value)
    if isinstance(value, float) and abs(value) >= 1e12:
        spec = ".2e"
    elif spec is None and isinstance(value, float):
        if abs(value) >= 1e7:
            return f"{value / 1e6:,.0f} million"
        spec = ",.0f" if abs(value) >= 100 else ".3g"
    return format(value, spec or "")


def span(low: float, high: float, spec: str | None = ",.0f", between: str = "–") -> str:
    """Two numbers as a range, or as one if they read the same."""
    if not np.isfinite([low, high]).all():
        return NOTHING
    return between.join(dict.fromkeys(cell(float(end), spec) for end in (low, high)))


def tonnes(value: float) -> str:
    return f"{cell(float(value), ',.0f')} t"


def chance(share: float) -> str:
    """A probability that never reads as certain."""
    if np.isnan(share):
        return NOTHING
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def listed(names: Iterable[object]) -> str:
    """The distinct names, as in `A, B and C`."""
    *most, last = dict.fromkeys(map(str, names))
    return f"{', '.join(most)} and {last}" if most else last


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Nested settings by dotted key, as a model file would name them. Empty ones are left out."""
    found: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            found |= flattened(value, f"{prefix}{key}.")
        elif text := in_words(value):
            found[f"{prefix}{key}"] = text
    return found


def in_words(value: Any) -> str:
    """A setting, which may be a list or a table of values."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {in_words(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(in_words, value))
    if isinstance(value, float) and abs(value) < 1e6:
        return f"{value:,g}"
    return "" if value is None else cell(value)
