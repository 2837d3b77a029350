import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from herring_jax.errors import DataWarning, InputError
from herring_jax.files import raw_rows
from herring_jax.files.cells import parse_year, readings
from herring_jax.files.table import read_table

CLEAN = "stock,year,catch_t\nBaie é,1951,1234.5\nHG,1952,\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "t.csv"
        path.write_bytes(text.encode(encoding))
        return read_table(path, columns=["catch_t"])

    return read


def assert_clean(table):
    assert table.text("stock") == ["Baie é", "HG"]
    assert table.years().tolist() == [1951, 1952]
    np.testing.assert_array_equal(table.numbers("catch_t", required=False), [1234.5, np.nan])
    table.check()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    assert_clean(read(CLEAN.replace("\n", end), encoding))


def test_a_code_page_is_read_and_named(read):
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert_clean(read(CLEAN, "cp1252"))


@pytest.mark.parametrize(
    "text",
    [
        "stock;year;catch_t\nBaie é;1951;1234,5\nHG;1952;NA\n",
        "sep=;\nStock;Année;Catch (t)\nBaie é;1950/51;1\u202f234,5\nHG;19512;.\n",
        "CATCH_T\tYear\tStock\n1.234,5\t1951\tBaie é\n#N/A\t1952.0\tHG\n",
        'Catch, by year\n,,\n\nstock,year,catch_t\n Baie é ,1951,"1,234.5"\n,,\nHG,1952,\n\n',
        ",stock,year,catch_t,\n0,Baie é,1951,1.2345E+03,\n# checked\n1,HG,1952,,\n",
        '"stock" "year" "catch_t"\n"Baie é" 1951 1234.5\n"HG" 1952 NA\n',
    ],
)
def test_layouts(read, text):
    assert_clean(read(text))


def test_a_data_frame_with_its_keys_in_the_index():
    frame = pd.DataFrame({"stock": ["Baie é", "HG"], "year": [1951, 1952]})
    frame["catch_t"] = pd.array([1234.5, None], dtype="Float64")
    assert_clean(read_table(frame.set_index(["stock", "year"])))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("year;catch_t\n1951;1,234\n1952;7,5\n", 1.234),
        ("year;catch_t\n1951;1,234\n1952;7.5\n", 1234),
        ("year;catch_t;x\n1951;1.234;0,5\n", 1234),
        ('year,catch_t\n1951,"1,234"\n', 1234),
        ("year,catch_t\n1951,1.234\n", 1.234),
    ],
)
def test_the_table_settles_the_decimal_mark(read, text, value):
    assert read(text).numbers("catch_t")[0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year;catch_t\n1951;1,234\n", "row 2, column catch_t: '1,234' may be 1.234 or 1234"),
        ("year;catch_t\n1951;1,5\n1952;2.5\n", "decimal comma"),
        ("year,catch_t\n1951,1,234\n1952,5\n", "row 2: 3 cells under 2 headings"),
        ("year,catch_t,x\n1951,1,2\n1952,5,6\n1953,7", "row 4: .* cut short"),
        ("year,catch_t,Catch (t)\n1951,1,2\n", "two columns"),
        ("year,catch_t\n1951,1e999\n", "too large"),
        ("year,tonnes\n1951,1\n", "no column catch_t. The headings are 'year', 'tonnes'"),
        ('year,catch_t,x\n1951,1,"a\n1952,2,b\n', "quotation mark"),
        ("year,catch_t\n", "no rows"),
        ("", "empty"),
        ("\x00\x01\x02PK", "not a text file|no column"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        table = read(text)
        table.numbers("catch_t")
        table.check()


def test_all_faults_come_at_once_with_the_files_own_row_numbers(read):
    table = read("A title\n\nyear,catch_t\n1951,-3\n\n51,4\n1953,x\n1954,1\n1954,2\n")
    table.numbers("catch_t")
    table.unique({"year": table.years()})
    with pytest.raises(InputError) as error:
        table.check()
    for part in (
        "4 faults",
        "t.csv, row 4, column catch_t: '-3' is negative",
        "t.csv, row 6, column year",
        "t.csv, row 7, column catch_t",
        "t.csv, row 9: year 1954 is also in row 8",
    ):
        assert part in str(error.value)


@given(st.integers(1900, 2100))
def test_every_way_to_write_a_season(year):
    start = year - 1
    for cell in (year, f"{start}/{year % 100:02}", f"{start}-{year}", start * 10 + year % 10):
        assert parse_year(cell) == year


@pytest.mark.parametrize("cell", ["1950/52", "19505", "51", 1951.5, datetime.date(2000, 1, 1)])
def test_what_is_not_a_season(cell):
    with pytest.raises(ValueError, match=r"season|year"):
        parse_year(cell)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_are_read_to_the_last_bit(value):
    assert readings(repr(value))["."] == value
    assert readings(repr(value).replace(".", ","))[","] == value


@pytest.mark.parametrize("heads", ["4+,2,3", "Age 4+,age 2,AGE3", "age_4,age_2,age_3", "X4.,X2,X3"])
def test_ages_align_by_label(read, heads):
    ages, values, _ = read(f"year,{heads}\n1951,40,20,30\n").age_columns()
    assert (ages.tolist(), values.tolist()) == ([2, 3, 4], [[20, 30, 40]])


@pytest.mark.parametrize(
    ("heads", "message"),
    [("1+,2+,3+", "class 1\\+ is age 2"), ("2,3,5", "left out"), ("2,age_2,3", "one column")],
)
def test_doubtful_age_headings(read, heads, message):
    table = read(f"year,{heads}\n1951,1,2,3\n")
    table.age_columns()
    with pytest.raises(InputError, match=message):
        table.check()


def test_a_sheet_with_a_title_and_an_uncalculated_formula(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Catch")
    for row in (["Landings"], [], ["year", "catch_t"], [1951, "2,5"], [1952, "=1+1"]):
        sheet.append(row)
    book.save(tmp_path / "b.xlsx")
    for name in ("catch", None):
        table = read_table(tmp_path / "b.xlsx", sheet=name, columns=["catch_t"])
        assert table.numbers("catch_t", required=False)[0] == 2.5
        with pytest.raises(InputError, match=r"sheet Catch, row 5, column catch_t: .* formula"):
            table.check()
    with pytest.raises(InputError, match="no sheet named spawn"):
        read_table(tmp_path / "b.xlsx", sheet="spawn")


def test_a_damaged_workbook(tmp_path):
    (tmp_path / "b.xlsx").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(InputError, match=r"cannot be read as an .xlsx"):
        read_table(tmp_path / "b.xlsx")


@pytest.mark.parametrize("limit", ["MAX_MEGABYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(raw_rows, limit, 0 if limit == "MAX_MEGABYTES" else 2)
    with pytest.raises(InputError, match="over the limit"):
        read(CLEAN)


@pytest.mark.parametrize("foot", ["Total,,1234.5", "Source: a report"])
def test_a_total_or_a_note_at_the_foot(read, foot):
    with pytest.warns(DataWarning, match="row 4"):
        assert_clean(read(CLEAN + foot))


def test_accents_as_macos_stores_them(read):
    assert_clean(read(CLEAN.replace("é", "e\u0301")))
