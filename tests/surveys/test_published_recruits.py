"""Tanasichuk (2002), and Appendix 3 of Schweigert (2004).

A tolerance is the known agreement, plus half a unit of its last digit.
"""

import numpy as np
import pandas as pd
import pytest

from experiments.make_survey_examples import model_numbers
from herring_jax import surveys
from herring_jax.survey_methods import recruits


@pytest.fixture(scope="module")
def table_1(published):
    return published("tanasichuk2002_regressions").set_index("year")


def every_forecast(table_1, **options):
    history = table_1.rename(columns={"observed_prop_age_3": "prop_age_3"})
    history = history[["stock", "trawl_prop_age_2plus", "prop_age_3"]].assign(
        forecast_adults_n=1, poor_below_n=1, good_above_n=2
    )
    result = surveys.recruit_forecast(history, **options)
    return pd.concat([result.retrospective, result.forecast]).set_index("year"), result


def largest_forecast_error(ours, table_1):
    printed = table_1[["forecast_lower_95", "forecast_prop_age_3", "forecast_upper_95"]].dropna()
    assert len(printed) == 8
    ours = ours.loc[printed.index, ["lower_prop", "forecast_prop_age_3", "upper_prop"]]
    return np.abs(ours.to_numpy() - printed.to_numpy()).max()


def test_2002_table_1_regressions(table_1):
    ours, result = every_forecast(table_1)
    printed = table_1.dropna(subset="gmr_slope")
    ours = ours.loc[printed.index + 1]
    lines = ["ols_slope", "ols_slope_se", "gmr_slope", "ols_intercept", "ols_intercept_se"]
    tolerances = dict.fromkeys([*lines, "gmr_intercept", "ols_slope_p"], 0.0085)
    for column, tolerance in (tolerances | {"r_squared": 0.0115, "ols_intercept_p": 0.035}).items():
        np.testing.assert_allclose(
            ours[column], printed[column], rtol=0, atol=tolerance, err_msg=column
        )
    assert not result.pairs["outlier"].any()


def test_2002_table_1_forecasts_and_limits(table_1):
    ours, _ = every_forecast(table_1)
    assert largest_forecast_error(ours, table_1) < 0.0085
    observed = ours.loc[1995:]
    assert observed["prop_age_3"].between(observed["lower_prop"], observed["upper_prop"]).all()
    with_t, _ = every_forecast(table_1, student=True)
    assert largest_forecast_error(with_t, table_1) == pytest.approx(0.05, abs=0.005)


def test_2002_slopes_are_stable(table_1):
    _, result = every_forecast(table_1)
    found = result.stability.iloc[0]
    assert (found["mean_gmr_slope"], found["two_se_of_mean"]) == pytest.approx(
        (0.80, 0.018), abs=0.01
    )
    assert found[["slopes_p", "intercepts_p", "halves_p"]].min() > 0.05
    assert result.residual_trends["p_value"].min() > 0.05


def test_2002_table_2_percent_errors(published):
    table = published("tanasichuk2002_recruit_forecasts")
    names = {"observed_prop_age_3": "prop_age_3", "observed_adults_1e5_fish": "adults_n"}
    names["forecast_adults_1e5_fish"] = "forecast_adults_n"
    blank = dict.fromkeys(["lower_prop", "upper_prop", "recruitment", "observed_recruitment"], 0)
    ours = recruits.score(table.rename(columns=names).assign(**blank))
    for column in ("prop_error_pct", "adults_error_pct"):
        np.testing.assert_allclose(ours[column].abs(), table[column], rtol=0, atol=0.51)


