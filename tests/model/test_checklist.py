"""The checklist judges every observation, and carries the reader's findings."""

from dataclasses import replace

import numpy as np
import pytest

import herring_jax as hj
from tests.helpers import edited

STOCKS = hj.load("bc1991")
SOG = STOCKS["SOG"]


def warned(stock, model="easm-2"):
    checks = hj.fit(stock, model).checklist.query("status != 'pass'")
    return checks.groupby("check").message.agg(" ".join).to_dict()


def test_clean_data_raise_no_alarm():
    assert warned(SOG) == {}


def test_a_short_survey_is_judged_and_its_outlier_named():
    said = warned(edited(SOG, index_t=(39, SOG.index_t[39] / 100)))["index fit"]
    assert "(dive)" in said and "dive 1990 (-" in said and "yearly M" in said


def test_remedies_suit_the_model_and_unfitted_catch_is_named():
    said = warned(STOCKS["HG"], "nasm-3")
    assert "surface 1955" in said["index fit"] and "yearly M" not in said["index fit"]
    assert "winter catch of 1956" in said["catch"]


def test_a_sample_whose_ages_were_reversed_is_named():
    stock = edited(SOG, age_proportions=((35, 1), SOG.age_proportions[35, 1, ::-1]))
    assert "seine 1986" in warned(stock)["age fit"]


def test_an_index_in_other_units_is_not_taken_for_tonnes():
    assert "not in tonnes" in warned(replace(SOG, index_t=SOG.index_t / 400))["scale"]


def test_it_is_said_when_no_survey_fixes_the_scale():
    assert (
        "No survey with a known q" in warned(replace(SOG, is_dive=np.zeros(41, bool)))["identified"]
    )


def test_two_spawn_surveys_in_a_year_are_pointed_out():
    other = SOG.surveys["surface"]._replace(value=np.where(SOG.years == 1991, 30_000, np.nan))
    assert "both given for 1991" in warned(replace(SOG, other_surveys={"surface": other}))["scale"]


@pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")
def test_the_readers_findings_are_in_the_checklist():
    assert warned(replace(SOG, findings=("No spawn in 1991.",))) == {"data": "No spawn in 1991."}
