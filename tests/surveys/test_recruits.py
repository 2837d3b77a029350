import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit

from herring_jax import surveys
from herring_jax.errors import DataWarning, InputError
from herring_jax.survey_methods.recruits import category
from herring_jax.survey_methods.regression import LogitRegression
from herring_jax.survey_methods.trawl import survey_days


@pytest.fixture
def survey():
    """Frozen fish of 146, 166 and 186 mm were 150.0, 169.9 and 189.8 mm when fresh."""
    aged = [(146, 1, 4), (166, 2, 3), (166, 3, 1), (186, 2, 1), (186, 4, 4)]
    lengths = [(1, 169, 60), (1, 188, 40), (2, 151, 10), (2, 189.5, 90), (3, 150, 100)]
    tables = {
        "tows": pd.DataFrame({"tow": [1, 2, 3, 4], "catch_kg": [30, 10, 500, 1], "volume_m3": 1e4}),
        "lengths": pd.DataFrame(lengths, columns=["tow", "length_mm", "count"]),
        "aged": pd.DataFrame(aged, columns=["length_mm", "age", "count"]),
    }
    return {name: table.assign(survey_year=2004) for name, table in tables.items()}


@pytest.fixture
def history():
    rows = surveys.example("recruits")["history"].query("stock == 'WCVI' and year >= 1987")
    return rows.fillna({"trawl_prop_age_2plus": 0.41}).reset_index(drop=True)


def test_from_lengths_to_the_weighted_proportion(survey):
    result = surveys.trawl_proportions(survey)
    assert list(result.key["bin_mm"]) == [150, 168, 188]
    first, second = 0.6 * 0.75 + 0.4 * 0.2, 0.9 * 0.2
    np.testing.assert_allclose(result.by_tow["prop_age_2plus"], [first, second, 0, np.nan])
    assert list(result.by_tow["immature"]) == [False, False, True, False]
    assert list(result.by_year.iloc[0]) == pytest.approx([2005, (3 * first + second) / 4, 2])


def test_one_row_for_each_fish_is_the_same_as_counts(survey):
    single = {
        name: survey[name]
        .loc[survey[name].index.repeat(survey[name]["count"])]
        .drop(columns="count")
        for name in ("lengths", "aged")
    }
    pd.testing.assert_frame_equal(
        surveys.trawl_proportions(survey | single).by_year,
        surveys.trawl_proportions(survey).by_year,
    )


def test_fresh_fish_are_not_corrected_and_a_thin_key_is_reported(survey):
    survey["aged"]["frozen"] = False
    with pytest.warns(DataWarning, match="100% of measured fish lie in length bins with no aged"):
        result = surveys.trawl_proportions(survey)
    assert list(result.key["bin_mm"]) == [146, 166, 186]
    assert result.by_tow["prop_age_2plus"][0] == pytest.approx(0.53)


def test_what_the_tows_table_states_stands(survey):
    survey["tows"]["immature"] = ["yes", None, "no", None]
    survey["tows"]["prop_age_2plus"] = [None, 0.51, None, None]
    assert surveys.trawl_proportions(survey).by_year["trawl_prop_age_2plus"].item() == (
        pytest.approx(0.01)
    )


def test_the_survey_fills_in_the_forecast_year(survey, history):
    history.loc[18, "trawl_prop_age_2plus"] = np.nan
    row = surveys.recruit_forecast(survey | {"history": history}).forecast.iloc[0]
    assert row["trawl_prop_age_2plus"] == pytest.approx(0.4425)
    recruits, adults = row["forecast_recruits_n"], row["forecast_adults_n"]
    assert recruits / (recruits + adults) == pytest.approx(row["forecast_prop_age_3"])
    assert row["lower_n"] < recruits < row["upper_n"]


def test_a_survey_with_no_row_in_the_history_is_reported(survey, history):
    with pytest.warns(DataWarning, match="Add a row for 2005"):
        surveys.recruit_forecast(survey | {"history": history[:-1]})


def test_a_retrospective_row_is_the_forecast_that_could_have_been_made(history):
    then = surveys.recruit_forecast(history).retrospective.set_index("year").loc[2003]
    history.loc[history["year"] >= 2003, ["prop_age_3", "recruits_n"]] = [0.99, 1]
    again = surveys.recruit_forecast(history, last_year=2003).forecast.iloc[0]
    columns = ["recruitment", "forecast_recruits_n", "upper_prop", "poor_below_n"]
    assert list(again[columns]) == list(then[columns])


@given(seed=st.integers(0, 999), n=st.integers(5, 30))
def test_the_geometric_mean_line_is_symmetric_and_the_checks_match_matrix_algebra(seed, n):
    x, y = np.random.default_rng(seed).uniform(0.02, 0.98, (2, n))
    line = LogitRegression.of(x, y)
    assert LogitRegression.of(y, x).predict(line.predict(0.3)[1])[1] == pytest.approx(0.3)
    design = np.column_stack([np.ones(n), logit(x)])
    hat = design @ np.linalg.pinv(design)
    residual = logit(y) - hat @ logit(y)
    studentised = residual / np.sqrt(residual @ residual / (n - 2) * (1 - np.diag(hat)))
    np.testing.assert_allclose(line.outlier_checks()["leverage"], np.diag(hat))
    np.testing.assert_allclose(line.outlier_checks()["studentised_residual"], studentised)


