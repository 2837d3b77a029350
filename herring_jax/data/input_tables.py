"""What the rows of the input tables mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from herring_jax.data import plausibility, spawn_file
from herring_jax.data.age_samples import ROUNDING, read_samples, settle_ages
from herring_jax.data.gaps import WHOLE_STOCK
from herring_jax.data.layouts import CORE, LAYOUTS, TONNES_PER, holds_dfo_spawns, open_input
from herring_jax.data.names import (
    FLEETS,
    GEAR_SURVEYS,
    SURVEYS,
    canonical_fleet,
    canonical_stock,
    canonical_survey,
    check_stock_count,
    stock_key,
)
from herring_jax.data.stock import FIRST_DIVE_YEAR, PARTS, SEPARATE, SPAWN_SURVEYS, SPAWNERS, Floats
from herring_jax.data.stock_rows import StockRows, Survey, proportions_of
from herring_jax.files.by_age import ByAge, read_by_age
from herring_jax.files.cells import name_key, simplify
from herring_jax.files.faults import Faults, warn
from herring_jax.files.named_tables import Origin
from herring_jax.files.table import Table
from herring_jax.wording import some_of, spans, suggestion

LARGEST_CV = 5.0

_SPAWN_SURVEY = {other: name for name in SPAWN_SURVEYS for other in (name, *SURVEYS[name])}
_SPAWN_SURVEY |= {str(gear): name for gear, name in GEAR_SURVEYS.items()}
_NOT_AN_AGE = r"^n(_|$)|total|sum|number|count|sample|size|fish|year|stock|fleet|[0-9]"
_GEAR_COLUMN = re.compile(r"(?:catch_)?(?P<fleet>.+?)(?:_catch)?(?:_(?P<unit>t|tonnes|kt|kg|n))?")


def read_stock_facts(
    origin: Origin, stocks: Sequence[str], faults: Faults
) -> dict[str, dict[str, Any]]:
    """The `stocks` table: by stock, the fields of `Stock` that it gives."""
    table = open_input("stocks", origin, faults)
    names = _stock_names(table, stocks)
    table.unique({"stock": map(stock_key, names)})
    cutoffs, column = _tonnes(table, "cutoff", plausibility.LARGEST_INDEX_T)
    if column is None and "surface_and_dive" not in table:
        table.require("cutoff_t")
    elif column == "cutoff_t":
        table.refuse(
            (cutoffs > 0) & (cutoffs < 50),
            column,
            "looks like thousand tonnes. Give tonnes, or head the column cutoff_kt or cutoff_kg",
        )
    kinds = table.choices("surface_and_dive", {PARTS: PARTS, SEPARATE: SEPARATE}, required=False)
    table.warn_of_unused()
    facts: dict[str, dict[str, Any]] = {}
    for name, cutoff_t, kind in zip(names, cutoffs, kinds, strict=True):
        if cutoff_t >= 0:
            facts.setdefault(name, {})["cutoff_t"] = float(cutoff_t)
        if kind:
            facts.setdefault(name, {})["surface_and_dive"] = kind
    return facts


class InputTables:
    """The observations in one set of tables. They may add to stocks that were read elsewhere."""

    def __init__(
        self,
        origins: Mapping[str, Origin],
        source: str,
        faults: Faults,
        stocks: Iterable[StockRows] = (),
    ) -> None:
        self.stocks = {stock_key(stock.name): stock for stock in stocks}
        self.unit_places: dict[str, str] = {}
        """Where the columns are whose unit is to be checked against the rest of the stock."""
        self._source = source
        self._by_age: dict[str, ByAge] = {}
        self._surveys: dict[str, str] = {}
        self._other_fleets: dict[str, str] = {}
        readers = {
            "catch": self._catch,
            "surveys": self._surveys_table,
            "ages": self._ages,
            "spawn": self._spawn,
            "weights": self._weights,
            "maturity": self._maturity,
            "fecundity": self._fecundity,
            "female_share": self._female_share,
            "covariates": self._covariates,
            "ageing_error": self._ageing_error,
        }
        before = len(faults)
        given = {kind: origins[kind] for kind in readers if kind in origins}
        is_dfos = "spawn" in given and holds_dfo_spawns(given["spawn"])
        dfo_spawns = given.pop("spawn") if is_dfos else None
        tables = self._open(given, faults)
        if not self.stocks:
            self._name_stocks(tables, origins.get("stocks"))
        for kind, table in tables.items():
            if not len(table) and kind in ("ages", "weights"):
                table.fault("there are no rows under the header. Add the data")
            elif len(table):
                readers[kind](table)
            elif kind != "catch":
                warn(f"{table.name} has no rows.")
            if kind == "weights" and len(self._by_age) == 2:
                self._align_ages(complete=len(faults) == before)
            table.warn_of_unused()
        if dfo_spawns is not None:
            with faults.collecting():
                self._dfo_spawns(dfo_spawns, faults)

    def _open(self, origins: Mapping[str, Origin], faults: Faults) -> dict[str, Table]:
        tables: dict[str, Table] = {}
        for kind, origin in origins.items():
            with faults.collecting():
                tables[kind] = open_input(kind, origin, faults)
            if kind in tables:
                names = {name for name in tables[kind].cells_of("stock") if isinstance(name, str)}
                check_stock_count(len(set(map(stock_key, names - {""}))) or 1)
        return tables

    def _name_stocks(self, tables: Mapping[str, Table], cutoffs: Origin | None) -> None:
        """The stocks are those of the main tables. An only stock may be named anywhere."""
        main = (tables[kind] for kind in (*CORE, "spawn", "surveys") if kind in tables)
        names = _spellings(main) or _spellings(tables.values())
        if not names and cutoffs:
            names = _spellings([open_input("stocks", cutoffs, Faults())])
        is_one_place = "," not in self._source and self._source != "data frames"
        place = re.sub(r"\.xls.$", "", self._source, flags=re.I) if is_one_place else ""
        for name in sorted(map(canonical_stock, names or [place or "stock"])):
            self.stocks.setdefault(stock_key(name), StockRows(name, self._source))
        check_stock_count(len(self.stocks))

    def _stocks_of(self, table: Table) -> list[StockRows]:
        """Each row's stock. A stock that is not in the data gets one that nothing keeps."""
        names = _stock_names(table, [stock.name for stock in self.stocks.values()])
        unknown = {name: StockRows(name, "") for name in set(names)}
        if absent := sorted(n for n in unknown if n and stock_key(n) not in self.stocks):
            warn(
                f"{table.name}: the rows of {some_of(absent)} are not read: no such stock has data."
            )
        return [self.stocks.get(stock_key(name), unknown[name]) for name in names]

    def _keys(self, table: Table, *, dated: bool = True, **more: list[str]) -> dict[str, list]:
        stocks = [stock.name for stock in self._stocks_of(table)]
        return {"stock": stocks, "year": table.years(required=dated).tolist(), **more}

    def _rows(self, keys: Mapping[str, list]) -> list[tuple[StockRows, Any]]:
        """Each row's stock, and its other keys."""
        nobody = StockRows("", "")
        return [
            (self.stocks.get(stock_key(name), nobody), tuple(rest))
            for name, *rest in zip(*keys.values(), strict=True)
        ]

    def _fleet(self, text: str) -> str:
        """A survey's name, or a fleet's as it was first spelt."""
        fleet = canonical_fleet(text)
        fleet = self._other_fleets.setdefault(name_key(fleet), fleet)
        return self._surveys.get(name_key(text), fleet)

    def _fleets(self, table: Table, *, required: bool) -> list[str]:
        texts = table.text("fleet", required=required)
        fleets = {text: self._fleet(text) for text in sorted(set(texts))}
        for text, fleet in fleets.items():
            extends_a_name = re.match(rf"({'|'.join(FLEETS)})[_0-9]", simplify(fleet))
            meant = suggestion(name_key(fleet), FLEETS)
            if fleet not in (*FLEETS, *self._surveys.values()) and meant and not extends_a_name:
                table.refuse(np.array(texts) == text, "fleet", f"is not a fleet. Write {meant}")
        return [fleets[text] for text in texts]

    def _catch(self, table: Table) -> None:
        if "fleet" not in table and (gears := _gear_columns(table)):
            self._catch_by_gear(table, gears)
            return
        keys = self._keys(table, fleet=self._fleets(table, required=True))
        table.unique(keys)
        tonnes, column = _tonnes(table, "catch", plausibility.LARGEST_CATCH_T)
        fish = table.numbers("catch_n", required=False, maximum=plausibility.LARGEST_CATCH_N)
        if column is None and "catch_n" not in table:
            table.require("catch_t")
        table.refuse(
            (np.array(keys["fleet"]) == SPAWNERS) & ((tonnes > 0) | (fish > 0)),
            "fleet",
            "stands for samples of the mature fish, and can have no catch. Name the fishery",
        )
        self.unit_places |= {c: table.place(None, c) for c in ("catch_t", "catch_n") if c in table}
        both, neither = (tonnes > 0) & (fish > 0), np.isnan(tonnes) & np.isnan(fish)
        _warn_rows(table, keys, both, "both tonnes and fish; the tonnes are used")
        _warn_rows(table, keys, neither, "a missing catch is read as no catch")
        for (stock, key), t, n in zip(self._rows(keys), tonnes, fish, strict=True):
            if t > 0 or (t == 0 and not n > 0):
                stock.catch_t[key] = t
            elif n >= 0:
                stock.catch_n[key] = n

    def _catch_by_gear(self, table: Table, gears: Mapping[str, tuple[str, str]]) -> None:
        keys = self._keys(table)
        for column, (fleet, unit) in gears.items():
            self._other_fleets.setdefault(name_key(fleet), fleet)
            if [other for other, _ in gears.values()].count(fleet) > 1:
                table.fault(f"two columns are for {fleet}. Keep one", column=column)
            field, scale = ("catch_n", 1.0) if unit == "n" else ("catch_t", TONNES_PER[unit])
            largest = plausibility.LARGEST_CATCH_N if unit == "n" else plausibility.LARGEST_CATCH_T
            caught = table.numbers(column, required=False, maximum=largest / scale) * scale
            if scale == 1:
                self.unit_places[field] = table.name
            for (stock, (year,)), value in zip(self._rows(keys), caught, strict=True):
                if value >= 0:
                    getattr(stock, field)[year, fleet] = value
        table.unique(keys)
        table.leave_unused("catch_t", "catch_n")
        for stock in self.stocks.values():
            read_as = [f"{table.heading(c)} as {f} ({unit})" for c, (f, unit) in gears.items()]
            stock.notes.append(f"The catch columns are read so: {', '.join(read_as)}.")

    def _ages(self, table: Table) -> None:
        keys = self._keys(table, fleet=self._fleets(table, required=True))
        if read := read_by_age(table, keys, LAYOUTS["ages"].values):
            self._by_age["ages"], rows = read, self._rows(keys)
            for record, sample in read_samples(read).items():
                stock, key = rows[read.rows[record]]
                stock.samples[key] = sample

    def _spawn(self, table: Table) -> None:
        keys = self._keys(table)
        apart = {n: c for n in SPAWN_SURVEYS if (c := table.find(f"{n}_t") or table.find(n))}
        if apart and not any(table.find(f"index_{unit}") for unit in TONNES_PER):
            self.unit_places["value"] = table.name
            for name, heading in apart.items():
                index = table.numbers(heading, required=False, maximum=plausibility.LARGEST_INDEX_T)
                self._add_surveys(table, keys | {"survey": [name] * len(table)}, index)
            table.leave_unused("survey", "weight_is_relative")
            return
        given = table.choices("survey", _SPAWN_SURVEY, required=False)
        usual = (SPAWN_SURVEYS[year >= FIRST_DIVE_YEAR] for year in keys["year"])
        keys["survey"] = [name or other for name, other in zip(given, usual, strict=True)]
        index, column = _tonnes(table, "index", plausibility.LARGEST_INDEX_T)
        if column is None:
            table.require("index_t")
        elif column == "index_t":
            self.unit_places[column] = table.place(None, column)
        self._add_surveys(table, keys, index)
        relative = table.flags("weight_is_relative").fillna(False)
        for (stock, _), is_relative in zip(self._rows(keys), relative, strict=True):
            stock.relative_weights |= bool(is_relative)

    def _dfo_spawns(self, origin: Origin, faults: Faults) -> None:
        """DFO's file covers every region and year, so the other tables say which are wanted."""
        index = spawn_file.spawn_table(*origin)
        wanted = np.zeros(len(index), dtype=bool)
        for stock in self.stocks.values():
            years = [year for year, _ in (*stock.catch_t, *stock.catch_n, *stock.samples)]
            own = index["stock"].map(stock_key) == stock_key(stock.name)
            first, last = min(years, default=0), max(years, default=0)
            wanted |= (own & index["year"].between(first, last)).to_numpy()
            stock.notes.append(f"The spawn index is the sum of the spawns in {origin.label}.")
            if years and (later := index["year"][own & (index["year"] > last)].tolist()):
                warn(
                    f"{origin.label}: the spawn of {stock.name} in {spans(later)} is not used, "
                    f"since its catch and ages end in {last}. To use it, add the catches of those "
                    "years, with 0 for none.",
                    stock.name,
                    later,
                )
        if wanted.any():
            table = open_input("spawn", Origin(index[wanted]), faults)
            table.name = origin.label
            self._spawn(table)
            self.unit_places.pop("index_t")

    def _surveys_table(self, table: Table) -> None:
        keys = self._keys(table)
        columns = _number_columns(table)
        if "survey" in table or "value" in table or not columns:
            keys["survey"] = self._survey_names(table.text("survey"))
            table.require("value")
            if set(keys["survey"]) & set(SPAWN_SURVEYS):
                self.unit_places["value"] = table.place(None, "value")
            self._add_surveys(table, keys, table.numbers("value", required=False))
            return
        errors = [f"{column}_cv" for column in columns]
        for column in (column for column in columns if column not in errors):
            named = keys | {"survey": self._survey_names([table.heading(column)]) * len(table)}
            self._add_surveys(table, named, table.numbers(column, required=False), f"{column}_cv")
        table.leave_unused("cv")

    def _survey_names(self, texts: Sequence[str]) -> list[str]:
        for name in sorted(set(map(canonical_survey, set(texts))) - {""}):
            self._surveys.setdefault(name_key(name), name)
        return [self._surveys.get(name_key(canonical_survey(text)), "") for text in texts]

    def _add_surveys(self, table: Table, keys: dict, values: Floats, cv_column: str = "cv") -> None:
        table.unique(keys)
        made_up = [str(note).startswith("Made-up") for note in table.cells_of("note")]
        _warn_rows(table, keys, np.array(made_up), "these are made-up example data")
        cv = table.numbers(cv_column, required=False)
        table.refuse(cv > LARGEST_CV, cv_column, "is too large for a cv. Give 0.2 for 20%")
        weights = table.numbers("weight", required=False, maximum=1000)
        table.refuse((weights == 0) & (values > 0), "weight", "must be above zero, or blank for 1")
        _warn_rows(table, keys, (cv == 0) & (values > 0), "a cv of zero is read as missing")
        zero = "an index of zero has no logarithm, so the fit does not see that no fish were found"
        _warn_rows(table, keys, values == 0, zero)
        surveys = map(
            Survey, values, np.where(cv > 0, cv, np.nan), np.where(weights > 0, weights, 1.0)
        )
        for row, ((stock, key), survey) in enumerate(zip(self._rows(keys), surveys, strict=True)):
            if not stock.surveys.get(key, Survey()).value >= 0:
                stock.surveys[key] = survey
            elif table.ok[row] and survey.value >= 0:
                where = f"the {key[1]} survey of {stock.name} in {key[0]}"
                table.fault(f"{where} is also in another table. Keep one row for it", row=row)

    def _weights(self, table: Table) -> None:
        keys = self._keys(table, dated=False, fleet=self._fleets(table, required=False))
        if not (read := read_by_age(table, keys, LAYOUTS["weights"].values, minimum=None)):
            return
        self._by_age["weights"], rows, ages = read, self._rows(keys), read.ages
        grams = read.values * (1000 if read.unit == "kg" else 1)
        light = (grams > 0) & (grams < plausibility.LIGHTEST_FISH_G)
        if read.unit != "kg" and light.any() and light.sum() == (grams > 0).sum():
            heading = "weight_kg" if read.value_column else f"age_{ages[0]}_kg and so on"
            table.fault(
                f"all weights are under {plausibility.LIGHTEST_FISH_G:g}, so they look like "
                f"kilograms. Give grams, or head the columns {heading}"
            )
            light[:] = False
        for wrong, problem in (
            (grams < 0, "is negative. Correct it, or write NA if it is unknown"),
            (light, "looks like kilograms. Give grams"),
            (grams > plausibility.HEAVIEST_FISH_G, "is too heavy for a herring. Check its unit"),
        ):
            for record, at in np.argwhere(wrong).tolist():
                stock, (year, _) = rows[read.rows[record]]
                what = f"the weight of {stock.name} in {year or 'all years'} at age {ages[at]}"
                read.fault(f"{what}, {read.values[record, at]:g}, {problem}", record, at)
        zeros = np.isin(np.arange(len(table)), read.cell_rows[grams == 0])
        _warn_rows(table, keys, zeros, "a weight of zero is read as missing")
        for row, row_g in zip(read.rows, np.where(grams > 0, grams, np.nan), strict=True):
            if (row_g > 0).any():
                stock, key = rows[row]
                stock.biology.setdefault("weight_g", {})[key] = row_g

    def _align_ages(self, *, complete: bool) -> None:
        aged, weighed = self._by_age["ages"], self._by_age["weights"]
        ages = weighed.ages
        if aged.ages != (ages[-len(aged.ages) :] if aged.value_column else ages):
            aged.table.fault(
                f"the ages are {spans(aged.ages)}, but those of {weighed.table.name} are "
                f"{spans(ages)}. Give both the same ages, since the last is a plus group"
            )
            return
        column = aged.next_column
        if column and column == weighed.next_column and not re.search(_NOT_AN_AGE, column):
            aged.table.fault(
                f"column {aged.table.heading(column)} follows the oldest age here and in the "
                f"weights. If it is the plus group, head it age_{ages[-1] + 1}; if not, move it"
            )
        if ages[0] == 1 and ages[-1] == 9:
            warn(
                f"{aged.table.name}: the columns are read as ages 1–9. If they are the classes "
                "1+ … 9+ of DFO's reports, head them age_2 … age_10."
            )
        for stock in self.stocks.values():
            if complete and stock.samples:
                settle_ages(stock, aged, ages)

    def _maturity(self, table: Table) -> None:
        self._biology_by_age(table, "maturity", 1.0, "is above 1. Give 0.9 for 90%")

    def _fecundity(self, table: Table) -> None:
        self._biology_by_age(table, "fecundity", 1e7, "is too large. Give eggs per female")

    def _biology_by_age(self, table: Table, field: str, largest: float, problem: str) -> None:
        keys = self._keys(table, dated=False)
        if not (read := read_by_age(table, keys, LAYOUTS[field].values)):
            return
        values = read.values / (100 if read.unit in ("pct", "percent") else 1)
        for record, at in np.argwhere(values > largest).tolist():
            read.fault(f"{read.values[record, at]:g} {problem}", record, at)
        for stock, rows in self._own_ages(read, keys, values):
            stock.biology[field] = {(year, WHOLE_STOCK): row for year, row in rows.items()}

    def _own_ages(
        self, read: ByAge, keys: dict, values: Floats
    ) -> list[tuple[StockRows, dict[Any, Floats]]]:
        """For each stock, its records under their second key, with its own ages."""
        by_stock: dict[str, dict] = {}
        names, others = keys.values()
        for row, record in zip(read.rows, values, strict=True):
            if not np.isnan(record).all():
                by_stock.setdefault(names[row], {})[others[row]] = record
        found = []
        for stock in self.stocks.values():
            if not stock.ages or not (rows := by_stock.get(stock.name, by_stock.get(""))):
                continue
            given = np.array(read.ages)[~np.isnan([*rows.values()]).all(axis=0)].tolist()
            if not set(stock.ages) <= set(given):
                read.table.fault(
                    f"{stock.name} has values for ages {spans(given)} here, but its samples have "
                    f"ages {spans(stock.ages)}. Give a value for each of those"
                )
                continue
            if extra := sorted(set(given) - set(stock.ages)):
                lacks = f"{stock.name} has no age {spans(extra)} in its samples"
                warn(f"{read.table.name}: {lacks}, so those values are not read.", stock.name)
            own = np.isin(read.ages, stock.ages)
            found.append((stock, {key: row[own] for key, row in rows.items()}))
        return found

    def _female_share(self, table: Table) -> None:
        keys = self._keys(table, dated=False)
        table.unique(keys)
        table.require("female_share")
        shares = table.numbers("female_share", required=False, positive=True)
        table.refuse(shares > 1, "female_share", "is above 1. Give 0.5 for 50%")
        for (stock, (year,)), share in zip(self._rows(keys), shares, strict=True):
            if share > 0:
                stock.biology.setdefault("female_share", {})[year, WHOLE_STOCK] = np.array([share])

    def _covariates(self, table: Table) -> None:
        keys, columns = self._keys(table), _number_columns(table)
        if "name" in table or "value" in table or not columns:
            table.require("value")
            series = {"value": table.text("name")}
        else:
            series = {column: [table.heading(column)] * len(table) for column in columns}
        for column, texts in series.items():
            spelt = {name_key(text): text.lower() for text in sorted(set(texts), reverse=True)}
            named = keys | {"name": [spelt[name_key(text)] for text in texts]}
            table.unique(named)
            values = table.numbers(column, required=False, minimum=None)
            for (stock, key), value in zip(self._rows(named), values, strict=True):
                if not np.isnan(value):
                    stock.covariates[key] = value

    def _ageing_error(self, table: Table) -> None:
        names = [stock.name for stock in self._stocks_of(table)] if "stock" in table else None
        keys = {"stock": names or [""] * len(table), "true_age": table.ages("true_age").tolist()}
        if not (read := read_by_age(table, keys, LAYOUTS["ageing_error"].values)):
            return
        totals = np.nansum(read.values, axis=1)
        for row, total in zip(read.rows.tolist(), totals, strict=True):
            if min(abs(total - 1), abs(total / 100 - 1)) > ROUNDING:
                problem = f"the chances sum to {total:g}, not 1. Each row is one true age"
                table.fault(f"{problem}, and each column a reading", row=row)
        for stock, rows in self._own_ages(read, keys, read.values) if table.ok.all() else ():
            if sorted(rows) != stock.ages or not all(np.nansum(row) for row in rows.values()):
                table.fault(
                    f"the true ages of {stock.name} are {spans(sorted(rows))}, but its samples "
                    f"have ages {spans(stock.ages)}. Give a row and a column for each of those"
                )
            else:
                matrix = [proportions_of(np.nan_to_num(rows[age])) for age in stock.ages]
                stock.ageing_error = np.array(matrix)


