"""Data files of the iSCAM assessment program, as DFO lays them out for herring.

A file is a stream of numbers whose meaning comes from their order alone. One number too many or
too few shifts all that follow, so every count, code and year is checked as it is read.
"""

import re
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from herring_jax.data import plausibility
from herring_jax.data.gaps import ALL_YEARS, WHOLE_STOCK
from herring_jax.data.iscam_files import NUMBER, IscamFiles, words_of
from herring_jax.data.names import GEAR_FLEETS, GEAR_SURVEYS, canonical_stock
from herring_jax.data.stock_rows import Sample, StockRows, Survey
from herring_jax.errors import InputError
from herring_jax.files import raw_rows
from herring_jax.files.cells import FIRST_YEAR, LAST_YEAR, shown
from herring_jax.files.faults import Faults, warn
from herring_jax.files.table import MAX_AGES

SURFACE_GEAR, DIVE_GEAR = GEAR_SURVEYS
END_MARK = 999
_MOST_AREAS = 100
HEAVIEST_MEAN_G = 999.0
"""Under 1 kg, so that a short last row cannot take the next section's count for a weight."""


def stock_name(path: Path) -> str:
    """The file's name without `Herring` and the year: `HerringSoG2020.dat` holds SOG."""
    name = re.sub(
        r"herring|(?:(?<![0-9])|(?<=27))(19|20)[0-9]{2}(?![0-9])", "", path.stem, flags=re.I
    )
    return canonical_stock(name.strip(" _-.") or path.stem)


def read_iscam(files: IscamFiles, faults: Faults) -> StockRows:
    """One file's data. Bad values go to `faults`; a wrong layout raises `InputError` at once."""
    reader = _Reader(files.data, faults)
    reader.dimensions()
    reader.biology()
    reader.catch()
    reader.spawn()
    reader.ages()
    reader.weights()
    reader.end()
    reader.stock.control = reader.control | files.companions()
    return reader.stock


def _check_is_iscam(path: Path, text: str) -> None:
    """Other programs' data files also end in .dat. iSCAM's begin with three counts and a year."""
    first = [word for _, word in islice(words_of(text), 4)]
    numbers = [float(word) if NUMBER.fullmatch(word) else np.inf for word in first]
    are_counts = max(numbers[:3], default=0) < _MOST_AREAS
    # With a number lost or added, it is still iSCAM's, and the reader says where.
    if first[:2] == ["1", "1"] or (
        are_counts and min(numbers[3:], default=LAST_YEAR) >= FIRST_YEAR
    ):
        return
    if re.search(r"\bASAP\b", text[:2000]):
        likeness = " It looks like one of ASAP's."
    elif re.match(r".*[A-Za-z].*\n\s*\d+\s+\d+\s*\n\s*\d{4}\s+\d{4}", text):
        likeness = " It looks like one of ICES's, in the Lowestoft format."
    else:
        likeness = ""
    raise InputError(
        f"{path.name} is no iSCAM data file: it begins with {shown(' '.join(first))}.{likeness} "
        "What can be read is iSCAM .dat files as DFO lays them out for herring, and tables of "
        "catch, ages, spawn and weights as CSV files or a workbook. `herring data export` writes "
        "such tables, to use as a template."
    )


