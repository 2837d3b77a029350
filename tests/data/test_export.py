import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import herring_jax as hj
from herring_jax.data.export import export, to_tables


@pytest.mark.parametrize("source", ["bc1991", "bc1991-regions"])
@pytest.mark.parametrize("years", [[], ["--last-year", 1966]])
def test_export_gives_back_the_built_in_sets(herring, contents, source, years):
    assert herring("data", "export", source, "--out", "mine", *years).status == 0
    assert contents(hj.load("mine")) == contents(hj.load(source, last_year=1966 if years else None))


def test_export_gives_back_dfos_files(dfo_files, tmp_path, contents):
    stocks = hj.load(dfo_files)
    export(stocks, tmp_path)
    assert contents(hj.load(tmp_path, stocks=stocks.names)) == contents(stocks)


def test_stocks_with_other_ages_and_odd_names(tables, tmp_path, contents):
    odd = hj.load({name: table.assign(stock='=A1,"é"') for name, table in tables.items()})
    stocks = hj.load(hj.load(stocks="HG"), odd)
    export(stocks, tmp_path)
    assert pd.read_csv(tmp_path / "stocks.csv").stock[1].startswith("'=")
    assert contents(hj.load(tmp_path)) == contents(stocks)


@given(st.integers(0, 2**32 - 1))
def test_random_stocks_survive_export(seed):
    random = np.random.default_rng(seed)
    keys = pd.MultiIndex.from_product(
        [["X"], range(2001, 2009), ["winter", "seine"]], names=["stock", "year", "fleet"]
    )

    def some(columns, low, high):
        values = random.uniform(low, high, (len(keys), len(columns)))
        return pd.DataFrame(values, keys, columns).sample(frac=0.8, random_state=random)

    stocks = hj.load(
        catch=some(["catch_t"], 500, 5000),
        ages=some([2, 3, 4], 50, 300),
        spawn=some(["index_t", "weight"], 300, 900).groupby(["stock", "year"]).first(),
        weights=some([2, 3, 4], 40, 200),
    )
    assert hj.load(to_tables(stocks))[0].to_dict() == stocks[0].to_dict()


def test_check_says_what_was_read_and_filled(herring):
    done = herring("data", "check", "--stock", "QCI")
    assert done.status == 0
    assert "1951–1991" in done.out and "HG: Weights for gillnet at age 2" in done.out


def test_check_lists_faults_without_a_traceback(herring, tables):
    tables["catch"].loc[0, "catch_t"] = -5
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    done = herring("data", "check", ".")
    assert done.status == 2
    assert done.err.startswith("Error: catch.csv, row 2, column catch_t: '-5.0' is negative")
