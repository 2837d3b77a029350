"""Procedures, the decision that they give, and the change from an earlier run."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import herring_jax as hj
from herring_jax.advice import estimator
from herring_jax.advice.forecast_rows import Vintage, forecast_rows
from herring_jax.advice.predictive import SCORES, Prediction
from herring_jax.data.stocks import landed_t
from herring_jax.inference.check import Check
from tests.data.test_updates import write_rows

STICK = {"kind": "hockey-stick", "rate": 0.15, "lower": "0.3 SB0", "upper": "0.8 SB0"}
TEST = {"stock": "SOG", "last_year": 1989, "p_above_limit": 0.6, "meets_limit": False}
BY_MODEL = hj.Procedure("easm-2", STICK, name="mine")


@pytest.fixture(scope="module")
def stock():
    """With heavier fish in its last year, since its own weights never change."""
    stock = hj.load("bc1991", stocks=["SOG"])[0]
    heavier = np.where(stock.years == 1991, 1.05, 1)[:, None]
    return replace(
        stock,
        weight_g=heavier * stock.weight_g,
        fleet_weight_g=heavier[:, None] * stock.fleet_weight_g,
    )


@pytest.fixture(scope="module")
def earlier(stock):
    return hj.assess(stock.between(last_year=1990), "easm-2", backtest=1)


@pytest.fixture(scope="module")
def later(stock, earlier):
    return hj.assess(stock, "easm-2", backtest=1, since=earlier)


@pytest.fixture(scope="module")
def by_model(stock):
    return hj.assess(stock, procedure=BY_MODEL.with_test(TEST), backtest=1)


def quota_t(result):
    return result.decision["harvest_t"].item()


def moved(result):
    return result.changes.query("change_t != 0")["step"].tolist()


def test_a_file_gives_the_procedure_back_and_an_edit_cancels_its_record(tmp_path):
    own = hj.load_model("easm-2").replace({"forecast.recent_years": 3}, name="short")
    (pair := tmp_path / "pair.toml").write_text("[members]\neasm-1 = 1\neasm-2 = 3\n")
    for given in ("combined", "smoothed-survey", "nasm-3", "siscah-ensemble", own, pair):
        tested = hj.Procedure(given, STICK, name="mine").with_test(TEST)
        path = tested.save(tmp_path / "mine.toml")
        assert hj.load_procedure(path).to_dict() == tested.to_dict()
        assert hj.load_procedure(path).test_on("SOG", 1991)["p_above_limit"] == 0.6
        assert tested.test_on("HG", 1991) is tested.test_on("SOG", 1988) is None
        path.write_text(path.read_text("utf-8").replace("rate = 0.15", "rate = 0.3"), "utf-8")
        assert hj.load_procedure(path).test_on("SOG", 1991) is None


def test_a_models_file_is_found_beside_the_procedure(tmp_path):
    (tmp_path / "own.toml").write_text('extends = "easm-2"\n')
    (tmp_path / "p.toml").write_text('estimator = "own.toml"\n[rule]\nkind = "cutoff"\n')
    assert hj.load_procedure(tmp_path / "p.toml").method == "own"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('estimator = "combind"\n[rule]\nkind = "cutoff"', "Did you mean combined"),
        ('estimator = "combined"', "needs an estimator and a rule"),
        ('estimater = "combined"\n[rule]\nkind = "cutoff"', "Did you mean estimator"),
        ('estimator = 3\n[rule]\nkind = "cutoff"', "The estimator is 3"),
        ('estimator = "combined"\n[rule]\nkind = "cutoff"\nrate = 20', "rule.rate is 20"),
        ('estimator = "combined"\nrule = "cutoff"', "Give a table"),
        ('estimator = "easm-2"\nmodels = ["nasm-3"]\n[rule]\nkind = "cutoff"', "Leave it out"),
        ('estimator = "easm-2"\n[rule]\nkind = "cutoff"\n[[record]]\nstock = "HG"', "last_year"),
    ],
)
def test_a_faulty_file_is_refused_by_name(herring, tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    done = herring("assess", "--procedure", "bad.toml")
    assert done.status == 2
    assert "bad.toml" in done.err
    assert message in done.err


def test_a_models_quota_is_the_rule_at_its_mode_and_its_risks_are_those_of_risk(by_model):
    estimates, decision = by_model.get().estimates, by_model.decision.iloc[0]
    run_t = estimates["forecast_t"].sel(recruitment="model").item()
    ramp = (run_t / estimates["unfished_biomass_t"].item() - 0.3) / 0.5
    assert 0 < ramp < 1
    assert decision["harvest_t"] == pytest.approx(0.15 * ramp * run_t)
    risks = by_model.risk([decision["harvest_t"], 0])["p_below_limit"]
    assert decision[["p_below_limit", "p_below_limit_no_catch"]].tolist() == pytest.approx(
        risks.tolist(), abs=0.0051
    )
    assert decision["tested"]
    assert "FAILED" in decision["test"]
    assert not by_model.with_advice(harvest_rate=0.2).decision["tested"].item()


@pytest.mark.parametrize("years", [None, (1985, 1991)])
def test_one_run_has_one_limit(by_model, years):
    result = by_model.with_advice(reference_years=years)
    limit_t = result.reference_points().set_index("quantity").loc["limit_t", "estimate"]
    assert result.decision["limit_t"].item() == pytest.approx(limit_t)
    assert result.risk(0)["limit_t"].item() == pytest.approx(limit_t)
    assert (limit_t == by_model.decision["limit_t"].item()) == (years is None)


def test_the_base_cases_risk_follows_from_its_own_interval(later):
    """The model has no mortality between the run and spawning but the catch."""
    decision = later.decision.iloc[0]
    spare_t = decision["limit_t"] + decision["harvest_t"]
    implied = later.with_advice(cutoff_t=spare_t).forecast._base_case["p_below_cutoff"].item()
    assert implied > 0.05
    assert decision["p_below_limit"] == pytest.approx(implied, abs=0.04)
    assert 0 < decision["p_below_limit_no_catch"] < decision["p_below_limit"]


def test_the_backtest_and_the_closed_loops_path_give_the_quota_of_assess(stock, earlier, later):
    past = later.forecast.backtest.query("model == 'combined' and quantity == 'run'")
    assert past["harvest_t"].item() == pytest.approx(quota_t(earlier), rel=1e-4)
    assessor = estimator.Assessor.start(later.procedure, stock, 1, 0, holds_spreads=False)
    status, _ = assessor.with_history().advice(None)
    assert later.procedure.rule(status) == pytest.approx(quota_t(later), rel=1e-4)


def test_a_further_model_does_not_move_a_procedure_that_names_its_own(stock):
    procedure = hj.Procedure("combined", STICK, models=["easm-2"])
    other = hj.load_model("easm-2").replace({"forecast.recent_years": 2}, name="other")
    alone, beside = (hj.assess(stock, m, procedure=procedure, backtest=0) for m in (None, other))
    assert len(beside) == 2
    assert_frame_equal(beside.decision, alone.decision)


def test_a_failed_estimator_gives_no_quota(by_model):
    failed = replace(by_model.get(), checks=(Check("gradient", "fail", "Set by a test."),))
    with pytest.warns(hj.ConvergenceWarning):
        result = replace(by_model, assessments=(failed,)).with_forecast(backtest=0)
    assert result.decision[["forecast_t", "harvest_t", "p_below_limit"]].isna().all(axis=None)
    assert repr(result).startswith("SOG has no quota for 1992. NOT CONVERGED")


def test_a_rule_in_python_sets_the_quota_and_its_run_reopens(stock, tmp_path):
    procedure = hj.Procedure("easm-2", lambda status: 0.5 * status.last_catch_t)
    result = hj.assess(stock, procedure=procedure, backtest=0)
    assert quota_t(result) == pytest.approx(0.5 * landed_t(stock)[-1].sum())
    assert_frame_equal(hj.open_run(result.save(tmp_path)).forecast.table, result.forecast.table)


def test_the_steps_lead_from_the_earlier_quota_to_this_one(earlier, later):
    changes = later.changes
    assert changes["harvest_t"].iloc[[0, -1]].tolist() == [quota_t(earlier), quota_t(later)]
    assert changes["change_t"].sum() == pytest.approx(quota_t(later) - quota_t(earlier))
    new = ["new catch", "new survey", "new ages", "new weights"]
    assert moved(later) == ["time passing", *new, "methods' weights"]
    assert later.revisions.empty


def test_with_nothing_changed_every_step_is_zero(stock, later):
    assert moved(hj.assess(stock, "easm-2", backtest=1, since=later)) == []


def test_a_setting_or_a_revision_alone_moves_only_its_own_step(stock, later, by_model):
    halved = hj.assess(stock, "easm-2", backtest=1, since=later, harvest_rate=0.1)
    assert moved(halved) == ["changed settings"]
    assert halved.changes["change_t"].sum() == pytest.approx(-quota_t(later) / 2)

    index_t = np.where(stock.years == 1990, 1.5, 1) * stock.index_t
    revised = hj.assess(
        replace(stock, index_t=index_t), procedure=BY_MODEL, backtest=0, since=by_model
    )
    assert moved(revised) == ["revised data"]
    assert revised.changes["change_t"].sum() > 0
    assert revised.revisions[["table", "year"]].values.tolist() == [["surveys", 1990]]


def test_a_surprising_survey_is_its_own_step_and_is_said_to_be_outside(stock, later):
    assert not later.survey_check["outside"].item()
    ranges = {"last_year": 1990, "index_low": [2e4], "index_high": [9e4]}
    options = {"procedure": BY_MODEL.with_test(TEST | ranges), "backtest": 0}
    before = hj.assess(stock.between(last_year=1990), **options)
    low = replace(stock, index_t=np.where(stock.years == 1991, 0.2, 1) * stock.index_t)
    usual, surprised = (hj.assess(each, since=before, **options) for each in (stock, low))
    assert surprised.survey_check[["against", "outside"]].values.tolist() == [
        ["forecast", True],
        ["test", True],
    ]
    assert not usual.survey_check["outside"].any()
    was, now = (each.changes.set_index("step")["change_t"] for each in (usual, surprised))
    assert now[:"new catch"].tolist() == pytest.approx(was[:"new catch"].tolist())
    assert now["new survey"] < was["new survey"] - 1000


def test_the_command_adds_a_year_to_a_saved_run(herring, tmp_path, stock, earlier, later):
    earlier.save(tmp_path / "1990")
    write_rows(tmp_path / "rows", [stock], [1991])
    done = herring("assess", "rows", "--since", "1990", "--model", "easm-2", "--out", "1991")
    assert done.status == 0, done.err
    assert "new survey" in done.out
    assert "inside the 90% range of its forecast" in done.out
    changes, decision = (
        pd.read_csv(tmp_path / "1991" / f"{n}.csv") for n in ("changes", "decision")
    )
    assert list(changes)[:4] == ["stock", "step", "harvest_t", "change_t"]
    assert changes["harvest_t"].tolist() == pytest.approx(later.changes["harvest_t"].tolist(), 1e-4)
    assert " ".join(list(decision)[:9]) == (
        "stock year procedure forecast_t harvest_t limit_t p_below_limit p_below_limit_no_catch "
        "tested"
    )
    reopened = hj.open_run(tmp_path / "1991")
    assert reopened.changes["harvest_t"].tolist() == pytest.approx(changes["harvest_t"].tolist())
    assert quota_t(reopened) == pytest.approx(decision["harvest_t"].item())

    backwards = herring("assess", "1990", "--since", "1991")
    assert backwards.status == 2
    assert "has data for SOG to 1991" in backwards.err


def test_a_stock_under_its_limit_says_so_first(herring, tmp_path):
    stocks = ["--stock", "SOG", "--stock", "HG"]
    done = herring("assess", *stocks, "--model", "easm-2", "--no-backtest", "--out", "run")
    assert done.out.startswith("HG is BELOW ITS LIMIT")
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert page.index("HG is BELOW ITS LIMIT") < page.index("Index residuals")
    assert "allows a catch all the same" in done.out
    # The misfit of 1955 is no warning, and stays in the checklist.
    assert "Warning" not in done.err and "older data of HG (1955)" in done.out
    assert "surface 1955" in (tmp_path / "run" / "checklist.csv").read_text("utf-8")


def test_an_ensemble_is_one_estimator_with_its_weights(stock, tmp_path):
    (tmp_path / "short.toml").write_text('extends = "easm-2"\nforecast.recent_years = 1\n')
    (tmp_path / "pair.toml").write_text('[members]\neasm-2 = 1\n"short.toml" = 3\n')
    result = hj.assess(stock, procedure=hj.Procedure(tmp_path / "pair.toml", STICK), backtest=0)
    own_t = [each.estimates["forecast_t"].sel(recruitment="model").item() for each in result]
    assert result.decision["forecast_t"].item() == pytest.approx(np.dot(own_t, [0.25, 0.75]))
    risk = result.risk(quota_t(result)).query("model == 'weighted'")
    assert result.decision["limit_t"].item() == pytest.approx(risk["limit_t"].item())
    assert result.forecast._weights("SOG").keys() == {"weighted", "smoothed-survey"}


def test_the_true_run_is_no_surer_than_its_models_and_widens_when_they_differ(stock):
    def width(apart):
        """Of two models with an SD of 0.3, which take the survey's error to be large."""
        index, dive = np.full(len(stock.years), 5e4), np.full(len(stock.years), "dive")
        made = {
            name: Prediction(dive, index, middle + 0.3 * SCORES, middle + 0.8 * SCORES, {}, 1e5)
            for name, middle in {"low": 11 - apart, "high": 11 + apart}.items()
        }
        *_, base = forecast_rows([Vintage(stock, made)])
        return base.run.std()

    assert width(0) == pytest.approx(0.3, rel=0.05)
    assert width(0.6) == pytest.approx(np.sqrt(0.3**2 + 2 / 3 * 0.6**2), rel=0.05)


@pytest.mark.slow
def test_dfos_procedure_gives_dfos_quota(shared):
    result = hj.assess(shared / "siscah", procedure="dfo-2024", backtest=0)
    assert quota_t(result) == pytest.approx(11_568, abs=2)
