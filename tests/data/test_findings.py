"""Nothing is passed over in silence, and what is said stays with the stock."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.data.export import export, to_tables
from herring_jax.data.stock import Stock
from herring_jax.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")


def said(*sources, **options):
    return " ".join(hj.load(*sources, **options)[0].findings)


@pytest.fixture(scope="module")
def sog():
    return to_tables(hj.load(stocks="SOG"))


def test_clean_data_raise_no_alarm(dfo_files):
    for source in ("bc1991", "bc1991-regions", dfo_files[0].parent):
        assert [stock.findings for stock in hj.load(source) if stock.findings] == []


@pytest.mark.parametrize("name", ["catch", "ages", "spawn", "weights", "stocks"])
def test_an_unread_column_is_named_in_every_table(sog, name):
    table = sog[name].assign(Vessel="Rex", empty=np.nan)
    assert said(sog | {name: table}).startswith(f"data frame {name}: column Vessel is not read.")


def test_a_second_unit_and_a_column_with_no_heading_are_named(tables):
    tables["spawn"] = tables["spawn"].assign(index_kt=20, **{"": 7})
    assert "columns index_kt, 5 (no heading) are not read" in said(tables)


def test_unread_files_and_sheets_are_named_for_their_own_stocks(tables, tmp_path):
    export(hj.load(tables), folder := tmp_path / "data")
    for name in ("acoustic survey.csv", "maturty.csv", "catch.xls", "README.md"):
        (folder / name).write_text("x")
    mine, other = hj.load(folder, hj.load(stocks="HG"))
    assert "acoustic survey.csv, catch.xls, maturty.csv are not read" in mine.findings[0]
    assert "If maturty.csv is maturity" in mine.findings[0] and other.findings == ()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, table in (tables | {"sonar": tables["spawn"], "Sheet3": pd.DataFrame()}).items():
            table.to_excel(book, sheet_name=name)
    assert said(tmp_path / "book.xlsx").startswith("book.xlsx: sheet sonar is not read.")
    assert "sheets ages, spawn, weights, sonar" in said(tables | {"catch": tmp_path / "book.xlsx"})


def test_findings_stay_with_their_stock_and_their_years():
    tables = to_tables(hj.load(stocks=["HG", "SOG"]))
    tables["spawn"].loc[lambda t: (t.stock == "SOG") & (t.year >= 1990), "index_t"] = 0
    with pytest.warns(DataWarning, match=r"index of zero .* \(SOG in 1990–1991\)"):
        stocks = hj.load(tables)
    assert stocks["HG"].findings == ()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert hj.load(tables, stocks="HG")[0].findings == ()
        assert hj.load(tables, last_year=1989)["SOG"].findings == ()
        (again,) = hj.load(stocks[1:])
    for stock in (again, Stock.from_dict(again.to_dict()), again.between(1960)):
        assert stock.findings == stocks["SOG"].findings != ()
    assert again.between(last_year=1989).findings == ()
    assert "SOG in 1990–1991" in said(to_tables([again]))


def test_threads_keep_their_findings_apart(tables):
    marked = [tables | {"spawn": tables["spawn"].assign(**{f"z{'z' * n}": 1})} for n in range(8)]
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda each: hj.load(each)[0].findings, marked))
    assert found == [hj.load(each)[0].findings for each in marked] and len(set(found)) == 8
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("spawn", 1991, 2019), ("spawn", 1951, 1915), ("ages", 1991, 1997), ("catch", 1990, 1999)],
)
def test_a_lone_year_is_named(sog, name, old, new):
    table = sog[name].assign(year=sog[name].year.replace(old, new))
    assert f"has data in {new}, but no catch, survey or ages" in said(sog | {name: table})


@pytest.mark.parametrize(
    ("name", "column", "years", "factor", "message"),
    [
        ("spawn", "index_t", [1991], 1e-3, r"spawn index of [0-9.]+ in 1991, against"),
        ("spawn", "index_t", [1989, 1990, 1991], 1e-3, "spawn index of .* in 1989"),
        ("spawn", "index_t", [1968], 1e3, "spawn index of .* in 1968"),
        ("catch", "catch_n", [1991], 1e-6, "gillnet catch of .* fish in 1991"),
        ("catch", "catch_n", [1985], 1e3, "seine catch of .* fish in 1985"),
        ("ages", "sample_size", [1980], 1e5, "sample_size hundreds of times"),
    ],
)
def test_a_value_in_another_unit_is_named(sog, name, column, years, factor, message):
    values = sog[name][column] * np.where(sog[name].year.isin(years), factor, 1)
    with pytest.warns(DataWarning, match=message):
        hj.load(sog | {name: sog[name].assign(**{column: values})})


def test_slips_in_the_other_tables_are_named(sog):
    years = pd.DataFrame({"year": range(1951, 1992)})
    odd = years.year == 1970
    weights = sog["weights"][:1].merge(years, how="cross")
    for name, table, message in (
        ("weights", weights.assign(age_5=weights.age_5.mask(odd, 1300)), "age 5 of 1,300 in 1970"),
        ("surveys", years.assign(survey="milt", value=np.where(odd, 0.04, 40)), "0.04 in 1970"),
        ("surveys", years.assign(survey="eggs", value=4e12), "Give trillions"),
        ("covariates", years.assign(sst=np.where(odd, -999, years.year % 3)), "-999 in 1970"),
        ("covariates", years.assign(name=np.where(odd, "stt", "sst"), value=1), "'stt' in 1970"),
        ("stocks", pd.DataFrame({"cutoff_t": [1.9e7]}), "cutoff of 19,000,000 t"),
    ):
        assert message in said(sog | {name: table})


def test_one_more_tonne_is_no_slip(dfo_files):
    tables = to_tables(hj.load(dfo_files, stocks="SOG"))
    tables["catch"]["catch_t"] += 1
    assert said(tables) == ""


def test_too_many_stocks_are_refused_before_their_rows_are_read(tables, tmp_path):
    many = pd.DataFrame({"stock": [f"S{n}" for n in range(5000)]})
    catch = many.assign(year="no year", fleet="seine", catch_t=1)
    for sources in (tables | {"catch": catch}, [tmp_path / f"{name}.dat" for name in many.stock]):
        with pytest.raises(InputError, match=r"^The data hold 5,000 stocks. Give 1 to 1,000.$"):
            hj.load(sources)