def _spellings(tables: Iterable[Table]) -> set[str]:
    return {name for table in tables for name in table.text("stock", required=False)} - {""}


def _stock_names(table: Table, stocks: Sequence[str]) -> list[str]:
    """The `stock` column, which a table of the only stock need not have."""
    if "stock" not in table and len(stocks) == 1:
        return [stocks[0]] * len(table)
    return [canonical_stock(name) for name in table.text("stock")]


def _tonnes(table: Table, quantity: str, largest_t: float) -> tuple[Floats, str | None]:
    """The column `quantity_t`, `quantity_kt` or `quantity_kg` in tonnes, and which one it was."""
    for unit, tonnes in TONNES_PER.items():
        if column := table.find(f"{quantity}_{unit}"):
            values = table.numbers(column, required=False, maximum=largest_t / tonnes)
            return values * tonnes, f"{quantity}_{unit}"
    return np.full(len(table), np.nan), None


def _number_columns(table: Table) -> list[str]:
    return [column for column in table.unused() if table.is_numeric(column)]


def _gear_columns(table: Table) -> dict[str, tuple[str, str]]:
    """The fleet and unit of each column, if the catch has a column for each gear."""
    gears = {}
    for column in table.unused():
        match = _GEAR_COLUMN.fullmatch(column)
        assert match is not None
        fleet = canonical_fleet(re.sub(r"^x(?=[0-9])", "", match["fleet"]))
        is_total = re.search(r"total|^(sum|all|catch|t|kt|kg)$", fleet)
        if fleet in FLEETS or (table.is_numeric(column) and not is_total):
            gears[column] = (fleet, (match["unit"] or "t").replace("tonnes", "t"))
    return gears if any(fleet in FLEETS for fleet, _ in gears.values()) else {}


def _warn_rows(table: Table, keys: Mapping[str, list], where: np.ndarray, message: str) -> None:
    """One warning for each stock that has marked rows."""
    by_stock: dict[str, list[int]] = {}
    for row in np.flatnonzero(where & table.ok).tolist():
        by_stock.setdefault(keys["stock"][row], []).append(row)
    for stock, rows in sorted(by_stock.items()):
        numbers = [table.row_numbers[row] for row in rows]
        more = f" and {len(rows) - 10} more" if rows[10:] else ""
        years = sorted({keys["year"][row] for row in rows} - {0})
        when = f" in {spans(years)}" if years else ""
        place = f"{table.name}, row {spans(numbers[:10])}{more}"
        warn(f"{place}: {message} ({stock}{when}).", stock, years)
