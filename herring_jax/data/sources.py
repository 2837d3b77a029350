"""Sorting what the user named into sets of tables, iSCAM files and ready stocks."""

import glob
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax.data import iscam_files
from herring_jax.data.layouts import CORE, LAYOUTS, TABLE_NAMES, holds_dfo_spawns
from herring_jax.data.names import check_stock_count
from herring_jax.data.stock import Stock
from herring_jax.data.stocks import Stocks
from herring_jax.errors import InputError
from herring_jax.files import raw_rows
from herring_jax.files.faults import Finding, findings, warn
from herring_jax.files.folder import MANIFEST
from herring_jax.files.named_tables import (
    TABLE_SUFFIXES,
    Origin,
    add_table,
    find_tables,
    match_titles,
    warn_of_unread,
)
from herring_jax.files.provenance import note_source
from herring_jax.wording import some_of, suggestion

BUILT_IN = ("bc1991", "bc1991-regions")
BUILT_IN_FOLDER = Path(__file__).parent / "builtin"

_OPTIONAL = [kind for kind in LAYOUTS if kind not in (*CORE, "spawn", "surveys")]
_NAMES = f"catch, ages, weights, and spawn or surveys; and, optionally, {', '.join(_OPTIONAL)}"


@dataclass
class TableSet:
    """Tables that describe the same stocks."""

    name: str
    origins: dict[str, Origin] = field(default_factory=dict)

    def check_complete(self) -> None:
        absent = [kind for kind in CORE if kind not in self.origins]
        if not {"spawn", "surveys"} & set(self.origins):
            absent += ["spawn", "surveys"]
        if absent:
            empty = " With no fishery, give a catch table with only its header."
            raise InputError(
                f"{self.name}: there is no table named {' or '.join(absent)}. "
                f"The tables are {_NAMES}.{empty if 'catch' in absent else ''}"
            )


