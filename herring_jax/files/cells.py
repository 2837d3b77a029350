"""What one cell or one heading means, in the ways that people write them."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Number
from typing import Any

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
_AGE = re.compile(
    r"(?:ages?|a|x)?_?(?P<age>[0-9]{1,3})(?:_0)?(?:_?(?:ans?|y|yrs?|years?))?(?P<plus>_?plus|p)?"
    r"(?:_(?P<unit>g|grams|kg|pct|percent|prop|n|count))?"
)


def simplify(text: object) -> str:
    """Lower case with no accents, and `_` between words: `Catch (t)` gives `catch_t`."""
    letters = unicodedata.normalize("NFKD", str(text).replace("+", " plus "))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", "_", plain.casefold()).strip("_")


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
        numeric = isinstance(cell, Number) and not isinstance(cell, bool | complex)
        return dict.fromkeys(".,", float(str(cell))) if numeric else {}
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


def parse_age(heading: str) -> tuple[int, bool, str] | None:
    """The age, whether it has a plus, and any unit, from a simplified heading."""
    match = _AGE.fullmatch(heading)
    return (int(match["age"]), bool(match["plus"]), match["unit"] or "") if match else None
