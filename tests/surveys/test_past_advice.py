"""Section 4 of Schweigert (2004): forecasts against outcomes, coast totals and cutoffs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from experiments.make_survey_examples import model_numbers
from herring_jax import surveys


def test_table_4_1(published):
    printed = published("schweigert2004_forecast_vs_observed")
    history = printed[["stock", "year", "forecast_t", "observed_t"]].assign(
        catch_t=printed["roe_catch_t"]
    )
    record = surveys.forecast_record(history[:-1])
    pd.testing.assert_frame_equal(record[history.columns], history, check_dtype=False)
    assert record["forecast_error_pct"].iloc[-1] == pytest.approx(100 * (280.1 / 221.3 - 1))
    with pytest.raises(hj.InputError, match="row 5, column stock: the coast's total"):
        surveys.forecast_record(history)


def test_table_4_2_since_the_cutoffs_were_fixed(published):
    printed = published("schweigert2004_quota_history").query("year >= 1997")
    cutoffs = published("schweigert2004_cutoffs").query("year == 1997").set_index("stock")
    stocks = printed[printed["stock"] != "COAST"]
    history = stocks[["stock", "year"]].assign(
        forecast_t=1000 * stocks["forecast_kt"], cutoff_t=stocks["stock"].map(cutoffs["cutoff_t"])
    )
    both = surveys.forecast_record(history).merge(printed)
    assert len(both) == len(printed)
    # Each stock's yield is printed to 0.1 kt.
    allowed_t = np.where(both["stock"] == "COAST", 250, 100)
    assert (abs(both["harvest_t"] - 1000 * both["recommended_yield_kt"]) <= allowed_t).all()


def test_the_coast_total_of_table_4_3(published):
    table = published("schweigert2004_forecast")
    advice = pd.concat(
        table[["stock", "year"]].assign(
            recruitment=category,
            forecast_t=1000 * table[f"forecast_{category}_kt"],
            harvest_t=1000 * table[f"harvest_{category}_kt"],
            selected=(table["stock"] == "HG") == (category == "poor"),
        )
        for category in ("poor", "average")
    )
    totals = surveys.coast_totals(advice).set_index("recruitment")
    assert totals.loc["selected", "harvest_t"] == pytest.approx(37_540)
    assert totals.loc["poor", "forecast_t"] == pytest.approx(170_490)
    advice.iloc[0, advice.columns.get_loc("harvest_t")] = np.nan
    assert surveys.coast_totals(advice)["harvest_t"].isna().tolist() == [True, False, True]


def test_the_bootstrapped_cutoff_matches_an_unfished_stock_run_year_by_year():
    random = np.random.default_rng(0)
    recruits, available, grams = random.lognormal(18, 0.6, 30), [0.1, 0.7, 1], [50, 90, 140]
    rows = [
        ("X", 1970 + year, 2 + at, fish, available[at], 0.5, grams[at])
        for year, fish in enumerate(recruits)
        for at in range(3)
    ]
    columns = ["stock", "year", "age", "number_n", "availability", "natural_mortality", "weight_g"]
    found = surveys.bootstrap_cutoffs(pd.DataFrame(rows, columns=columns)).iloc[0]
    fish, runs_t = np.zeros(3), []
    for born in random.choice(recruits, 20_000):
        fish = np.array([born, fish[0] * np.exp(-0.5), (fish[1] + fish[2]) * np.exp(-0.5)])
        runs_t.append(np.exp(-0.95 * 0.5) * (fish * available) @ grams / 1e6)
    assert found["cutoff_t"] == pytest.approx(np.mean(runs_t) / 4, rel=0.02)
    width = 2 * 1.96 * recruits.std() / recruits.mean() / np.sqrt(30)
    assert (found["upper_t"] - found["lower_t"]) / found["cutoff_t"] == pytest.approx(
        width, rel=0.1
    )


def test_a_fit_gives_its_own_cutoffs_and_totals():
    fit = hj.open_run(Path(__file__).parents[1] / "results" / "stored" / "format-1-fit")
    # A model counts its unfished biomass at spawning, which is a little after the run.
    spawners_t = [float(each.estimates["unfished_biomass_t"]) for each in fit]
    found = surveys.bootstrap_cutoffs(fit)
    np.testing.assert_allclose(found["unfished_run_t"], spawners_t, rtol=0.06)
    totals = surveys.coast_totals(fit.advice()).query("recruitment == 'selected'")
    chosen = fit.advice().query("selected").groupby("model", sort=False)["harvest_t"].sum()
    np.testing.assert_allclose(totals["harvest_t"], chosen)


def test_bootstrapped_cutoffs_beside_the_printed_ones(shared, published):
    grams = published("haist1992_weight_at_age").query("fleet == 'seine'")
    grams = grams.assign(stock=grams["stock"].str.split("_").str[0]).groupby("stock")
    numbers = model_numbers(shared / "published").query("year <= 1996")
    weights = grams.mean(numeric_only=True).stack()
    keys = zip(numbers["stock"], numbers["age"], strict=True)
    numbers["weight_g"] = [weights[stock, f"age_{age}_g"] for stock, age in keys]
    ours = surveys.bootstrap_cutoffs(numbers).set_index("stock")["cutoff_t"]
    printed = published("schweigert2004_cutoffs").query("year == 1997").set_index("stock")
    # The printed ones are from earlier assessments. These are the ratios of docs/methods.md.
    ratios = {"HG": 1.09, "PRD": 1.64, "CC": 1.52, "SOG": 1.23, "WCVI": 1.11}
    assert (ours / printed["cutoff_t"]).to_dict() == pytest.approx(ratios, abs=0.01)
