"""Opening a user's file: its encoding, its separator or its sheets, within stated limits."""

import codecs
import csv
import io
import posixpath
import re
import tomllib
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from herring_jax.errors import InputError
from herring_jax.files import provenance
from herring_jax.notices import ignoring

MAX_MEGABYTES = 50
MAX_ROWS = 200_000
MAX_COLUMNS = 500
MAX_CELLS = 5_000_000

SEPARATORS = ("\t", ";", ",", "|", " ")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
UNSAVED_FORMULA = "a formula with no saved value"

Row = tuple[int, list[Any]]
"""The row's number as an editor or a spreadsheet shows it, and its cells."""


class Merged(NamedTuple):
    """A cell that is merged with those above it, as pandas writes a repeated label."""

    value: Any


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path) -> bytes:
    """The file's content, unless it is absent or past the size limit."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            content = file.read(MAX_MEGABYTES * 10**6 + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(content) > MAX_MEGABYTES * 10**6:
        raise InputError(f"{path} is over the limit of {MAX_MEGABYTES} MB. Is it the right file?")
    provenance.note_source(path, content)
    return content


def is_workbook(path: Path) -> bool:
    """Whether the file is a zip archive, as every xlsx is, or is named as a workbook."""
    return path.suffix.lower() in WORKBOOK_SUFFIXES or (path.is_file() and zipfile.is_zipfile(path))


def read_text(path: Path) -> tuple[str, bool]:
    """The text with plain line ends, and whether a Windows code page had to be assumed."""
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    declared = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if declared is None and content[:200].count(0) > len(content[:200]) / 4:
        declared = "utf-16-be" if content[0] == 0 else "utf-16-le"
    for encoding in [declared] if declared else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.replace("\ufeff", "").rstrip("\x1a\x00")
        if not re.search(r"[\x00-\x08]", text):
            return re.sub(r"\r+\n|\r", "\n", text), not encoding.startswith("utf")
    raise InputError(f"{path} is not a text file, or is damaged. Save it as CSV UTF-8 or .xlsx.")


def split_text(text: str, separator: str, name: str, limit: int | None = None) -> list[Row]:
    """The rows of delimited text that hold anything, or the first `limit` of them."""
    padded = separator != " " or not _has_single_spaces(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=padded)

    def numbered() -> Iterator[Row]:
        line = 1
        try:
            for cells in reader:
                if limit is None and any(cell.count("\n") for cell in cells):
                    _refuse_swallowed_rows(cells, separator, f"{name}, row {line}")
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{name}, row {line}: {error}. Look for a quotation mark that is not closed."
            ) from error

    return filled_rows(islice(numbered(), limit), name)


def _has_single_spaces(text: str) -> bool:
    """Whether two spaces stand round an empty cell, as programs write it, and do not just pad."""
    lines = re.sub(r'"[^"\n]*"', "x", text[:1_000_000]).strip("\n").split("\n")[:200]
    return "  " not in lines[0] and len({line.count(" ") for line in lines}) == 1


def _refuse_swallowed_rows(cells: list[str], separator: str, place: str) -> None:
    """A stray quotation mark turns the rows after it into one cell."""
    lines = (line for cell in cells for line in cell.split("\n")[1:])
    if any(line.count(separator) >= max(2, len(cells) - 1) for line in lines):
        raise InputError(f'{place}: a quotation mark (") is not closed. Remove it or close it.')


def filled_rows(rows: Iterable[tuple[int, Sequence[Any]]], name: str) -> list[Row]:
    """Trim the cells, drop empty rows, and stop as soon as a limit is passed."""
    kept: list[Row] = []
    total = 0
    for number, raw in rows:
        cells = [_trim(cell) for cell in raw]
        total += len(cells)
        if any(cell != "" for cell in cells):
            kept.append((number, cells[:MAX_COLUMNS]))
        wide = any(cell != "" for cell in cells[MAX_COLUMNS:])
        check_size(name, len(kept), len(cells) if wide else 0, total)
    return kept


def check_size(name: str, rows: int, columns: int, cells: int) -> None:
    """Refuse a table that is past a limit."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(
            f"{name} is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS} columns or "
            f"{MAX_CELLS:,} cells. Keep only the table in it."
        )


