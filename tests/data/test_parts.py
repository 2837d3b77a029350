"""Surface and dive surveys that are parts of one total, and ages from 1."""

import warnings

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.assessment.fit_tasks import plan
from herring_jax.data.export import export
from herring_jax.data.stock import Stock


@pytest.fixture
def split(tables):
    """Divers cover three quarters of the spawn in 1989 and 1990."""
    spawn = tables["spawn"].assign(survey=["surface"] * 4 + ["dive"] * 2)
    spawn.loc[4:, "index_t"] = 15_000.0
    rest = spawn[4:].assign(survey="surface", index_t=5000.0)
    return tables | {"spawn": pd.concat([spawn, rest])}


def declared(tables, word):
    return hj.load(tables | {"stocks": pd.DataFrame({"stock": ["CC"], "surface_and_dive": [word]})})


def test_parts_add_up_and_separate_surveys_do_not(split):
    assert declared(split, "Parts")[0].spawn_total_t.tolist() == [20_000] * 6
    assert declared(split, "separate")[0].spawn_total_t[-1] == 15_000
    with pytest.raises(hj.InputError, match="parts, separate"):
        declared(split, "yes")


@pytest.mark.parametrize("word", ["parts", "separate"])
def test_what_the_data_say_survives_a_cut_a_save_and_an_export(split, word, tmp_path, contents):
    stocks = declared(split, word)
    assert stocks[0].between(last_year=1989).surface_and_dive == word
    assert Stock.from_dict(stocks[0].to_dict()).surface_and_dive == word
    export(stocks, tmp_path)
    assert contents(hj.load(tmp_path)) == contents(stocks)


def test_the_data_check_asks_and_its_remedy_works(split, herring, tmp_path):
    export(hj.load(split), tmp_path / "data")
    said = " ".join(herring("data", "check", "data").out.split())
    assert "both given for 1989–1990" in said and "stock,surface_and_dive" in said
    assert "both given" not in herring("data", "check", "data", "--last-year", 1988).out
    (tmp_path / "stocks.csv").write_text("stock,surface_and_dive\nCC,parts\n")
    assert "No faults found." in herring("data", "check", "data", "stocks.csv").out


def test_only_a_model_that_takes_each_survey_for_the_whole_warns_before_its_fit(split):
    with pytest.warns(hj.DataWarning, match="stock,surface_and_dive"):
        plan(hj.load(split), [hj.load_model("nasm-3")])
    with warnings.catch_warnings(action="error", category=hj.DataWarning):
        plan(hj.load(split), [hj.load_model("siscah")])
        for word in ("parts", "separate"):
            plan(declared(split, word), [hj.load_model("nasm-3")])


def test_dfos_data_with_ages_from_one(shared, tmp_path, contents):
    stocks = hj.load(shared / "siscah")
    (stock,) = stocks
    assert stock.ages.tolist() == list(range(1, 11))
    assert len(stock.years_with_both_surveys) == 29
    assert np.nansum(stock.number_aged) == 546_670
    export(stocks, tmp_path)
    assert contents(hj.load(tmp_path)) == contents(stocks)
