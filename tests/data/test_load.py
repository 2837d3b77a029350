import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.data.names import canonical_stock
from herring_jax.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::herring_jax.errors.DataWarning")

AGES = ["age_2", "age_3", "age_4"]


def test_the_tables_land_in_the_right_cells(tables):
    (stock,) = hj.load(**tables)
    assert stock.years.tolist() == list(range(1985, 1991))
    assert stock.ages.tolist() == [2, 3, 4]
    assert stock.fleets == ("seine", "gillnet")
    assert stock.catch_t[1].tolist() == [1400.5, 1500.5]
    assert stock.age_proportions[0, 0].tolist() == [0.05, 0.75, 0.2]
    assert stock.number_aged[0].tolist() == [200, 201]
    assert stock.is_dive.tolist() == [False] * 3 + [True] * 3
    assert (stock.weight_g == [50, 90, 120]).all() and (stock.fleet_weight_g == [50, 90, 120]).all()
    assert np.isnan(stock.catch_n).all() and np.isnan(stock.sample_size).all()
    assert stock.cutoff_t is None


def test_every_kind_of_source_gives_the_same_stock(tables, tmp_path, contents):
    folder = tmp_path / "csv"
    folder.mkdir()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, table in tables.items():
            table.to_csv(folder / f"{name.title()} 1990.CSV", index=False, sep=";", decimal=",")
            table.to_excel(book, sheet_name=name.upper(), index=False, startrow=2, startcol=1)
    stocks = hj.load(tables)
    for source in (
        folder,
        str(folder / "*.CSV"),
        list(folder.iterdir()),
        tmp_path / "book.xlsx",
        tmp_path,
        stocks,
        stocks[0],
    ):
        assert contents(hj.load(source)) == contents(stocks)


def test_order_case_and_aliases_change_nothing(tables, contents):
    names = {"CC": "central coast", "seine": "Roe Seine", "gillnet": "GN"}
    other = {name: table.iloc[::-1, ::-1].replace(names) for name, table in tables.items()}
    assert contents(hj.load(other)) == contents(hj.load(tables))


@pytest.mark.parametrize(
    ("name", "code"),
    [("QCI", "HG"), ("haida gwaii", "HG"), ("SoG", "SOG"), ("GS", "SOG"), (" Sitka ", "Sitka")],
)
def test_stock_names(name, code):
    assert canonical_stock(name) == code


def test_stocks_is_a_sequence_with_names():
    stocks = hj.load(stocks=["Strait of Georgia", "qci"], first_year=1972, last_year=1990)
    assert stocks.names == ("SOG", "HG")
    assert stocks["Haida Gwaii"] is stocks[1] and "GS" in stocks and "CC" not in stocks
    assert stocks[:1].names == ("SOG",)
    assert "1972–1990" in repr(stocks) and "<table" in stocks._repr_html_()
    with pytest.raises(KeyError, match="SOG, HG"):
        stocks["CC"]


def test_a_name_stays_text_in_html(tables):
    stocks = hj.load({name: table.assign(stock="<b>x") for name, table in tables.items()})
    assert "<b>" not in stocks._repr_html_()


@pytest.mark.parametrize("total", [1, 100])
def test_proportions_beside_the_number_aged(tables, total):
    (counted,) = hj.load(tables)
    ages = tables["ages"]
    fish = ages[AGES].sum(axis=1)
    ages[AGES] = ages[AGES].div(fish, axis=0) * total
    with pytest.raises(InputError, match="Add the column number_aged"):
        hj.load(tables)
    ages["sample_size"] = 40
    assert (hj.load(tables)[0].number_aged == 0).all()
    ages["number_aged"] = fish
    (stock,) = hj.load(tables)
    np.testing.assert_allclose(stock.age_proportions, counted.age_proportions, rtol=1e-14)
    assert (stock.number_aged == counted.number_aged).all() and (stock.sample_size == 40).all()


def test_zeros_and_gaps_are_not_observations(tables):
    tables["catch"].loc[0, "catch_t"] = 0
    tables["ages"].loc[1, AGES] = 0
    tables["spawn"].loc[[2, 3], "index_t"] = [0, np.nan]
    with pytest.warns(DataWarning, match="row 2: an index of zero"):
        (stock,) = hj.load(tables)
    assert np.argwhere(np.isnan(stock.catch_t)).tolist() == [[0, 0]]
    assert np.argwhere(np.isnan(stock.number_aged)).tolist() == [[0, 1]]
    assert stock.years[np.isnan(stock.index_t)].tolist() == [1987, 1988]


def test_a_blank_row_for_next_year_does_not_move_the_forecast(tables):
    tables["spawn"].loc[6] = ["CC", 1991, np.nan]
    assert hj.load(tables)[0].years[-1] == 1990


def test_a_stock_with_no_catch(tables):
    with pytest.warns(DataWarning, match="never fished"):
        (stock,) = hj.load(tables | {"catch": tables["catch"].iloc[:0]})
    assert np.isnan(stock.catch_t).all()


def weights(*rows):
    return pd.DataFrame([("CC", *row) for row in rows], columns=["stock", "year", "fleet", *AGES])


@pytest.mark.parametrize(
    ("fleets", "age_2"),
    [((None, "seine"), 40), (("gillnet", "seine"), 60), (("gillnet", "winter"), 50)],
)
def test_whose_weights_are_the_stocks(tables, fleets, age_2):
    given = weights((None, fleets[0], 40, 90, 120), (None, fleets[1], 60, 90, 120))
    assert (hj.load(tables | {"weights": given})[0].weight_g[:, 0] == age_2).all()


