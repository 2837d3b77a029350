"""Keeping users' text as text in spreadsheets, plot labels and file names."""

import hashlib
import re
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: "pd.DataFrame", path: str | Path) -> None:
    """Write UTF-8 CSV with `true` and `false`, and with no cell that a spreadsheet would run."""
    Path(path).write_bytes(csv_bytes(table))


def csv_bytes(table: "pd.DataFrame") -> bytes:
    import pandas as pd

    cells = table.copy()
    for name in cells.columns:
        if pd.api.types.is_bool_dtype(cells[name]):
            cells[name] = cells[name].map({True: "true", False: "false"})
        elif not pd.api.types.is_numeric_dtype(cells[name]):
            cells[name] = cells[name].astype(object).map(_inert)
    return cells.rename(columns=_inert).to_csv(index=False, lineterminator="\n").encode()


def read_csv(source: Path | IO[bytes]) -> "pd.DataFrame":
    """A table that `write_csv` wrote. Names such as `NA` and `007` stay."""
    import pandas as pd

    table = pd.read_csv(
        source,
        dtype={"stock": str, "model": str},
        keep_default_na=False,
        na_values=[""],
    )
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_as_typed)
    return table.rename(columns=_as_typed)


def _as_typed(cell: Any) -> Any:
    is_inert = isinstance(cell, str) and cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS)
    return cell[1:] if is_inert else cell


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
