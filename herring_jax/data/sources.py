"""Sorting what the user named into sets of tables, iSCAM files and ready stocks."""

import glob
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax.data.input_tables import COLUMNS, REQUIRED, Origin
from herring_jax.data.stock import Stock
from herring_jax.data.stocks import Stocks
from herring_jax.errors import InputError
from herring_jax.files import raw_rows
from herring_jax.files.cells import simplify
from herring_jax.files.faults import warn
from herring_jax.wording import suggestion

BUILT_IN = ("bc1991", "bc1991-regions")
BUILT_IN_FOLDER = Path(__file__).parent / "builtin"

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *raw_rows.WORKBOOK_SUFFIXES)
_TABLE_NAMES = {kind: kind for kind in COLUMNS} | {
    "catches": "catch",
    "captures": "catch",
    "age": "ages",
    "age_composition": "ages",
    "spawn_index": "spawn",
    "frai": "spawn",
    "weight": "weights",
    "weight_at_age": "weights",
    "weights_at_age": "weights",
    "poids": "weights",
    "cutoffs": "stocks",
}
_NAMES = "catch, ages, spawn, weights and, optionally, stocks"


@dataclass
class TableSet:
    """Tables that describe the same stocks."""

    name: str
    origins: dict[str, Origin] = field(default_factory=dict)

    def add(self, kind: str, origin: Origin) -> None:
        if kind in self.origins:
            both = " and ".join(map(_label, (self.origins[kind], origin)))
            raise InputError(f"There are two {kind} tables: {both}. Keep one.")
        self.origins[kind] = origin

    def check_complete(self) -> None:
        if absent := [kind for kind in REQUIRED if kind not in self.origins]:
            empty = " With no fishery, give a catch table with only its header."
            raise InputError(
                f"{self.name}: there is no table named {' or '.join(absent)}. "
                f"The tables are {_NAMES}.{empty if 'catch' in absent else ''}"
            )


@dataclass
class Sources:
    """Everything that was named, in order. Tables that were named one by one form one set."""

    items: list[TableSet | Path | Stocks] = field(default_factory=list)
    loose: TableSet = field(default_factory=lambda: TableSet(""))

    def add(self, source: Any) -> None:
        if isinstance(source, Stock | Stocks):
            self.items.append(source if isinstance(source, Stocks) else Stocks([source]))
        elif isinstance(source, str | os.PathLike):
            self._add_name(source)
        elif isinstance(source, Mapping):
            for name, table in source.items():
                self._add_named_table(str(name), table)
        elif isinstance(source, Iterable) and not isinstance(source, pd.DataFrame | bytes):
            if not (parts := list(source)):
                raise InputError("The list of data sources is empty. Check the pattern or folder.")
            for part in parts:
                self.add(part)
        else:
            raise InputError(
                f"Cannot load a {type(source).__name__} by itself. Give a built-in name or a "
                "path, or name each data frame: load(catch=..., ages=..., spawn=..., weights=...)."
            )

    def _add_named_table(self, name: str, table: Any) -> None:
        if not isinstance(table, pd.DataFrame | str | os.PathLike):
            raise InputError(f"{name} must be a data frame or a path, not {type(table).__name__}.")
        if (kind := _TABLE_NAMES.get(simplify(name))) is None:
            raise InputError(f"There is no input table named {name}. The tables are {_NAMES}.")
        self._add_loose(kind, Origin(table if isinstance(table, pd.DataFrame) else Path(table)))

    def _add_loose(self, kind: str, origin: Origin) -> None:
        self.loose.add(kind, origin)
        labels = dict.fromkeys(map(_label, self.loose.origins.values()))
        self.loose.name = ", ".join(labels).replace("a data frame", "data frames")

    def _add_name(self, source: str | os.PathLike) -> None:
        text = os.fspath(source)
        path = Path(text).expanduser()
        if not text.strip():
            raise InputError("The name of the data is empty. Give a built-in name or a path.")
        if text.lower() in BUILT_IN and (isinstance(source, str) or not path.exists()):
            if path.exists():
                warn(f"{text} is the built-in set. Write ./{text} to read your own folder.")
            self._add_folder(BUILT_IN_FOLDER / text.lower())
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
            self.items.append(path)
            return
        sheets = _by_table(raw_rows.sheet_names(path)) if raw_rows.is_workbook(path) else []
        if len(sheets) > 1:
            self._add_set(path.name, [(kind, Origin(path, sheet)) for kind, sheet in sheets])
        elif named := sheets or _by_table([path.stem]):
            self._add_loose(named[0][0], Origin(path, sheets[0][1] if sheets else None))
        else:
            if not raw_rows.is_workbook(path):
                raw_rows.read_text(path)
            raise InputError(
                f"Cannot tell which table {path} holds. Name each file, or each sheet of a "
                f"workbook, for its table: {_NAMES}. An iSCAM file ends in .dat."
            )

    def _add_folder(self, folder: Path) -> None:
        paths = sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in ".~")
        iscam = [path for path in paths if path.suffix.lower() == ".dat"]
        books = [path for path in paths if path.suffix.lower() in raw_rows.WORKBOOK_SUFFIXES]
        candidates = [path for path in paths if path.suffix.lower() in _TABLE_SUFFIXES]
        kinds = {stem: kind for kind, stem in _by_table(path.stem for path in candidates)}
        tables = [(kinds[path.stem], Origin(path)) for path in candidates if path.stem in kinds]
        has_data = any(kind in REQUIRED for kind, _ in tables)
        if has_data and iscam:
            raise InputError(
                f"{folder} holds both input tables and .dat files. Name the files to be read."
            )
        if has_data:
            self._add_set(folder.resolve().name, tables)
        elif iscam or len(books) == 1:
            self.add(iscam or books)
            for kind, origin in tables:
                self._add_loose(kind, origin)
        else:
            raise InputError(
                f"{folder} holds no data. It needs iSCAM .dat files, one workbook, or CSV files "
                f"named {_NAMES}."
            )

    def _add_set(self, name: str, tables: list[tuple[str, Origin]]) -> None:
        self.items.append(table_set := TableSet(name))
        for kind, origin in tables:
            table_set.add(kind, origin)


def _label(origin: Origin) -> str:
    if isinstance(origin.source, pd.DataFrame):
        return "a data frame"
    return origin.source.name + (f" (sheet {origin.sheet})" if origin.sheet else "")


def _by_table(names: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs of table and name. `catch 2020` counts as the catch only if nothing is just `catch`."""
    exact, partial = [], []
    for name in names:
        simple = simplify(name)
        within = [other for other in _TABLE_NAMES if f"_{other}_" in f"_{simple}_"]
        kinds = {_TABLE_NAMES[a] for a in within if not any(a != b and a in b for b in within)}
        if simple in _TABLE_NAMES:
            exact.append((_TABLE_NAMES[simple], name))
        elif len(kinds) == 1:
            partial.append((kinds.pop(), name))
    return exact + [(kind, name) for kind, name in partial if kind not in dict(exact)]
