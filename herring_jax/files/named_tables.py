"""Finding tables by name among a folder's files or a workbook's sheets, and naming the rest."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from herring_jax.errors import InputError
from herring_jax.files import raw_rows
from herring_jax.files.cells import name_key, simplify
from herring_jax.files.faults import warn
from herring_jax.files.folder import is_record
from herring_jax.wording import some_of, suggestion

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *raw_rows.WORKBOOK_SUFFIXES)

_NEVER_DATA = (".md", ".json", ".toml", ".html", ".png", ".pdf", ".py", ".r", ".rmd", ".ipynb")

Names = Iterable[str] | Mapping[str, str]
"""The tables that are wanted, or a mapping from each accepted name to its table.

A name that starts with a capital must be the whole title. Others may have words around them.
"""


class Origin(NamedTuple):
    """Where a table is: a file, a sheet of a workbook, or a data frame."""

    source: Path | pd.DataFrame
    sheet: str | None = None

    @property
    def label(self) -> str:
        if isinstance(self.source, pd.DataFrame):
            return "a data frame"
        return self.source.name + (f" (sheet {self.sheet})" if self.sheet else "")


def match_titles(titles: Iterable[str], names: Names) -> dict[str, str]:
    """The table that each title stands for. `Catch 2020` is the catch unless another is `catch`."""
    names = names if isinstance(names, Mapping) else {name: name for name in names}
    by_key = {name_key(name): table for name, table in names.items()}
    exact, partial = {}, {}
    for title in titles:
        within = [name for name in names if f"_{name}_" in f"_{simplify(title)}_"]
        tables = {names[a] for a in within if not any(a != b and a in b for b in within)}
        if name_key(title) in by_key:
            exact[title] = by_key[name_key(title)]
        elif len(tables) == 1:
            partial[title] = tables.pop()
    return exact | {title: table for title, table in partial.items() if table not in exact.values()}


def data_files(folder: Path) -> list[Path]:
    """A folder's files, but for hidden ones, documents, scripts and settings."""
    return [
        path
        for path in sorted(folder.iterdir())
        if path.is_file()
        and not path.name.lower().startswith((".", "~", "readme", "licen", "thumbs.db", "desktop."))
        and path.suffix.lower() not in _NEVER_DATA
    ]


def _results_in(folder: Path) -> set[str]:
    """The files that our own commands wrote there, and which nobody meant as input."""
    written: set[str] = set()
    for path in filter(is_record, folder.iterdir()):
        with suppress(OSError, ValueError, KeyError, TypeError):
            written |= set(json.loads(path.read_bytes())["files"])
    return written


def find_tables(path: Path, names: Names) -> tuple[list[tuple[str, Origin]], list[Origin]]:
    """The tables of a folder or a workbook with their names, and all else that it holds."""
    if path.is_dir():
        results, wanted = _results_in(path), set(map(name_key, names))
        files = (f for f in data_files(path) if f.name not in results or name_key(f.stem) in wanted)
        offered = [(file.stem, Origin(file)) for file in files]
    else:
        offered = [
            (sheet, Origin(path, sheet)) for sheet in raw_rows.sheet_names(path, filled=True)
        ]
    readable = [
        (title, origin)
        for title, origin in offered
        if origin.sheet or Path(origin.label).suffix.lower() in TABLE_SUFFIXES
    ]
    matched = match_titles((title for title, _ in readable), names)
    found = [(matched[title], origin) for title, origin in readable if title in matched]
    taken = [origin for _, origin in found]
    return found, [origin for _, origin in offered if origin not in taken]


def tables_in(path: Path, names: Names) -> dict[str, Origin]:
    """The tables of a folder or a workbook by name, with a warning of all that is left."""
    names = names if isinstance(names, Mapping) else {name: name for name in names}
    found, rest = find_tables(path, names)
    tables: dict[str, Origin] = {}
    for name, origin in found:
        add_table(tables, name, origin)
    warn_of_unread(path, rest, [name for name in names.values() if name not in tables])
    return tables


def add_table(tables: dict[str, Origin], name: str, origin: Origin) -> None:
    """Put a table among the others, unless one of them has its name."""
    if name in tables:
        raise InputError(
            f"There are two {name} tables: {tables[name].label} and {origin.label}. Keep one."
        )
    tables[name] = origin


def warn_of_unread(place: Path, origins: Iterable[Origin], absent: Iterable[str]) -> None:
    """Name files or sheets that were not read. `absent` are the tables that they might be."""
    titles = [origin.sheet or origin.label for origin in origins]
    absent = list(dict.fromkeys(absent))
    if not titles:
        return
    hints = [
        f" If {title} is {meant}, rename it."
        for title in titles
        if simplify(Path(title).stem) not in absent
        and (meant := suggestion(simplify(Path(title).stem), absent))
    ]
    others = f" Other tables can be {', '.join(absent)}." if absent else ""
    kind = "file" if place.is_dir() else "sheet"
    which = f"{kind}s {some_of(titles, 60)} are" if titles[1:] else f"{kind} {titles[0]} is"
    warn(f"{place.resolve().name}: {which} not read.{''.join(hints) or others}")
