"""The same data, laid out and saved in other ways, give the same stock."""

import csv
import zipfile

import openpyxl
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.errors import DataWarning, InputError
from herring_jax.files.table import read_table

pytestmark = pytest.mark.filterwarnings("error::herring_jax.errors.DataWarning")

AGES = ["age_2", "age_3", "age_4"]
KEYS = ["stock", "year", "fleet"]


@pytest.fixture
def same(tables, contents):
    """Whether these tables, in place of the usual ones, change nothing."""
    return lambda **others: contents(hj.load(tables | others)) == contents(hj.load(tables))


@pytest.mark.parametrize(
    ("age", "value", "labels"),
    [("age", "n", [2, 3, 4]), ("Age", "Freq", ["2.0", "3E+00", "4+"]), ("variable", "value", AGES)],
)
def test_long_tables(tables, same, age, value, labels):
    names = dict(zip(AGES, labels, strict=True))
    ages = tables["ages"].rename(columns=names).melt(KEYS, var_name=age, value_name=value)
    weights = tables["weights"].rename(columns=names).melt("stock", var_name=age)
    assert same(ages=ages, weights=weights)


def test_a_long_table_of_proportions_beside_its_totals(tables, same):
    long = tables["ages"].melt(KEYS, var_name="age", value_name="proportion")
    total = long.groupby(KEYS).proportion.transform("sum")
    long["proportion"] /= total
    assert same(ages=long.assign(number_aged=total))
    with pytest.warns(DataWarning, match="column n "), pytest.raises(InputError, match="how many"):
        hj.load(tables | {"ages": long.assign(n=total)})


def test_a_long_table_leaves_out_ages_with_no_fish_and_marks_a_plus_group(tables):
    long = tables["ages"].melt(KEYS, var_name="age", value_name="n").drop(index=[24, 25])
    long.loc[13, "age"] = "3+"
    (stock,) = hj.load(tables | {"ages": long})
    assert stock.age_proportions[0, 0].tolist() == [10 / 160, 150 / 160, 0]
    assert stock.plus_age[0, 1] == 3 and pd.isna(stock.plus_age[0, 0])


@pytest.mark.parametrize(
    "names", [["seine", "gillnet"], ["RoeSN (t)", "catch_gn_t"], ["Gear2", "Gear3"], [2, 3]]
)
def test_catch_with_a_column_for_each_gear(tables, same, names):
    wide = tables["catch"].pivot(index=KEYS[:2], columns="fleet", values="catch_t")
    wide = wide[["seine", "gillnet"]].set_axis(names, axis=1)
    assert same(catch=wide)
    with pytest.warns(DataWarning, match="column Total is not read"):
        assert same(catch=wide.assign(Total=wide.sum(axis=1)))


def test_surveys_and_covariates_with_a_column_for_each(tables):
    years = pd.DataFrame({"year": [1986, 1987]})
    surveys, covariates = years.assign(Milt=[40, 50], milt_cv=0.2), years.assign(PDO=[-1, None])
    (stock,) = hj.load(tables, surveys=surveys, covariates=covariates)
    assert list(stock.other_surveys) == ["milt"] and stock.covariates["pdo"][1] == -1
    assert (stock.surveys["milt"].value[2], stock.surveys["milt"].cv[2]) == (50, 0.2)


def test_a_spawn_index_with_a_column_for_each_survey(tables, same):
    index, early = tables["spawn"].index_t, tables["spawn"].year < 1988
    wide = tables["spawn"].assign(Surface=index.where(early), dive_t=index.mask(early))
    assert same(spawn=wide.drop(columns="index_t"))


def test_tables_of_one_stock_need_no_stock_column(tables, same, tmp_path):
    bare = {name: table.drop(columns="stock") for name, table in tables.items()}
    assert same(**bare | {"ages": tables["ages"]})
    assert hj.load(bare, stocks=pd.DataFrame({"stock": ["QCI"], "cutoff_t": 900})).names == ("HG",)
    (folder := tmp_path / "Sitka").mkdir()
    for name, table in bare.items():
        table.to_csv(folder / f"{name}.csv")
    assert hj.load(folder).names == ("Sitka",)
    with pytest.raises(InputError, match="weights: there is no column stock"):
        hj.load(tables | {"spawn": tables["spawn"].assign(stock="HG"), "weights": bare["weights"]})


@pytest.mark.parametrize(
    "heading", ["Age 4 and older", "4+ yrs", "4 ans et plus", "plusgroup", "+gp", ">=4", "X.gp"]
)
def test_a_plus_group_in_words_is_read(tables, same, heading):
    assert same(**{n: tables[n].rename(columns={"age_4": heading}) for n in ("ages", "weights")})


@pytest.mark.parametrize("heading", [">3", "age 4-15", "over 3", "Rest", "PG"])
def test_a_doubtful_plus_group_is_refused(tables, heading):
    with pytest.warns(DataWarning), pytest.raises(InputError, match=r"be an age|is the plus group"):
        hj.load({name: table.rename(columns={"age_4": heading}) for name, table in tables.items()})


