"""Keeping users' text as text in spreadsheets, plot labels and file names."""

import hashlib
import re
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write UTF-8 CSV with `true` and `false`, and with no cell that a spreadsheet would run."""
    cells = table.copy()
    for name in cells.columns:
        if pd.api.types.is_bool_dtype(cells[name]):
            cells[name] = cells[name].map({True: "true", False: "false"})
        elif not pd.api.types.is_numeric_dtype(cells[name]):
            cells[name] = cells[name].astype(object).map(_inert)
    cells.rename(columns=_inert).to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def plot_label(text: object) -> str:
    """Text that matplotlib shows as it is, rather than as mathematics."""
    return str(text).replace("$", r"\$")


def file_stem(text: str) -> str:
    """A safe part of a file name. Different texts give different stems."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60]
    if safe == text:
        return safe
    return f"{safe or 'x'}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