def _trim(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.replace("\u200b", "").strip()
    return "" if cell is None else cell


@contextmanager
def _workbook(path: Path, *, values: bool) -> Iterator[Any]:
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_MEGABYTES * 10**6:
                raise InputError(
                    f"{path} is over the limit of {MAX_MEGABYTES} MB when unpacked. "
                    "Copy the tables to a new workbook."
                )
        with (
            ignoring(module="openpyxl"),  # It remarks on styles, and never on values.
            closing(openpyxl.load_workbook(content, read_only=True, data_only=values)) as book,
        ):
            yield book
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{path} cannot be read as an .xlsx workbook ({error}). "
            "Save it again as .xlsx, with no password, or as CSV."
        ) from error


def sheet_names(path: Path, *, filled: bool = False) -> list[str]:
    """The names of a workbook's sheets, or only of those that hold anything."""
    with _workbook(path, values=False) as book:
        return [sheet.title for sheet in book.worksheets if not filled or _holds_anything(sheet)]


def _holds_anything(sheet: Any) -> bool:
    sheet.reset_dimensions()
    return any(cell is not None for row in sheet.iter_rows(values_only=True) for cell in row)


def _sheet_file(archive: zipfile.ZipFile, sheet: str) -> str:
    """The member of the workbook that holds this sheet."""
    book = next(name for name in archive.namelist() if name.endswith("/workbook.xml"))
    folder = posixpath.dirname(book)
    sheets = ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
    entry = next(each.attrib for each in sheets if each.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read(f"{folder}/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")


def read_sheet(path: Path, sheet: str, name: str) -> list[Row]:
    """The rows of a sheet that hold anything. A formula gives its saved value."""
    with _workbook(path, values=True) as values, _workbook(path, values=False) as formulas:
        for book in (values, formulas):
            book[sheet].reset_dimensions()
        # openpyxl streams past merged cells, and takes an absent `fullCalcOnLoad` for true.
        with zipfile.ZipFile(path) as archive:
            settings = b"".join(archive.read(n) for n in archive.namelist() if "/workbook.xml" in n)
            layout = archive.read(_sheet_file(archive, sheet))
        stale = bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))
        pairs = zip(values[sheet].iter_rows(), formulas[sheet].iter_rows(), strict=True)
        rows = ([_saved_value(*cell, stale) for cell in zip(*pair, strict=True)] for pair in pairs)
        return _with_merged_cells(filled_rows(enumerate(rows, 1), name), layout)


def _saved_value(saved: Any, written: Any, stale: bool) -> Any:
    # A formula that gives "" is saved with a text type; one never calculated has a number's.
    # XlsxWriter saves 0 for each formula, and asks for all to be calculated on opening.
    unsaved = (saved.value is None and saved.data_type == "n") or (stale and saved.value == 0)
    return UNSAVED_FORMULA if written.data_type == "f" and unsaved else saved.value


def _with_merged_cells(rows: list[Row], layout: bytes) -> list[Row]:
    from openpyxl.utils import column_index_from_string

    by_number = dict(rows)
    for letters, top, bottom in re.findall(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"', layout):
        at = column_index_from_string(letters.decode()) - 1
        for value in by_number.get(int(top), [])[at : at + 1]:
            for number in range(int(top) + 1, int(bottom) + 1):
                if len(cells := by_number.get(number, [])) <= at or value == "":
                    break
                cells[at] = Merged(value)
    return rows


_LARGEST_FILE = 1_000_000


def read_toml(path: Path) -> dict:
    """The tables of a TOML file, as Windows editors and shells save it too."""
    if not path.is_file():
        raise InputError(f"{path} cannot be read: there is no such file. Check the path.")
    text, _ = read_text(path)
    if len(text) > _LARGEST_FILE:
        raise InputError(f"{path} is over 1 MB, too large to be a settings file.")
    try:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error