def test_gaps_in_weights_are_filled_and_noted(tables):
    tables["weights"] = weights(
        (1986, None, 40, 90, 120), (1989, None, 70, None, 120), (None, "gillnet", None, 110, 140)
    )
    stocks = hj.load(tables)
    assert stocks[0].weight_g[:, 0].tolist() == [40, 40, 50, 60, 70, 70]
    assert (stocks[0].weight_g[:, 1] == 90).all()
    assert stocks[0].fleet_weight_g[2].tolist() == [[50, 90, 120], [50, 110, 140]]
    assert "1985, 1987–1990" in " ".join(stocks.notes["CC"])


def change(column, row, value):
    return lambda table: table.assign(**{column: table[column].where(table.index != row, value)})


def scale(columns, factor):
    return lambda table: table.assign(**{name: table[name] * factor for name in columns})


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("weights", lambda t: t.assign(year=1987, age_3=-9), "CC in 1987 at age 3, -9, is neg"),
        ("weights", scale(AGES, 1e-3), "look like kilograms"),
        ("weights", change("age_3", 0, 0.09), "column age_3: .* kilograms"),
        ("weights", change("age_3", 0, None), "no weight at age 3"),
        ("weights", lambda t: t.assign(age_5=130), "ages are 2–4, but .* 2–5"),
        ("catch", scale(["catch_t"], 1e-3), "catch_t: .* thousand tonnes"),
        ("catch", scale(["catch_t"], 800), "kilograms"),
        ("catch", lambda t: scale(["catch_n"], 1e-2)(t.rename(columns={"catch_t": "catch_n"})),
         "single fish"),
        ("spawn", scale(["index_t"], 1.01e-3), "index_t: .* thousand tonnes"),
        ("catch", change("fleet", 1, "gilnet"), "row 1, column fleet: .* Write gillnet"),
        ("catch", change("fleet", 1, "SEINE"), "row 1: .* also in row 0"),
        ("catch", change("year", 0, 1895), "no data between 1895 and 1985"),
        ("catch", change("stock", 0, "CCC"), "CCC has no spawn index"),
        ("ages", lambda t: t.assign(number_aged=500), "sum to 200"),
        ("ages", lambda t: t.assign(age_4=t.age_4.where(t.fleet == "seine")),
         "CC gillnet reaches age 4"),
        ("ages", scale(AGES, 0), "no age samples"),
        ("spawn", lambda t: t.assign(survey="boat"), "Use one of: surface, dive"),
    ],
)  # fmt: skip
def test_faults_are_named(tables, name, edit, message):
    with pytest.raises(InputError, match=message):
        hj.load(tables | {name: edit(tables[name])})


def test_a_unit_in_the_heading_is_converted(tables):
    tables["catch"] = tables["catch"].rename(columns={"catch_t": "Catch (kg)"})
    tables["spawn"] = tables["spawn"].assign(index_kt=20.5).drop(columns="index_t")
    tables["weights"] = scale(AGES, 1e-3)(tables["weights"])
    tables["weights"] = tables["weights"].rename(columns={age: f"{age}_kg" for age in AGES})
    (stock,) = hj.load(tables)
    found = [stock.catch_t[0, 0], stock.index_t[0], stock.weight_g[0, 0]]
    assert found == pytest.approx([1.2005, 20_500, 50])


def test_faults_of_all_tables_come_together(tables):
    tables["catch"].loc[3, "catch_t"] = tables["ages"].loc[4, "age_2"] = -1
    tables["spawn"].loc[5, "year"] = 1985
    with pytest.raises(InputError, match=r"(?s)3 faults.*catch, row 3.*ages, row 4.*spawn, row 5"):
        hj.load(tables)


def test_a_new_fleet_comes_last_with_a_warning(tables):
    tables["catch"].loc[0, "fleet"] = "Kelp"
    with pytest.warns(DataWarning, match="model file needs a table"):
        assert hj.load(tables)[0].fleets == ("seine", "gillnet", "kelp")


def test_a_stocks_table_sets_the_cutoffs_of_other_sources():
    stocks = hj.load("bc1991", stocks=pd.DataFrame({"stock": ["QCI"], "cutoff_t": [9000]}))
    assert (stocks["HG"].cutoff_t, stocks["CC"].cutoff_t) == (9000, 17_600)


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        (["bc1992"], {}, "Did you mean bc1991"),
        ([[]], {}, "empty"),
        ([pd.DataFrame()], {}, "name each data frame"),
        (["bc1991", "bc1991-regions"], {}, "HG is given twice"),
        ([], {"stocks": "Sitka"}, "no stock Sitka"),
        ([], {"first_year": 1989}, "fewer than 5 years"),
        ([], {"first_year": 1980, "last_year": 1970}, "none from 1980 to 1970"),
    ],
)
def test_bad_requests(sources, options, message):
    with pytest.raises(InputError, match=message):
        hj.load(*sources, **options)


def test_a_forgotten_catch_table_is_not_an_unfished_stock(tables):
    del tables["catch"]
    with pytest.raises(InputError, match="no table named catch"):
        hj.load(tables)


def test_weights_of_an_unknown_fleet_are_not_dropped_in_silence(tables):
    tables["weights"] = weights((None, None, 40, 90, 120), (None, "nets", 60, 90, 120))
    with pytest.warns(DataWarning, match="weights for fleet 'nets'"):
        hj.load(tables)
