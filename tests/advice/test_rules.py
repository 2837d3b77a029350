"""The harvest rule and the recruitment rules."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from herring_jax.advice.rules import cutoff_harvest, recruitment_categories, select_recruitment


def test_the_harvests_of_schweigert_2004_table_4_3(shared):
    table = pd.read_csv(shared / "published" / "schweigert2004_forecast.csv").query(
        "stock != 'COAST'"
    )
    assert len(table) == 5
    for category in ("poor", "average", "good"):
        ours = cutoff_harvest(table[f"forecast_{category}_kt"], table["cutoff_kt"])
        np.testing.assert_allclose(ours, table[f"harvest_{category}_kt"], atol=0.005)


@given(st.floats(0, 1e6), st.floats(0, 1e6), st.floats(0, 1))
def test_a_harvest_never_exceeds_the_rate_or_crosses_the_cutoff(biomass, cutoff, rate):
    harvest = cutoff_harvest(biomass, cutoff, rate)
    assert 0 <= harvest <= rate * biomass
    assert harvest == 0 or biomass - harvest >= cutoff - 1e-6
    assert cutoff_harvest(biomass + 1, cutoff, rate) >= harvest


def test_categories_are_thirds_of_the_series():
    assert recruitment_categories([5, 1, 9, 2, 6, 8]) == [
        "average",
        "poor",
        "good",
        "poor",
        "average",
        "good",
    ]


@pytest.mark.parametrize(
    ("biomass", "history", "expected"),
    [
        (9, ["good", "good"], "poor"),
        (11, ["poor", "good", "good"], "good"),
        (11, ["good", "good", "average"], "average"),
        (11, ["good", "poor", "good"], "average"),
        (11, ["poor", "poor"], "average"),
    ],
)
def test_the_three_rules(biomass, history, expected):
    assert select_recruitment(biomass, 10, history)[0] == expected