@pytest.mark.parametrize("names", [("Other", "RoeSN"), (1, 2), ("1.0", "2.0"), ("Gear1", "SN")])
def test_dfos_gear_names(tables, names):
    fleets = dict(zip(["seine", "gillnet"], names, strict=True))
    for name in ("catch", "ages"):
        tables[name]["fleet"] = tables[name].fleet.map(fleets)
    assert hj.load(tables)[0].fleets == ("winter", "seine")


def test_a_new_fleet_may_be_spelt_otherwise_in_each_table(tables):
    for name, fleet in (("catch", "Spawn on kelp"), ("ages", "SPAWN_ON_KELP")):
        tables[name] = tables[name].replace("gillnet", fleet)
    assert hj.load(tables)[0].fleets == ("seine", "spawn on kelp")


def as_r(table):
    return table.set_axis([str(n + 1) for n in range(len(table))])


QUOTED = {"quoting": csv.QUOTE_NONNUMERIC}
WRITERS = {
    "write.table": lambda t, p: as_r(t).to_csv(p, sep=" ", index_label=False, **QUOTED),
    "write.table with tabs": lambda t, p: as_r(t).to_csv(p, sep="\t", index_label=False),
    "write.csv": lambda t, p: as_r(t).to_csv(p, **QUOTED),
    "write.csv2": lambda t, p: as_r(t).to_csv(p, sep=";", decimal=","),
    "read.csv, then write.csv": lambda t, p: as_r(t).reset_index(names="X").to_csv(p),
    "readr after write.csv": lambda t, p: as_r(t).to_csv(p, index_label="...1"),
    "to_csv, twice": lambda t, p: t.reset_index(names="Unnamed: 0").to_csv(p),
    "to_string": lambda t, p: p.write_text(t.to_string()),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_what_r_and_pandas_write(tables, same, tmp_path, writer):
    for name, table in tables.items():
        WRITERS[writer](table, tmp_path / f"{name}.txt")
    assert same(**{name: tmp_path / f"{name}.txt" for name in tables})


def test_whole_numbers_as_r_and_readr_write_them(tmp_path):
    (tmp_path / "t.txt").write_text("year tow x catch_t\n2e3 1e+05  1e+05\n2001 7.0 a 15e3\n")
    table = read_table(tmp_path / "t.txt")
    assert (table.years().tolist(), table.text("tow")) == ([2000, 2001], ["100000", "7"])
    assert table.numbers("catch_t").tolist() == [100_000, 15_000]


def test_a_split_number_is_not_taken_for_row_names(tmp_path):
    for text in ("stock,cutoff_t\nA27,21,200\n", "year,catch_t\n1951,1,234\n1952,2,500\n"):
        (tmp_path / "t.csv").write_text(text)
        with pytest.raises(InputError, match="3 cells under 2 headings"):
            read_table(tmp_path / "t.csv").check()


def test_labels_that_pandas_merges_in_a_workbook(tables, same, tmp_path):
    tables["catch"].set_index(KEYS).to_excel(tmp_path / "c.xlsx")
    assert same(catch=tmp_path / "c.xlsx")


def test_the_only_table_of_a_workbook_is_found_among_notes(tables, same, tmp_path):
    with pd.ExcelWriter(tmp_path / "c.xlsx") as book:
        pd.DataFrame({"About": ["Landings"]}).to_excel(book, sheet_name="Read me")
        tables["catch"].to_excel(book, sheet_name="Sheet1")
    with pytest.warns(DataWarning, match="sheet Read me is not read"):
        assert same(catch=tmp_path / "c.xlsx")


def test_a_formula_saved_as_zero_is_refused_only_if_it_was_never_calculated(tmp_path):
    book = openpyxl.Workbook()
    for row in (["year", "catch_t"], [1951, "=1-1"]):
        book.active.append(row)
    book.save(tmp_path / "made.xlsx")

    def read(setting):
        with (
            zipfile.ZipFile(tmp_path / "made.xlsx") as old,
            zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new,
        ):
            for part in old.namelist():
                text = old.read(part).decode().replace('fullCalcOnLoad="1"', setting)
                new.writestr(
                    part,
                    text.replace("<v />", "<v/>")
                    .replace("<v/>", "<v></v>")
                    .replace("<v></v>", "<v>0</v>"),
                )
        table = read_table(tmp_path / "t.xlsx", columns=["year"])
        values = table.numbers("catch_t")
        table.check()
        return values.tolist()

    assert read("") == [0]
    with pytest.raises(InputError, match=r"row 2, column catch_t: .* formula"):
        read('fullCalcOnLoad="1"')


@pytest.mark.parametrize("values", [["2.472", "469", "3.177"], [2.472, 469, 3.17]])
def test_thousands_points_among_whole_numbers(values):
    with pytest.warns(DataWarning, match="If it means 2472"):
        read_table(pd.DataFrame({"t": values})).numbers("t")
    read_table(pd.DataFrame({"t": [2.472, 4, 3.177]})).numbers("t")


def test_rows_that_differ_in_an_unread_column_are_not_called_copies(tables):
    tables["catch"] = pd.concat([tables["catch"].assign(section=n) for n in (1, 2)])
    with pytest.warns(DataWarning), pytest.raises(InputError, match="differ in column section"):
        hj.load(tables)
