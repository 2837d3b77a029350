"""Tuning a rule on SOG: the stand-in, the search and the command."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.advice import tuning
from herring_jax.advice.closed_loop import StandIn
from herring_jax.advice.objectives import OBJECTIVES, Aims
from herring_jax.advice.replicates import with_stand_in
from herring_jax.advice.stress import Stress
from herring_jax.api.operating_models import CONFIRMING, TUNING, Design
from herring_jax.api.selection import members_of

YEARS = 5
STICK = hj.Procedure("nasm-3", {"kind": "hockey-stick", "rate": 0.2}).rule
NUMBERS = np.array([0.3, 0.35, 0.5, 0.4, 0.2])


@pytest.fixture(scope="module")
def design(posterior):
    return Design(members_of(posterior), YEARS, None, "recent", None, None, None)


@pytest.fixture(scope="module")
def sample(design):
    parts = design.operating(200)
    return tuning.Sample(parts, StandIn.simple(0.3, 0.4), tuning.Shape(STICK, 1e5, 0.0))


def test_the_stand_in_that_is_measured_is_the_one_that_made_the_errors(design):
    slopes = np.array([[0.05, 0.5, 0, -0.4, 0.2, -0.1], [-0.02, 0.1, 0.8, 0, 0, 0.05]])
    made = StandIn.simple(0.3, 0)._replace(slopes=slopes, spread=np.array([[0.1, 0], [0.03, 0.05]]))
    (part,) = design.operating(500)
    (arrays,) = with_stand_in(part, [STICK], Stress({}), made)
    found = tuning.measured_stand_in([arrays], [part.start.unfished_t])
    assert_allclose(found.slopes, made.slopes, atol=0.04)
    assert_allclose(found.spread, made.spread, atol=0.005)


def test_the_smooth_scores_are_those_of_quick_mode_and_their_slopes_are_exact(posterior, sample):
    means, slopes = sample.scores(NUMBERS)
    rule = {"mine": sample.shape.rule(NUMBERS, "mine").table}
    counted = hj.mse(posterior, rule, replicates=200, years=YEARS, quick=True).table.iloc[-1]
    assert_allclose(means, counted[OBJECTIVES].to_numpy(float), rtol=1e-6, atol=0.01)
    for place, step in enumerate(1e-7 * np.eye(len(NUMBERS))):
        change = sample.scores(NUMBERS + step)[0] - sample.scores(NUMBERS - step)[0]
        assert_allclose(slopes[:, place], change / 2e-7, rtol=1e-3, atol=1e-6)


def test_no_rule_on_a_grid_that_meets_the_aims_beats_the_search(sample):
    search = tuning.Search(sample, np.eye(4), Aims(0.85, 0.0, 0.25))
    best = search.best(search.starts())
    assert search.holds(best)
    grid = np.random.default_rng(0).uniform([0, 0.3, 0.05, 0, 0], [0.5, 0.4, 1, 0.9, 0.5], (200, 5))
    catches_t = [search.scores(each)[tuning.CATCH] for each in grid if search.holds(each)]
    assert 0 < max(catches_t) < search.scores(best)[tuning.CATCH]


def test_the_final_test_shares_no_draw_or_random_number_with_the_search(design):
    (searched,), (fresh,) = (design.operating(50, stream) for stream in (TUNING, CONFIRMING))
    noises = (next(each.blocks(50)).replicates.noise for each in (searched, fresh))
    assert not np.intersect1d(*noises).size
    draws = (set(map(tuple, each.points)) for each in (searched, fresh))
    assert not set.intersection(*draws)


def test_the_command_writes_a_procedure_that_assess_knows_to_be_tested(herring, saved):
    done = herring("tune", saved, "--replicates", 10, "--years", YEARS, "--out", "tuned")
    result = hj.open_run("tuned")
    assert done.status == (0 if result.met else 3), done.err
    row = pd.read_csv("tuned/mse.csv").set_index("rule").loc["procedure"]
    assert (row["refits"], row["assessment"]) == (10 * YEARS, "refit every year")
    frontier = pd.read_csv("tuned/frontier.csv")
    assert {"risk", "variability"} <= set(frontier["frontier"])
    by_aim = frontier.query("frontier == 'variability'")["mean_catch_t"]
    assert by_aim.iloc[0] < by_aim.iloc[-1]

    stocks = hj.load("bc1991", stocks=["SOG"])
    decision = hj.assess(stocks, procedure="tuned/procedure.toml", backtest=0).decision.iloc[0]
    assert decision["tested"]
    assert decision["harvest_t"] == pytest.approx(row["next_catch_t"], rel=1e-3)


@pytest.mark.slow
def test_an_aim_that_no_rule_can_meet_is_named_with_the_score_of_no_fishing(posterior):
    aims = {"p_above_upper": 0.5, "upper": 900_000, "aav": None}
    result = hj.tune(posterior, replicates=10, years=YEARS, **aims)
    assert not result.met
    assert "upper reference in 50% of years. With no fishing they are there in 0.0%" in repr(result)
    assert result.table["mean_catch_t"].iloc[-1] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--aav", 25], "0.25 for 25%"),
        (["--p-above-limit", 75], "P(SB ≥ limit)"),
        (["--procedure", "constant.toml"], "no harvest rate to tune"),
    ],
)
def test_the_command_refuses_bad_input(herring, saved, options, message):
    hj.Procedure("nasm-3", {"kind": "constant-catch", "catch_t": 5000}).save("constant.toml")
    done = herring("tune", saved, *options)
    assert (done.status, message in done.err) == (2, True), done.err
