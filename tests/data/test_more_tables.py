"""Surveys of any kind, biology by year, covariates and ageing error."""

import json

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.data.export import export
from herring_jax.data.stock import Stock
from herring_jax.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::herring_jax.errors.DataWarning")

AGES = ["age_2", "age_3", "age_4"]
NAN = np.nan
equal = np.testing.assert_array_equal


def frame(columns, *rows):
    return pd.DataFrame([("CC", *row) for row in rows], columns=["stock", *columns])


@pytest.fixture
def every_table(tables):
    spawners = [(1987, "Spawners", 5, 60, 35, None), (1988, "Egg", 40, 60, 5, 3)]
    sampled = frame(["year", "fleet", *AGES, "plus_age"], *spawners)
    both = frame(["year", "index_t", "survey"], (1990, 600, "surface"))
    surveys = [(1986, "Eggs", 2.5, 0.2), (1988, "eggs", 3, None), (1986, "Milt", 40, None)]
    return tables | {
        "ages": pd.concat([tables["ages"], sampled], ignore_index=True),
        "spawn": pd.concat([tables["spawn"].assign(cv=0.3), both], ignore_index=True),
        "surveys": frame(["year", "survey", "value", "cv"], *surveys),
        "maturity": frame(["year", *AGES], (1986, 0, 0.8, 1), (1988, 0.2, 0.9, 1)),
        "fecundity": frame(AGES, (0, 9000, 15_000)),
        "female_share": frame(["year", "female_share"], (1985, 0.4), (1989, 0.6)),
        "covariates": frame(["year", "name", "value"], (1986, "SST", -0.5), (1995, "sst", 1)),
        "ageing_error": pd.DataFrame(
            [(3, 0.1, 0.8, 0.1), (2, 0.9, 0.1, 0), (4, 0, 0.25, 0.75)], columns=["true_age", *AGES]
        ),
    }


def test_every_table_lands_in_the_right_cells(every_table):
    (stock,) = hj.load(**every_table)
    assert stock.years.tolist() == list(range(1985, 1991))
    assert list(stock.surveys) == ["surface", "dive", "eggs", "milt"]
    equal(stock.surveys["eggs"].value, [NAN, 2.5, NAN, 3, NAN, NAN])
    equal(stock.surveys["eggs"].cv, [NAN, 0.2, NAN, NAN, NAN, NAN])
    equal(stock.surveys["surface"].value, [20_000] * 3 + [NAN, NAN, 600])
    assert (stock.index_t == 20_000).all() and stock.is_dive[-1] and (stock.index_cv == 0.3).all()
    assert stock.fleets == ("seine", "gillnet", "eggs", "spawners")
    assert np.isnan(stock.catch_t[:, 2:]).all()
    assert np.argwhere(stock.plus_age == 3).tolist() == [[3, 2]]
    equal(stock.age_proportions[3, 2], [40 / 105, 65 / 105, 0])
    equal(stock.maturity[:, 0], [0, 0, 0.1, 0.2, 0.2, 0.2])
    assert (stock.fecundity == [0, 9000, 15_000]).all()
    assert stock.female_share == pytest.approx([0.4, 0.45, 0.5, 0.55, 0.6, 0.6])
    equal(stock.covariates["sst"], [NAN, -0.5, NAN, NAN, NAN, NAN])
    equal(stock.ageing_error, [[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.25, 0.75]])


def test_export_and_json_give_every_table_back(every_table, tmp_path, contents):
    stocks = hj.load(every_table)
    export(stocks, tmp_path)
    assert contents(hj.load(tmp_path)) == contents(stocks)
    saved = json.loads(json.dumps(stocks[0].to_dict(), allow_nan=False))
    assert contents([Stock.from_dict(saved)]) == contents(stocks)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_columns_and_stocks_changes_nothing(every_table, contents, seed):
    two = {
        name: pd.concat([table, table.assign(stock="Sitka")]) if "stock" in table else table
        for name, table in every_table.items()
    }
    shuffled = {
        name: table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        for name, table in reversed(two.items())
    }
    assert contents(hj.load(shuffled)) == contents(hj.load(two))