@dataclass
class Sources:
    """Everything that was named, in order. Tables that were named one by one form one set."""

    items: list[TableSet | iscam_files.IscamFiles | Stocks] = field(default_factory=list)
    loose: TableSet = field(default_factory=lambda: TableSet(""))
    unread: list[tuple[Finding, range | None]] = field(default_factory=list)
    """Files and sheets that were passed over, and the items that they lay beside."""

    def add(self, source: Any) -> None:
        if isinstance(source, Stock | Stocks):
            self.items.append(source if isinstance(source, Stocks) else Stocks([source]))
        elif isinstance(source, str | os.PathLike):
            before = len(self.items)
            with findings(passed_on=False) as said:
                self._add_name(source)
            self.unread += [(each, range(before, len(self.items)) or None) for each in said]
        elif isinstance(source, Mapping):
            for name, table in source.items():
                self._add_named_table(str(name), table)
        elif isinstance(source, Iterable) and not isinstance(source, pd.DataFrame | bytes):
            if not (parts := list(source)):
                raise InputError("The list of data sources is empty. Check the pattern or folder.")
            files = [os.fspath(part) for part in parts if isinstance(part, str | os.PathLike)]
            check_stock_count(sum(name.lower().endswith(".dat") for name in files) or 1)
            for part in parts:
                self.add(part)
        else:
            raise InputError(
                f"Cannot load a {type(source).__name__} by itself. Give a built-in name or a "
                "path, or name each data frame: load(catch=..., ages=..., spawn=..., weights=...)."
            )

    def extras(self) -> TableSet | None:
        """Settle the loose tables. They are a set, join the only set, or add to all other data."""
        loose = self.loose
        if not loose.origins:
            return None
        sets = [item for item in self.items if isinstance(item, TableSet)]
        if len(sets) == len(self.items) == 1 and not set(loose.origins) & set(sets[0].origins):
            sets[0].origins |= loose.origins
        elif self.items and not set(CORE) & set(loose.origins):
            return loose
        else:
            self.items.append(loose)
        return None

    def _add_named_table(self, name: str, table: Any) -> None:
        if not isinstance(table, pd.DataFrame | str | os.PathLike):
            raise InputError(f"{name} must be a data frame or a path, not {type(table).__name__}.")
        if (kind := match_titles([name], TABLE_NAMES).get(name)) is None:
            raise InputError(f"There is no input table named {name}. The tables are {_NAMES}.")
        self._add_loose(kind, Origin(table if isinstance(table, pd.DataFrame) else Path(table)))

    def _add_loose(self, kind: str, origin: Origin) -> None:
        add_table(self.loose.origins, kind, origin)
        labels = dict.fromkeys(origin.label for origin in self.loose.origins.values())
        self.loose.name = some_of(labels).replace("a data frame", "data frames")

    def _add_name(self, source: str | os.PathLike) -> None:
        text = os.fspath(source)
        path = Path(text).expanduser()
        if not text.strip():
            raise InputError("The name of the data is empty. Give a built-in name or a path.")
        if text.lower() in BUILT_IN and (isinstance(source, str) or not path.exists()):
            if path.exists():
                warn(f"{text} is the built-in set. Write ./{text} to read your own folder.")
            self._add_folder(BUILT_IN_FOLDER / text.lower())
        elif saved := _saved_stocks(path):
            self.items.append(saved)
        elif path.is_dir():
            self._add_folder(path)
        elif path.exists():
            self._add_file(path)
        elif matches := sorted(glob.glob(str(path))):  # noqa: PTH207 (the pattern may be absolute)
            self.add(map(Path, matches))
        else:
            beside = [other.name for other in path.parent.glob("*")]
            meant = suggestion(path.name, [*BUILT_IN, *beside])
            raise InputError(
                f"There is no file, folder or built-in set named {text}. "
                + (f"Did you mean {meant}?" if meant else f"Built in: {', '.join(BUILT_IN)}.")
            )

    def _add_file(self, path: Path) -> None:
        if path.suffix.lower() == ".dat":
            if (files := iscam_files.of_file(path)) not in self.items:
                self.items.append(files)
            return
        sheets, rest = find_tables(path, TABLE_NAMES) if raw_rows.is_workbook(path) else ([], [])
        if sheets:
            self._add_tables(path, sheets, rest, is_set=len(sheets) > 1)
        elif kind := match_titles([path.stem], TABLE_NAMES).get(path.stem):
            self._add_loose(kind, Origin(path))
        elif holds_dfo_spawns(Origin(path)):
            self._add_loose("spawn", Origin(path))
        else:
            if not raw_rows.is_workbook(path):
                raw_rows.read_text(path)
            raise InputError(
                f"Cannot tell which table {path} holds. Name each file, or each sheet of a "
                f"workbook, for its table: {_NAMES}. An iSCAM file ends in .dat."
            )

    def _add_folder(self, folder: Path) -> None:
        tables, rest = find_tables(folder, TABLE_NAMES)
        iscam = iscam_files.of_folder(folder)
        books = [each for each in rest if each.label.lower().endswith(raw_rows.WORKBOOK_SUFFIXES)]
        has_data = any(kind in CORE for kind, _ in tables)
        if has_data and iscam:
            raise InputError(
                f"{folder} holds both input tables and .dat files. Name the files to be read."
            )
        if iscam:
            self.items += iscam
            rest = iscam_files.not_iscams(rest, iscam)
        elif not has_data and len(books) == 1:
            self._add_file(folder / books[0].label)
            rest.remove(books[0])
        elif not has_data and not (tables and self.items):
            raise InputError(
                f"{folder} holds no data. It needs iSCAM .dat files, one workbook, or CSV files "
                f"named {_NAMES}."
            )
        # A survey alone completes tables that have none, and is otherwise a set of new rows.
        last = self.items[-1] if self.items and not iscam else None
        is_new_survey = "spawn" in dict(tables) and last is not None
        is_new_survey &= not isinstance(last, TableSet) or "spawn" in last.origins
        self._add_tables(folder, tables, rest, is_set=has_data or is_new_survey)

    def _add_tables(
        self, place: Path, tables: list[tuple[str, Origin]], rest: list[Origin], *, is_set: bool
    ) -> None:
        if is_set and "spawn" not in dict(tables):
            readable = (o for o in rest if o.sheet or o.label.lower().endswith(TABLE_SUFFIXES))
            spawns = list(filter(holds_dfo_spawns, readable))
            tables = tables + [("spawn", origin) for origin in spawns]
            rest = [origin for origin in rest if origin not in spawns]
        if loads := [origin for origin in rest if origin.label.lower() == "loads.csv"]:
            warn(
                f"{loads[0].label} is not part of a fit. Only `herring diagnose --loads` reads it."
            )
            rest = [origin for origin in rest if origin not in loads]
        warn_of_unread(place, rest, [kind for kind in LAYOUTS if kind not in dict(tables)])
        table_set = TableSet(place.resolve().name)
        if is_set:
            self.items.append(table_set)
        for kind, origin in tables:
            if is_set:
                add_table(table_set.origins, kind, origin)
            else:
                self._add_loose(kind, origin)


def _saved_stocks(folder: Path) -> Stocks | None:
    """The data that a run folder's models were fitted to. None if it is no such folder."""
    path = folder / MANIFEST
    if not (path.is_file() and (folder / "estimates.nc").is_file()):
        return None
    try:
        content = path.read_bytes()
        note_source(path, content)
        return Stocks(list(map(Stock.from_dict, json.loads(content)["stocks"].values())))
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or name the data.") from error