@pytest.mark.parametrize(
    ("name", "tolerance", "right"),
    [
        ("tanasichuk2002_recruit_forecasts", 0.95, {"SOG": [6, 8]}),
        ("schweigert2004_recruit_forecasts", 1.35, {"WCVI": [9, 12], "SOG": [8, 10]}),
    ],
)
def test_printed_records(published, name, tolerance, right):
    table = published(name)
    ours = recruits.recruits_from_adults(
        table["forecast_adults_1e5_fish"], table["forecast_prop_age_3"]
    )
    np.testing.assert_allclose(ours, table["forecast_recruits_1e5_fish"], rtol=0, atol=tolerance)
    names = {
        "observed_prop_age_3": "prop_age_3",
        "forecast_category": "recruitment",
        "observed_category": "observed_recruitment",
    }
    scored = recruits.score(table.rename(columns=names).assign(lower_prop=0, upper_prop=1))
    np.testing.assert_allclose(scored["prop_residual"], table["prop_residual"], atol=1e-9)
    record = recruits.tally(scored).set_index("stock")
    assert record[["correct", "categories"]].T.to_dict("list") == right


def test_2002_trawled_proportions(published, table_1):
    tows = published("tanasichuk2002_tows")
    # In 1988 two vessels numbered their tows separately.
    tows["tow"] = tows["tow"].astype(str) + "-" + tows["ricker_1988"].astype(str)
    printed = table_1.set_index("survey_year")["trawl_prop_age_2plus"]

    def ours(**options):
        by_year = surveys.trawl_proportions(tows, **options).by_year
        return by_year.set_index(by_year["year"] - 1)["trawl_prop_age_2plus"]

    plain, trimmed = ours(), ours(min_proportion=0.01)
    off = printed.index[(plain - printed).abs() > 0.0055]
    assert len(plain) == 16
    assert list(off) == [1988, 1989, 1991, 1993, 1997, 2001]
    assert (trimmed - printed)[[1989, 1991, 1997]].abs().max() < 0.0055
    assert list(plain[[1988, 1989, 1993, 2001]].round(3)) == [0.266, 0.087, 0.355, 0.562]


def test_2005_forecast():
    tables = surveys.example("recruits")
    result = surveys.recruit_forecast(tables)
    assert result.trawl.by_year.round(3).to_numpy().tolist() == [[2005, 0.413, 6]]
    assert list(result.forecast["recruitment"]) == ["good", "average"]

    rounded = tables["history"].fillna({"trawl_prop_age_2plus": 0.41})
    forecast = surveys.recruit_forecast(rounded).forecast.set_index("stock").round(3)
    assert forecast["forecast_prop_age_3"].to_dict() == {"SOG": 0.496, "WCVI": 0.460}
    # The WCVI line is printed as 1.06 x + 0.23.
    assert list(forecast.loc["WCVI", ["gmr_slope", "gmr_intercept"]]) == [1.002, 0.204]
    assert list(forecast.loc["SOG", ["gmr_slope", "gmr_intercept"]]) == [0.679, 0.232]
    assert forecast.loc["WCVI", "ols_slope_p"] == 0.007
    assert forecast.loc["WCVI", "adjusted_r_squared"] == pytest.approx(0.34, abs=0.005)
    assert round(recruits.recruits_from_adults(1735, 0.46)) == 1478
    assert round(recruits.recruits_from_adults(7634, 0.50)) == 7634


@pytest.mark.parametrize(("stock", "breaks"), [("SOG", [1819, 3505]), ("WCVI", [720, 1767])])
def test_2004_proportions_and_breakpoints(shared, published, stock, breaks):
    numbers = model_numbers(shared / "published").query("stock == @stock")
    ours = surveys.prefishery_recruits(numbers).set_index("year")
    printed = published("schweigert2004_recruit_regression_data").set_index("year")
    np.testing.assert_allclose(
        ours.loc[printed.index, "prop_age_3"],
        printed[f"{stock.lower()}_prop_age_3"],
        rtol=0,
        atol=0.0055,
    )
    history = surveys.example("recruits")
    history["history"] = history["history"].drop(columns=["poor_below_n", "good_above_n"])
    forecast = surveys.recruit_forecast(history, stocks=[stock]).forecast.iloc[0]
    assert [round(forecast[name] / 1e5) for name in ("poor_below_n", "good_above_n")] == breaks
