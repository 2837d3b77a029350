"""Forecasts with their backtest: no later datum in an earlier forecast, and honest tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import herring_jax as hj
from herring_jax.advice import base_case, forecast_tables
from herring_jax.advice.base_case import Trial, combine
from herring_jax.advice.forecast_rows import Row
from herring_jax.advice.predictive import SCORES
from herring_jax.data.stocks import landed_t
from herring_jax.inference.check import Check

FORECAST = ["median_t", "p05_t", "p25_t", "p75_t", "p95_t", "p_below_cutoff", "harvest_t"]
FORECAST += ["cutoff_t"]
METHODS = ["easm-2", "last-survey", "smoothed-survey", "combined"]


@pytest.fixture(scope="module")
def stock():
    """With no cutoff, so that each year derives its own."""
    return replace(hj.load("bc1991", stocks=["SOG"])[0], cutoff_t=None)


@pytest.fixture(scope="module")
def found(stock):
    return hj.forecast(stock, "easm-2", backtest=5)


def row(table, model, quantity="run"):
    return table[(table["model"] == model) & (table["quantity"] == quantity)].iloc[-1]


def test_a_past_forecast_is_the_one_that_the_data_of_its_time_give(stock, found):
    then = hj.forecast(stock.between(last_year=1986), "easm-2", backtest=1).table
    assert_allclose(found.backtest.query("year == 1987")[FORECAST], then[FORECAST], 1e-3, 1e-4)


def test_changing_any_later_datum_changes_no_earlier_forecast(stock, found):
    random, later = np.random.default_rng(1), stock.years >= 1990

    def shaken(values):
        if values.dtype.kind != "f":
            return values
        values = values.copy()
        values[later] *= random.uniform(0.7, 1.3, values[later].shape)
        return values

    other = stock.map_years(shaken)
    shares = other.age_proportions / other.age_proportions.sum(axis=2, keepdims=True)
    other = replace(
        other, age_proportions=np.where(later[:, None, None], shares, other.age_proportions)
    )
    changed, before = hj.forecast(other, "easm-2", backtest=5).backtest, found.backtest
    is_early = before["year"] <= 1990
    assert_allclose(changed[FORECAST][is_early], before[FORECAST][is_early], 1e-5, 1e-7)
    assert (changed["median_t"] != before["median_t"])[~is_early].all()


def test_the_outcome_is_the_dive_index_and_the_catch_and_the_advice_is_the_true_runs(stock, found):
    outcomes_t = stock.index_t + landed_t(stock).sum(axis=1)
    past = found.backtest
    assert list(past["model"].unique()) == METHODS
    assert_allclose(past.query("year == 1991")["observed_t"], outcomes_t[-1])
    assert row(past, "last-survey", "surveyed_run")["median_t"] == pytest.approx(outcomes_t[-2])
    for model in METHODS:
        run, surveyed = row(past, model), row(past, model, "surveyed_run")
        wanted_t = max(0, min(0.2 * run["median_t"], run["median_t"] - run["cutoff_t"]))
        assert run["harvest_t"] == surveyed["harvest_t"] == pytest.approx(wanted_t)
        assert run["realised_rate"] == pytest.approx(wanted_t / outcomes_t[-1])
        assert run["p95_t"] / run["p05_t"] < surveyed["p95_t"] / surveyed["p05_t"]
    assert found.skill["weight"].sum() == pytest.approx(1)
    assert found.skill["forecasts"].tolist() == [5] * 4


def test_a_models_run_is_near_its_own_forecast_and_wider(found):
    run, estimates = row(found.table, "easm-2"), found.fit.get().estimates.sel(recruitment="model")
    assert run["median_t"] == pytest.approx(estimates["forecast_t"].item(), rel=0.1)
    sd = np.log(run["p95_t"] / run["p05_t"]) / 2 / 1.645
    assert 1 < sd / estimates["forecast_t_log_se"].item() < 2
    assert run["cutoff_t"] == pytest.approx(found.fit.advice()["cutoff_t"][0])


def test_a_forecast_is_saved_reopened_and_follows_the_advice(found, tmp_path):
    reopened = hj.open_run(found.save(tmp_path)).forecast
    for name in ("table", "backtest", "skill"):
        assert_frame_equal(getattr(reopened, name), getattr(found, name))
    assert reopened.record == found.record
    assert "In 5 past forecasts (1987–1991)" in (tmp_path / "report.html").read_text("utf-8")
    assert_allclose(pd.read_csv(tmp_path / "backtest.csv")[FORECAST], found.backtest[FORECAST])

    was = row(found.table, "combined")
    now = row(reopened.with_advice(cutoff_t=was["p25_t"], harvest_rate=0.05).table, "combined")
    assert now["p_below_cutoff"] == pytest.approx(0.25, abs=0.002)
    assert now["harvest_t"] == pytest.approx(0.05 * was["median_t"])


def test_a_failed_model_is_left_out_and_named(found):
    good = found.fit.get()
    model = good.model.model_copy(update={"name": "broken"})
    bad = replace(good, model=model, checks=(Check("gradient", "fail", "Set by a test."),))
    with pytest.warns(hj.ConvergenceWarning, match="broken"):
        both = hj.forecast(hj.Fit((good, bad)), backtest=0)
    base, alone = row(both.table, "combined"), hj.forecast(hj.Fit((good,)), backtest=0)
    assert base[FORECAST].tolist() == row(alone.table, "combined")[FORECAST].tolist()
    assert "broken" in base["warning"]
    assert "NOT CONVERGED" not in base["warning"]
    assert np.isnan(row(both.table, "broken")["harvest_t"])
    assert "no backtest was made" in alone.record["SOG"]

    with pytest.warns(hj.ConvergenceWarning):
        base = row(hj.forecast(hj.Fit((bad,)), backtest=0).table, "combined")
    assert np.isnan(base["harvest_t"])
    assert "NOT CONVERGED" in base["warning"]


def test_years_with_no_survey_are_forecast_but_not_scored(stock):
    index_t = np.where(np.isin(stock.years, [1989, 1991]), np.nan, stock.index_t)
    with pytest.warns(hj.DataWarning, match="too few years to judge"):
        found = hj.forecast(replace(stock, index_t=index_t), "easm-2", backtest=2)
    assert found.skill["forecasts"].tolist() == [1] * 4
    assert np.isfinite(found.backtest[FORECAST]).all().all()
    assert "last made in 1990" in row(found.table, "combined")["warning"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")
def test_a_short_series_gets_a_forecast_and_is_told_so(stock):
    with pytest.warns(hj.DataWarning, match="too few years for a backtest"):
        found = hj.forecast(stock.between(first_year=1983), "easm-2")
    assert found.backtest.empty
    assert np.isfinite(found.table[FORECAST]).all().all()
    assert_allclose(found.skill["weight"][:3], [2 / 3, 0, 1 / 3])


def test_the_command_prints_the_decision_first_and_can_skip_the_backtest(herring, tmp_path):
    done = herring("assess", "--stock", "SOG", "--model", "easm-2", "--no-backtest", "--out", "run")
    assert done.status == 0, done.err
    assert done.out.startswith("SOG is above its limit")
    assert "no backtest was made" in done.out
    assert {"forecast.csv", "skill.csv"} & {path.name for path in (tmp_path / "run").iterdir()} == {
        "forecast.csv"
    }


def test_a_posteriors_run_is_what_its_risk_table_projects(posterior):
    run = row(hj.forecast(posterior, backtest=0).table, "nasm-3")
    risk = posterior.with_advice(cutoff_t=run["p25_t"]).risk(0).iloc[0]
    assert run["median_t"] == pytest.approx(risk["spawning_biomass_t"], rel=0.05)
    assert risk["p_below_cutoff"] == pytest.approx(0.25, abs=0.07)


def test_scores_of_a_lognormal_forecast_are_the_known_ones():
    def forecast(model, year, middle, observed):
        logs = middle + 0.4 * SCORES
        return Row("A", model, year, logs, logs, 1.0, np.exp(observed), 0.0, "")

    outcomes = {1: 9.9, 2: 10.5, 3: 9.0}
    rows = [
        forecast(model, year, middle, observed)
        for model, middle in {"mine": 10.0, "last-survey": 11.0}.items()
        for year, observed in outcomes.items()
    ]
    skill = forecast_tables.skill_of(
        forecast_tables.yearly_scores(forecast_tables.as_dataset(rows)).query("model == 'mine'")
    )
    z = (np.array(list(outcomes.values())) - 10) / 0.4
    crps = 0.4 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    wanted = {"forecasts": 3, "mase": 1.6 / 3.6, "bias": 0.2, "crps": crps.mean()}
    assert skill == pytest.approx(wanted | {"coverage_50": 1 / 3, "coverage_90": 2 / 3}, rel=2e-3)


def test_smoothing_halves_the_past_and_widens_over_a_gap():
    logs = np.array([8.0, 10.0, np.nan, 11.0])
    assert np.median(base_case.smoothed(logs, 0.5)) == pytest.approx(10.0)
    now, later = (base_case.smoothed(np.r_[logs, [np.nan] * gap], 1.0) for gap in (0, 3))
    assert later.std() == pytest.approx(2 * now.std())


def test_the_base_case_learns_bias_weight_and_spread_from_recent_years_only():
    random = np.random.default_rng(0)

    def trial(year):
        middles = {"high": 1.0, "wild": 3 * random.normal(), "smoothed-survey": 0.0}
        forecasts = {name: middle + 0.1 * SCORES for name, middle in middles.items()}
        return Trial(year, forecasts, 0.4 * random.normal())

    trials, now = [trial(year) for year in range(30)], trial(20).forecasts
    logs, weights = combine(20, now, trials)
    assert_allclose(logs, combine(20, now, trials[20 - base_case.MEMORY : 20])[0])
    assert weights["wild"] < 0.12 < 0.7 < weights["smoothed-survey"]

    # Eight errors of four SDs, and a prior of one SD that is worth eight more.
    alone = {"smoothed-survey": 0.1 * SCORES}
    missed = [Trial(year, alone, 0.4 * (-1) ** year) for year in range(20)]
    assert combine(20, alone, missed)[0].std() == pytest.approx(0.1 * np.sqrt(8.5), rel=0.01)

    pair = {name: now[name] for name in ("high", "smoothed-survey")}
    assert np.median(combine(20, pair, [])[0]) == pytest.approx(2 / 3)
    assert abs(np.median(combine(20, {"high": now["high"]}, trials)[0])) < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"backtest": -1}, "whole number"), ({"model": "nasm-3"}, "its own models")],
)
def test_bad_arguments_are_refused(found, arguments, message):
    with pytest.raises(hj.InputError, match=message):
        hj.forecast(found.fit, **arguments)