def test_an_outlier_is_reported_and_kept(history):
    history["prop_age_3"] = expit(0.2 + logit(history["trawl_prop_age_2plus"]))
    history.loc[5, "prop_age_3"] = 0.3
    with pytest.warns(DataWarning, match="WCVI 1992 is an outlier"):
        result = surveys.recruit_forecast(history)
    assert (result.pairs["outlier"].sum(), len(result.pairs)) == (1, 18)
    assert "1992" in result.plot().axes[0].texts[0].get_text()


def test_a_weak_regression_is_reported(history):
    with pytest.warns(DataWarning, match="no significant rise"):
        result = surveys.recruit_forecast(history[13:])
    assert result.retrospective.empty
    assert result.plot().axes


def test_categories():
    found = [category(fish, np.array([10, 20])) for fish in (9, 10, 20, 21, np.nan)]
    assert found == ["poor", "average", "average", "good", None]


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (2, "prop_age_3", 15, "history table, row 2, column prop_age_3: '15' is outside 0–1"),
        (2, "trawl_prop_age_2plus", -0.2, "row 2, .* outside 0–1"),
        (2, "prop_age_3", 0, "row 2, column prop_age_3: .* has no logit"),
        (2, "year", 1987, "row 2: stock WCVI, year 1987 is also in row 0"),
        (18, "forecast_adults_n", None, "row 18: .* WCVI 2005 needs forecast_adults_n"),
        (18, "trawl_prop_age_2plus", None, "row 18: .* the summer of 2004"),
        (18, "good_above_n", 1, "row 18: .* the smaller first"),
        (slice(0, 13), "prop_age_3", None, "row 18: too few years .* has 4 .* needs 5"),
        (slice(None), "prop_age_3", 0.3, "row 18: .* the same in all earlier years"),
        (slice(None), ["recruits_n", "poor_below_n", "good_above_n"], None, "needs breakpoints"),
    ],
)
def test_a_fault_in_the_history(history, row, column, value, message):
    history = history.astype(object)
    history.loc[row, column] = value
    with pytest.raises(InputError, match=message):
        surveys.recruit_forecast(history)


@pytest.mark.parametrize(
    ("name", "column", "value", "message"),
    [
        ("tows", "prop_age_2plus", 42, "tows table, row 1, .* outside 0–1"),
        ("tows", "volume_m3", None, "row 1, column cpue_kg_per_m3: a sampled tow needs"),
        ("tows", "year", 2004, "row 1, column year: .* survey_year \\+ 1"),
        ("lengths", "length_mm", 18.8, "row 1, .* Give millimetres"),
        ("lengths", "tow", 9, "lengths table, row 1: tows has no row"),
        ("aged", "age", 2.5, "aged table, row 1, .* not a whole number"),
    ],
)
def test_a_fault_in_the_survey(survey, name, column, value, message):
    survey[name] = survey[name].astype(object)
    survey[name].loc[1, column] = value
    with pytest.raises(InputError, match=message):
        surveys.trawl_proportions(survey)


@pytest.mark.parametrize("speed", [{"speed_m_per_min": 92.6}, {"speed_knots": 3}])
def test_tow_volume_is_duration_by_mouth_by_speed(speed):
    tows = pd.DataFrame({"year": 2005, "tow": [1, 2], "catch_kg": 500, "duration_min": [10, 30]})
    tows = tows.assign(mouth_area_m2=200, prop_age_2plus=[0.2, 0.6], month=8, day=[1, 9], **speed)
    found = surveys.trawl_proportions(tows)
    np.testing.assert_allclose(found.by_tow["volume_m3"], [185_200, 555_600])
    assert found.by_year.iloc[0].tolist() == pytest.approx([2005, 0.3, 2])
    assert survey_days(found.by_tow).to_dict() == pytest.approx({2005: 213 + 2})


def history_of(logits):
    x = np.tile([-1.5, 0.5, -1.0, 0.0, -0.5], 4)
    noise = np.random.default_rng(0).normal(0, 0.05, len(x))
    table = {"trawl_prop_age_2plus": expit(x), "prop_age_3": expit(logits(x) + noise)}
    usual = {"stock": "X", "forecast_adults_n": 1e8, "poor_below_n": 1, "good_above_n": 2}
    return pd.DataFrame(table | usual | {"year": range(1981, 2001)})


def test_a_change_of_slope_is_found():
    history = history_of(lambda x: x * np.repeat([0.5, 1.5], 10))
    with pytest.warns(DataWarning, match="differs between the earlier and the later half"):
        assert surveys.recruit_forecast(history).stability["halves_p"].item() < 1e-6


@pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")
@pytest.mark.parametrize(
    ("logits", "found"),
    [
        (lambda x: x + np.arange(20) / 30, [True, False]),
        (lambda x: 2 * x + x**2 / 2, [False, True]),
    ],
)
def test_a_drift_or_a_bend_shows_in_the_residuals(logits, found):
    trends = surveys.recruit_forecast(history_of(logits)).residual_trends
    assert list(trends["p_value"] < 0.01) == found


def test_the_index_of_recruits_is_dated_by_its_survey_and_has_the_forecasts_error():
    result = surveys.recruit_forecast(surveys.example("recruits"), stocks=["SOG"])
    last, forecast = result.surveys.iloc[-1], result.forecast.iloc[0]
    assert (last["year"], last["survey"]) == (forecast["year"] - 1, "trawl_recruits")
    assert last["value"] == forecast["forecast_recruits_n"]
    log_se = np.log(forecast["upper_n"] / forecast["lower_n"]) / 4
    assert last["cv"] == pytest.approx(np.sqrt(np.exp(log_se**2) - 1))
