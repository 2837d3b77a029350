"""What one cell or one heading means, in the ways that people write them."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FIRST_YEAR, LAST_YEAR = 1000, 2999

_MISSING = {"", ".", "-", "–", "—", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "n.d."}
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}([ '{group}])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN_NUMBER = re.compile(r"-?[0-9]+")
_PLUS = r"plus|p|(?:and|or)_?(?:older|over|up|above|more|greater)|(?:et|ou)_plus"
_PLUS_GROUP = r"(?:ages?_)?(?:plus_?(?:gp|grp|group)?|groupe_plus|older|x_gp)"
_YEARS = r"(?:_?(?:ans?|y|yrs?|years?)(?:_old)?)?"
_UNIT = r"(?:_(?P<unit>g|grams|kg|pct|percent|prop|n|count))?"
_AGE = re.compile(
    rf"(?:ages?|a|x)?_?(?P<least>ge_?)?(?P<age>[0-9]{{1,3}})(?:_0)?{_YEARS}"
    rf"(?P<plus>_?(?:{_PLUS})(?:_?(?:gp|grp|group))?)?{_YEARS}{_UNIT}"
)
_UNIT_WORDS = {
    "t": ("tonne", "tonnes"),
    "kt": ("kilotonnes",),
    "kg": ("kilograms", "kgs"),
    "g": ("grams",),
    "m": ("metres", "meters"),
    "mm": ("millimetres", "millimeters"),
    "pct": ("percent",),
}
_SHORT_UNIT = {word: unit for unit, words in _UNIT_WORDS.items() for word in words}


def simplify(text: object) -> str:
    """Lower case with no accents, and `_` between words: `Catch (t)` gives `catch_t`."""
    return _simplify(str(text))


@lru_cache(maxsize=4096)
def _simplify(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("+", " plus "))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", "_", plain.casefold()).strip("_")


def name_key(name: object) -> str:
    """What all spellings of one name share, be it a column, a table, a fleet or a survey.

    They may differ in case, accents and spacing, and a unit may be spelt out: `catch_t`, `CatchT`
    and `Catch (tonnes)` are one name.
    """
    words = simplify(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))).split("_")
    return "".join(_SHORT_UNIT.get(word, word) for word in words) or str(name)


def shown(cell: Any) -> str:
    """A cell as a message quotes it."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:40] + "…")


def is_missing(cell: Any) -> bool:
    """Whether the cell is blank or one of the usual marks for no value."""
    if isinstance(cell, str):
        return cell.lower() in _MISSING
    return isinstance(cell, float) and math.isnan(cell)


def readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it. `1,234` has two; a word has none."""
    if not isinstance(cell, str):
        numeric = isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
        return dict.fromkeys(".,", float(str(cell))) if numeric else {}
    if _PLAIN_NUMBER.fullmatch(cell):
        return dict.fromkeys(".,", float(cell))
    text = re.sub(r"\s", " ", cell).replace("−", "-").replace("’", "'").removeprefix("'")
    return {
        mark: float(re.sub(rf"[^0-9eE+{mark}-]", "", text).replace(mark, "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marked = (cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell))
    return {mark for cell in marked if len(fits := readings(cell)) == 1 for mark in fits}


def parse_year(cell: Any) -> int:
    """The spring in which a season ends. Raises ValueError with the cause."""
    if isinstance(cell, datetime.date):
        raise ValueError(
            f"{cell:%Y-%m-%d} is a date; spreadsheets turn seasons such as 2000/01 into dates. "
            "Write the year in which the season ends"
        )
    text = str(cell).removeprefix("'")
    whole = [value for value in readings(cell).values() if value.is_integer() and value >= 1000]
    digits = f"{whole[0]:.0f}" if whole else text
    season = re.fullmatch(r"([0-9]{4})\s*[/_–—-]?\s*([0-9]{1,2}|[0-9]{4})?", digits)
    if season is None or not FIRST_YEAR <= int(season[1]) <= LAST_YEAR:
        raise ValueError(f"{shown(cell)} is not a year. Write it as 1951, 1950/51 or 19501")
    start, end = int(season[1]), season[2]
    if end is None and digits.isdigit():
        return start
    if end is None or not str(start + 1).endswith(end):
        raise ValueError(
            f"{shown(cell)} is not a season of two consecutive years. "
            "Write it as 1951, 1950/51 or 19501"
        )
    return start + 1


class AgeLabel(NamedTuple):
    """A heading or a cell that names an age."""

    age: int
    plus: bool
    unit: str


def parse_age(label: object) -> AgeLabel | None:
    """The age in a label such as `2`, `age_2_kg`, `10+` or `Age 10 and older`."""
    text = re.sub(r">=|≥", " ge ", str(label))
    if re.fullmatch(r"[0-9]{1,3}(\.[0-9]+)?([eE]\+?0?[01])?", text) and float(text).is_integer():
        text = f"{float(text):.0f}"
    match = None if re.search(r"[<>≤]|^-|\.\.\.", text) else _AGE.fullmatch(simplify(text))
    if match is None:
        return None
    return AgeLabel(int(match["age"]), bool(match["plus"] or match["least"]), match["unit"] or "")


def parse_ages(labels: Iterable[object]) -> dict[object, AgeLabel]:
    """The labels that name an age. A plus group with no number, `+gp`, follows the oldest."""
    labels = list(dict.fromkeys(labels))
    found = {label: age for label in labels if (age := parse_age(label))}
    oldest = max(found.values(), default=None)
    for label in labels:
        if oldest and re.fullmatch(_PLUS_GROUP + _UNIT, simplify(label)):
            found[label] = AgeLabel(oldest.age + 1, True, oldest.unit)
    return found
