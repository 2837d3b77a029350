"""Cut first, then fill: no later year leaves a trace in an earlier one."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import herring_jax as hj
from herring_jax.data.export import to_tables
from herring_jax.data.stock import Stock
from herring_jax.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")

AGES = ["age_2", "age_3", "age_4"]
YEARS = np.arange(2001, 2015)


def gappy_tables(seed):
    random = np.random.default_rng(seed)
    years = pd.DataFrame({"stock": "X", "year": YEARS})
    fleets = years.merge(pd.DataFrame({"fleet": ["seine", "gillnet"]}), how="cross")

    def some(rows, columns, low, high):
        """Random gaps, but for the years 2003 and 2004."""
        values = random.uniform(low, high, (len(rows), len(columns)))
        gaps = (random.random(values.shape) < 0.2) | (random.random((len(rows), 1)) < 0.5)
        gaps[rows.year.isin([2003, 2004])] = False
        return rows.join(pd.DataFrame(np.where(gaps, np.nan, values), rows.index, columns))

    weights = some(fleets, AGES, 60, 150)
    weight = random.uniform(1, 3, len(YEARS))
    return {
        "catch": fleets.assign(catch_t=900),
        "ages": fleets.assign(age_2=20, age_3=50, age_4=10),
        "spawn": years.assign(index_t=9000, weight=weight, weight_is_relative=True),
        "weights": weights[(weights.fleet == "seine") | (weights.year > random.choice(YEARS))],
        "maturity": some(years, AGES, 0, 1),
        "fecundity": some(years, AGES, 5000, 20_000),
        "female_share": some(years, ["female_share"], 0.3, 0.7),
    }


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2001, 2004), st.integers(2008, 2014))
def test_every_way_to_cut_equals_files_that_were_cut(seed, first, last):
    tables = gappy_tables(seed)
    cut = {name: table[table.year.between(first, last)] for name, table in tables.items()}
    (expected,), (whole,) = hj.load(cut), hj.load(tables)
    for stock in (
        whole.between(first, last),
        whole.between(None, 2014).between(first, last + 1).between(None, last),
        hj.load(tables, first_year=first, last_year=last)[0],
        Stock.from_dict(json.loads(json.dumps(whole.to_dict()))).between(first, last),
        hj.load(to_tables([whole]))[0].between(first, last),
        replace(whole, catch_t=whole.catch_t.copy()).between(first, last),
    ):
        assert stock.to_dict() == expected.to_dict()


@pytest.fixture
def weighed_twice():
    """Age 2 weighs 50 g in 2004 and 110 g in 2010."""
    weights = pd.DataFrame({"year": [2004, 2010], "age_2": [50, 110], "age_3": 120, "age_4": 130})
    return hj.load(gappy_tables(0) | {"weights": weights})[0]


def test_a_users_own_values_survive_a_cut(weighed_twice):
    def age_2(weight_g):
        return replace(weighed_twice, weight_g=weight_g).between(2001, 2007).weight_g[3:, 0]

    grams = weighed_twice.weight_g
    assert grams[3:7, 0].tolist() == [50, 60, 70, 80]
    assert age_2(grams).tolist() == [50] * 4
    assert age_2(grams * 1.1) == pytest.approx([55] * 4)
    assert age_2(np.where(YEARS[:, None] > 2007, 999, grams)).tolist() == [50] * 4
    assert age_2(np.where(YEARS[:, None] == 2006, 64, grams)).tolist() == [50, 50, 64, 50]
    assert age_2(np.full_like(grams, 77)).tolist() == [77] * 4


def test_a_stock_saved_without_its_rows_is_filled_again_too(weighed_twice):
    record = weighed_twice.to_dict()
    del record["as_read"]
    old = Stock.from_dict(record)
    assert (old.weight_g == weighed_twice.weight_g).all()
    assert (old.between(last_year=2007).fleet_weight_g[..., 0] == 50).all()


def test_a_cut_that_leaves_a_table_empty_says_so():
    tables = gappy_tables(0)
    for name in ("weights", "fecundity"):
        tables[name] = pd.DataFrame([[2012, 900, 1000, 1100]], columns=["year", *AGES])
    stock = hj.load(tables)[0].between(last_year=2010)
    assert stock.fecundity is None and (stock.weight_g == [900, 1000, 1100]).all()
    assert stock.findings == (
        "Stock X lacks weights up to 2010, so those of later years are used.",
        "Stock X has no fecundity up to 2010, so that table is not used.",
    )


def test_years_with_no_observation_at_the_end_are_not_data(tables):
    tables["catch"].loc[12] = ["CC", 1994, "seine", 0]
    with pytest.warns(DataWarning, match="after 1990, so it ends there"):
        (stock,) = hj.load(tables)
    assert stock.years[-1] == 1990 and len(stock.findings) == 1
    assert hj.load(tables, last_year=1993)[0].years[-1] == 1990
