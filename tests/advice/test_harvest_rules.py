"""Harvest rules and the decision table, against known answers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import herring_jax as hj
from herring_jax.advice import objectives
from herring_jax.advice.harvest_rules import load_rules

STICK = {"kind": "hockey-stick", "rate": 0.2}
ESCAPEMENT = {"kind": "minimum-escapement", "rate": 0.1, "escapement": "0.5 SB0"}


def catch_t(table, forecast_t, last_t=0):
    status = hj.Status("SOG", 2021, forecast_t, 100_000, 21_200, last_t)
    return load_rules({"it": table})[-1](status)


@pytest.mark.parametrize(
    ("table", "forecast_t", "expected_t"),
    [
        (STICK, 30_000, 0),
        (STICK, 45_000, 4_500),
        (STICK, 80_000, 16_000),
        (STICK | {"cap_t": 5000}, 80_000, 5_000),
        (STICK | {"lower": "0.6 SB0"}, 60_001, 12_000.2),
        (ESCAPEMENT, 49_000, 0),
        (ESCAPEMENT, 52_000, 2_000),
        (ESCAPEMENT, 80_000, 8_000),
        (ESCAPEMENT | {"escapement": 78_000}, 80_000, 2_000),
        ({"kind": "cutoff"}, 24_000, 2_800),
        ({"kind": "cutoff"}, 50_000, 10_000),
        ({"kind": "constant-catch", "catch_t": 700}, 10, 700),
        ({"kind": "no-fishing"}, 80_000, 0),
        (lambda status: np.array(status.forecast_t / 4), 80_000, 20_000),
    ],
)
def test_known_catches(table, forecast_t, expected_t):
    assert catch_t(table, forecast_t) == pytest.approx(expected_t)


@pytest.mark.parametrize(
    ("table", "forecast_t", "last_t", "expected_t"),
    [
        (STICK | {"last_weight": 0.25}, 80_000, 8_000, 14_000),
        (STICK | {"last_weight": 0.5, "cap_t": 9_000}, 80_000, 20_000, 9_000),
        (STICK | {"last_weight": 0.5}, 31_000, 20_000, 1_000),
        (STICK | {"max_change": 0.1}, 80_000, 8_000, 8_800),
        (STICK | {"max_change": 0.1}, 45_000, 8_000, 7_200),
        (STICK | {"max_change": 0.1}, 80_000, 0, 16_000),
        ({"kind": "constant-catch", "catch_t": 700, "last_weight": 0.5}, np.nan, 100, 400),
    ],
)
def test_known_catches_that_depend_on_last_year(table, forecast_t, last_t, expected_t):
    assert catch_t(table, forecast_t, last_t) == pytest.approx(expected_t)


@settings(deadline=None)
@given(
    st.sampled_from([STICK, ESCAPEMENT]), st.floats(0, 3e4), st.floats(0, 1e5), st.floats(0, 0.9)
)
def test_last_years_catch_never_keeps_a_closed_fishery_open(table, forecast_t, last_t, share):
    assert catch_t(table | {"last_weight": share, "max_change": share}, forecast_t, last_t) == 0


@settings(deadline=None)
@given(st.sampled_from([STICK, ESCAPEMENT]), st.floats(0, 2e5), st.floats(0, 1e4))
def test_more_fish_never_means_less_catch_or_more_than_the_rate(table, forecast_t, more_t):
    least, most = catch_t(table, forecast_t), catch_t(table, forecast_t + more_t)
    assert 0 <= least <= most <= table["rate"] * (forecast_t + more_t)


def test_a_file_with_a_list_of_rates_gives_a_family_beside_no_fishing(tmp_path):
    path = tmp_path / "rules.toml"
    path.write_text("[rules.hockey-stick]\nrate = [0.05, 0.125]\n[rules.cutoff]\n")
    rules = load_rules(path)
    names = ["no-fishing", "hockey-stick-5", "hockey-stick-12.5", "cutoff"]
    assert [rule.name for rule in rules] == names
    assert rules[1].family == rules[2].family != rules[3].family
    path.write_text("[hockey-stick]\nrate = 0.1\n")
    with pytest.raises(hj.InputError, match=r"rules.toml must hold only tables called \[rules"):
        load_rules(path)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "hocky-stick"}, "Did you mean hockey-stick"),
        ({"kind": "hockey-stick"}, "rate is missing"),
        (STICK | {"rate": 20}, "0.2 for 20%"),
        (STICK | {"rate": [0.1, 0.1]}, "two rules are called it-10"),
        (STICK | {"cap": 5}, "Did you mean cap_t"),
        (STICK | {"max_change": 15}, "0.15 for a change"),
        (STICK | {"last_weight": 1}, "0 to 0.95"),
        (STICK | {"cap_t": -5}, "zero or more"),
        (STICK | {"lower": 0.3}, 'write "0.3 SB0"'),
        (STICK | {"lower": "0.7 SB0"}, "above upper"),
        (STICK | {"lower": "1990-1999"}, "names years"),
        (0.2, "a table with a kind"),
        (lambda status: float("nan"), "catch of rule it"),
        (lambda status: None, "catch of rule it"),
    ],
)
def test_bad_rules_are_refused(table, message):
    with pytest.raises(hj.InputError, match=message):
        catch_t(table, 50_000)


def test_the_objectives_of_two_replicates():
    paths = pd.DataFrame(
        {
            "replicate": [1, 1, 1, 2, 2, 2],
            "spawning_biomass_t": [20, 30, 70, 60, 60, 90],
            "catch_t": [10, 0, 20, 0, 0, 0],
            "quota_t": [15, 0, 20, 0, 0, 0],
            "failed": [False, True, *[False] * 4],
        }
    ).assign(stock="A", model="m", rule="r", limit_t=30, upper_reference_t=65, refitted=True)
    paths = paths.assign(stress="none", prefishery_biomass_t=paths["spawning_biomass_t"])
    paths = paths.assign(forecast_t=2 * paths["spawning_biomass_t"], run_low_t=25, run_high_t=65)
    row = objectives.score(paths, 3).iloc[0]
    expected = {"p_above_limit": 5 / 6, "p_above_limit_se": 1 / 6, "p_above_upper": 1 / 3}
    expected |= {"aav": 0.75, "mean_catch_t": 5, "mean_catch_t_se": 5, "p_closed": 4 / 6}
    expected |= {"p_shortfall": 1 / 6, "refits": 6, "failed_refits": 1}
    expected |= {"forecast_bias": np.log(2), "run_coverage": 0.5}
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row[["meets_limit", "meets_upper", "meets_aav"]].tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("chances", "expected"),
    [
        ([0.9, 0.8, 0.6], [0.1, 0.125]),
        ([0.9, 0.7, 0.76], [0.0, 0.075]),
        ([0.9, 0.8, 0.75], [0.2, np.nan]),
        ([0.7, 0.6, 0.5], [np.nan, np.nan]),
    ],
)
def test_the_largest_rate_that_conserves(chances, expected):
    table = pd.DataFrame(
        {"kind": ["no-fishing", "cutoff", "cutoff"], "family": ["", "cutoff", "cutoff"]}
    ).assign(rate=[0, 0.1, 0.2], p_above_limit=chances, stock="A", model="m", converged=True)
    rates = objectives.largest_rates(table[::-1].assign(stress="none"))
    found = rates[["tested_rate", "interpolated_rate"]]
    np.testing.assert_allclose(found.values, [expected])