def test_a_stock_needs_no_spawn_table(every_table, tmp_path, contents):
    del every_table["spawn"]
    stocks = hj.load(every_table)
    assert np.isnan(stocks[0].index_t).all() and list(stocks[0].surveys) == ["eggs", "milt"]
    assert "spawn.csv" not in export(stocks, tmp_path)
    assert contents(hj.load(tmp_path)) == contents(stocks)


def test_surface_and_dive_rows_of_surveys_are_the_spawn_index(tables, contents):
    spawn = tables.pop("spawn").assign(survey=["Surface"] * 2 + ["diver"] * 4)
    surveys = spawn.rename(columns={"index_t": "value"})
    assert contents(hj.load(tables, surveys=surveys)) == contents(hj.load(tables, spawn=spawn))
    with pytest.raises(InputError, match="dive survey of CC in 1990 is also in another table"):
        hj.load(tables, spawn=spawn, surveys=surveys)


def test_trailing_blanks_are_a_plus_group_only_where_no_fish_is_written_as_zero(tables):
    tables["ages"].loc[0, "age_4"] = None
    with pytest.warns(DataWarning, match="1 blank cells of CC count as no fish"):
        assert hj.load(tables)[0].plus_age is None
    tables["ages"].loc[5, "age_2"] = 0
    with pytest.warns(DataWarning, match="in 1985 end in blanks"):
        assert hj.load(tables)[0].plus_age[0, 0] == 3


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("surveys", {"cv": 20}, "Give 0.2 for 20%"),
        ("surveys", {"year": 1986}, "survey eggs is also in row 0"),
        ("ages", {"plus_age": 9}, "cannot be the plus group"),
        ("maturity", {"age_4": 100}, "column age_4: 100 is above 1"),
        ("maturity", {"age_4": None}, "values for ages 2–3 here"),
        ("female_share", {"female_share": 50}, "Give 0.5 for 50%"),
        ("ageing_error", {"age_2": 0.5}, "sum to 1.4"),
        ("ageing_error", {"true_age": [3, 2, 5]}, "true ages of CC are 2–3, 5"),
        ("catch", {"fleet": ["spawners", "seine"] * 6}, "can have no catch"),
    ],
)
def test_faults_of_these_tables_are_named(every_table, name, changes, message):
    with pytest.raises(InputError, match=message):
        hj.load(every_table | {name: every_table[name].assign(**changes)})


def test_a_table_named_beside_a_folder_joins_it(every_table, tmp_path, contents):
    stocks = hj.load(every_table)
    export(stocks, tmp_path / "data")
    apart = (tmp_path / "data" / "surveys.csv").rename(tmp_path / "surveys.csv")
    assert contents(hj.load(tmp_path / "data", apart)) == contents(stocks)


def test_prince_william_sound(shared, herring):
    with pytest.warns(DataWarning, match="files published.csv, removals.csv are not read"):
        (stock,) = hj.load(shared / "pws")
    assert len(stock.findings) == 1
    for name, rows in pd.read_csv(shared / "pws" / "surveys.csv").groupby("survey"):
        survey = stock.surveys[name]
        equal(stock.years[survey.value > 0], rows.year)
        np.testing.assert_allclose(survey.cv[survey.value > 0], rows.cv, rtol=1e-12)
    said = herring("data", "check", shared / "pws").out
    for part in ("acoustic_pwssc", "vhsv", "spawners", "fecundity", "removals.csv"):
        assert part in said


def test_dfos_open_file_stands_in_for_the_spawn_table(shared, tmp_path):
    export(hj.load(stocks=["HG", "CC"], first_year=1972), tmp_path)
    (tmp_path / "spawn.csv").unlink()
    spawns = shared / "spawn-index" / "spawns.csv"
    totals = pd.read_csv(shared / "spawn-index" / "totals.csv")
    expected = totals.query("stock == 'CC' and 1972 <= year <= 1991").index_t
    for sources in ([tmp_path, spawns], [tmp_path]):
        with pytest.warns(DataWarning, match="in 1992, .* is not used, since its catch"):
            stocks = hj.load(sources)
        index = stocks["CC"].index_t
        assert stocks.names == ("HG", "CC") and len(index) == 20
        np.testing.assert_allclose(index[index > 0], expected, atol=0.5)
        (tmp_path / "FIND.csv").write_bytes(spawns.read_bytes())