class _Reader:
    def __init__(self, path: Path, faults: Faults) -> None:
        self.stock = StockRows(stock_name(path), path.name, relative_weights=True)
        gears = {str(gear): name for gear, name in (GEAR_FLEETS | GEAR_SURVEYS).items()}
        self.control: dict[str, Any] = {"file": path.name, "gears": gears, "zero_catches": []}
        self._faults = faults
        text = raw_rows.read_text(path)[0]
        _check_is_iscam(path, text)
        self._words = words_of(text)
        self._section = ""
        self._line = 1
        self._seen: dict[tuple, int] = {}

    def dimensions(self) -> None:
        self._section = "model dimensions"
        for what in ("areas", "groups", "sexes"):
            self._whole(f"the number of {what}", 1, 1)
        first = self._whole("the first year", FIRST_YEAR, LAST_YEAR)
        last = self._whole("the last year", first, LAST_YEAR)
        youngest = self._whole("the youngest age", 0, MAX_AGES - 2)
        oldest = self._whole("the plus group", youngest + 1, MAX_AGES - 1)
        self._whole("the number of gears (three fleets and two surveys)", DIVE_GEAR, DIVE_GEAR)
        self.stock.years = set(range(first, last + 1))
        self.control["years"] = [first, last]
        self.stock.ages = list(range(youngest, oldest + 1))

    def biology(self) -> None:
        self._section = "population parameters"
        self.control["catch_shares"] = self._numbers(DIVE_GEAR, "the allocation to each gear")
        *_, midpoint, spread = self._numbers(7, "the growth and maturity parameters")
        self.control["maturity_listed"] = self._whole("the flag for a maturity vector", 0, 1) == 1
        if self.control["maturity_listed"]:
            maturity = np.array(self._numbers(len(self.stock.ages), "the maturity vector"))
        elif spread > 0:
            maturity = (1 + np.tanh((np.array(self.stock.ages) - midpoint) / spread / 2)) / 2
        else:
            maturity = np.heaviside(np.array(self.stock.ages) - midpoint, 0.5)
        if not 0 <= maturity.min() <= maturity.max() <= 1:
            self._fault("the maturity vector is not within 0–1. Give the share that is mature")
        self.stock.biology["maturity"] = {(ALL_YEARS, WHOLE_STOCK): maturity}
        self._numbers(4, "the delay-difference parameters")
        self.stock.notes.append("The file's growth and effective sample sizes are not used.")

    def catch(self) -> None:
        self._section = "catch"
        for _ in range(self._count("the number of catches")):
            key = self._year_and_fleet()
            in_weight = self._whole("the catch type (1 is weight, 2 is numbers)", 1, 2) == 1
            if in_weight:
                value = self._amount(
                    "the catch", "thousand tonnes", 3, plausibility.LARGEST_CATCH_T
                )
            else:
                value = self._amount("the catch", "million fish", 6, plausibility.LARGEST_CATCH_N)
            if self._is_wanted(key):
                (self.stock.catch_t if in_weight else self.stock.catch_n)[key] = value
                self.control["zero_catches"] += [list(key)] * (value == 0)

    def spawn(self) -> None:
        self._section = "spawn index"
        surveys = range(self._whole("the number of surveys", 1, 2))
        lengths = [self._count("a survey's number of years") for _ in surveys]
        types = [self._whole("the survey type (3 is spawning biomass)", 3, 3) for _ in surveys]
        self.control["surveys"] = []
        for length, kind in zip(lengths, types, strict=True):
            rows = [row for _ in range(length) if (row := self._survey_row())]
            gear = rows[0][1] if rows else None
            timings = [timing for *_, timing in rows]
            self.control["surveys"].append(
                {
                    "gear": gear,
                    "name": GEAR_SURVEYS.get(gear or 0),
                    "type": kind,
                    "timing": timings[0] if len(set(timings)) == 1 else None,
                    "rows": rows,
                }
            )
        used = [row.weight for _, row in sorted(self.stock.surveys.items()) if row.value > 0]
        self.control["survey_weight_mean"] = float(np.mean(used or 1.0))

    def _survey_row(self) -> list[Any] | None:
        year = self._year()
        index = self._amount("the index", "thousand tonnes", 3, plausibility.LARGEST_INDEX_T / 10)
        gear = self._whole("the gear (4 is surface, 5 is dive)", SURFACE_GEAR, DIVE_GEAR)
        self._area_group_sex()
        weight = float(self._number("the survey's weight"))
        if weight <= 0 and index > 0:
            self._fault(f"the weight of {year}, {weight:g}, must be above zero")
        timing = float(self._number("the timing"))
        if not 0 <= timing <= 1:
            self._refuse(f"expected 0 to 1 for the timing, but found {timing:g}")
        if not self._is_wanted(key := (year, GEAR_SURVEYS[gear])):
            return None
        if index == 0:
            warn(f"{self._place}: the index is zero, so {year} is skipped.", years=[year])
        if timing != 1:
            warn(
                f"{self.stock.source}: the {key[1]} survey has a timing other than 1, which only "
                "the model iscam reads. The others take it to follow the fisheries."
            )
        self.stock.surveys[key] = Survey(index, weight=weight if weight > 0 else 1.0)
        return [year, gear, timing] if index > 0 else None

    def ages(self) -> None:
        self._section = "numbers at age"
        gears = range(self._whole("the number of gears with ages", 1, len(GEAR_FLEETS)))
        lengths = [self._count("a gear's number of years") for _ in gears]
        for what, age in (
            ("youngest age", self.stock.ages[0]),
            ("plus group", self.stock.ages[-1]),
        ):
            for _ in gears:
                self._whole(f"each gear's {what}, which must be the model's", age, age)
        self._numbers(len(gears), "the effective sample sizes")
        for _ in gears:
            self._whole("the kind of composition (1 is age)", 1, 1)
        self.control["age_gears"] = [None for _ in gears]
        for series in (at for at in gears for _ in range(lengths[at])):
            key = self._year_and_fleet()
            self.control["age_gears"][series] = list(GEAR_FLEETS.values()).index(key[1]) + 1
            counts = np.array([self._amount("a count", "fish", 0, 1e7) for _ in self.stock.ages])
            if (counts % 1 > 0).any() and np.isclose(counts.sum(), [1, 100], rtol=0.01).any():
                self._fault(f"the ages of {key[0]} are proportions. Give the numbers of fish aged")
            if self._is_wanted(key) and counts.sum() > 0:
                self.stock.samples[key] = Sample(counts, counts.sum())

    def weights(self) -> None:
        self._section = "weight at age"
        self._whole("the number of weight tables", 1, 1)
        for _ in range(self._count("the number of years")):
            year = self._year()
            self._whole("the gear", 0, DIVE_GEAR)
            self._area_group_sex()
            grams = np.array(
                [
                    self._amount(
                        f"the weight of {self.stock.name} in {year} at age {age}",
                        "kilograms",
                        3,
                        HEAVIEST_MEAN_G,
                    )
                    for age in self.stock.ages
                ]
            )
            if self._is_first((year,)) and (grams > 0).any():
                rows = self.stock.biology.setdefault("weight_g", {})
                rows[year, WHOLE_STOCK] = np.where(grams > 0, grams, np.nan)

    def end(self) -> None:
        self._section = "annual mean weight"
        tables = range(self._whole("the number of tables", 0, DIVE_GEAR))
        for _ in range(sum(self._count("a table's number of rows") for _ in tables)):
            self._year()
            self._numbers(6, "a row of mean weights")
            warn(f"{self.stock.source}: the annual mean weights are not used.")
        self._section = "end of file"
        self._whole("the end mark", END_MARK, END_MARK)
        self._line, word = next(self._words, (self._line, ""))
        if word:
            self._refuse(f"{shown(word)} follows the end mark")

    @property
    def _place(self) -> str:
        return f"{self.stock.source}, line {self._line}, section {self._section}"

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(
            f"{self._place}: {problem}. Check the counts and rows up to here against the layout "
            "of DFO's herring files, or give the data as input tables."
        )

    def _fault(self, problem: str) -> None:
        kind = f"{self.stock.source}, section {self._section}"
        self._faults.add(f"{self._place}: {problem}.", kind=kind)

    def _number(self, what: str) -> Decimal:
        self._line, word = next(self._words, (self._line, ""))
        if not word:
            self._refuse(f"the file is cut short before {what}")
        if not NUMBER.fullmatch(word):
            self._refuse(f"expected {what}, but {shown(word)} is not a number")
        return Decimal(word)

    def _numbers(self, count: int, what: str) -> list[float]:
        return [float(self._number(what)) for _ in range(count)]

    def _whole(self, what: str, low: int, high: int) -> int:
        value = self._number(what)
        if not low <= value <= high or value != int(value):
            allowed = f"{low}" if low == high else f"a whole number from {low} to {high}"
            self._refuse(f"expected {allowed} for {what}, but found {value}")
        return int(value)

    def _count(self, what: str) -> int:
        return self._whole(what, 0, raw_rows.MAX_ROWS)

    def _amount(self, what: str, unit: str, power_of_ten: int, largest: float) -> float:
        written = self._number(what)
        value = float(written.scaleb(power_of_ten))
        if value < 0:
            self._fault(f"{what}, {written}, is negative. Correct it")
        elif value > largest:
            self._fault(f"{what}, {written}, is too large. Give {unit}")
        return value

    def _year(self) -> int:
        return self._whole("the year that starts a row", FIRST_YEAR, LAST_YEAR)

    def _area_group_sex(self) -> None:
        self._whole("the area", 1, 1)
        self._whole("the group", 1, 1)
        self._whole("the sex", 0, 1)

    def _year_and_fleet(self) -> tuple[int, str]:
        year = self._year()
        gear = self._whole("the gear (1 is winter, 2 seine, 3 gillnet)", 1, len(GEAR_FLEETS))
        self._area_group_sex()
        return year, GEAR_FLEETS[gear]

    def _is_first(self, key: tuple) -> bool:
        earlier = self._seen.get((self._section, *key))
        if earlier is not None:
            self._fault(f"{' '.join(map(str, key))} is also in line {earlier}. Keep one row for it")
        self._seen.setdefault((self._section, *key), self._line)
        return earlier is None

    def _is_wanted(self, key: tuple) -> bool:
        """Whether a row is new and, as iSCAM asks, within the file's own years."""
        if key[0] not in self.stock.years:
            warn(
                f"{self.stock.source}, section {self._section}: rows outside the file's years, "
                f"{min(self.stock.years)}–{max(self.stock.years)}, are not used."
            )
        return self._is_first(key) and key[0] in self.stock.years
