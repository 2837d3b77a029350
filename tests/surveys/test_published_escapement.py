"""Haist & Schweigert (1992), Tanasichuk & Schweigert (1997), and the minor stocks.

A tolerance is the known agreement, plus half a unit of its last digit.
"""

import numpy as np
import pandas as pd
import pytest

from herring_jax import surveys
from herring_jax.survey_methods.examples import escapement_example_data
from herring_jax.survey_methods.survival import SurvivalRegression

CLASSES = ["age_4", "age_5", "age_6", "age_7", "age_8_plus"]
SDS = ["sd_year_effect", "sd_residual"]
AGES = [f"age_{age}" for age in range(2, 11)]


@pytest.fixture(scope="module")
def with_printed_survival(at_age, published):
    return surveys.escapement_forecast(
        at_age, apparent=published("haist1992_apparent_survival"), recruits_from={"SOG_S": 1972}
    )


def in_long_form(table, columns):
    """Table 4.1's thousands of tonnes, as a table of advice."""
    return pd.concat(
        table[["stock", "year"]].assign(
            recruitment=category, forecast_t=1000 * table[f"{columns}_{category}_kt"]
        )
        for category in ("poor", "average", "good")
    )


def tonnes(advice):
    return advice.set_index(["stock", "recruitment"])["forecast_t"].sort_index()


def test_table_2_5_means(with_printed_survival, published):
    printed = published("haist1992_mean_apparent_survival").set_index("stock")
    ours = with_printed_survival.survival.set_index("stock").loc[printed.index]
    np.testing.assert_allclose(ours[CLASSES], printed[CLASSES], rtol=0, atol=0.00015)


def test_table_2_5_standard_deviations(with_printed_survival, published):
    printed = published("haist1992_mean_apparent_survival").set_index("stock")[SDS]
    ours = with_printed_survival.survival.set_index("stock")[SDS]
    five = printed.index.difference(["SOG_S", "WCVI_S"])
    np.testing.assert_allclose(ours.loc[five], printed.loc[five], rtol=0, atol=0.00015)
    # These two do not match the report.
    assert list(ours.loc["SOG_S"]) == pytest.approx([0.842, 0.547], abs=0.0005)
    assert list(ours.loc["WCVI_S"]) == pytest.approx([0.436, 0.358], abs=0.0005)


def survival_errors(at_age, published):
    columns = [*CLASSES, "all_ages"]
    printed = published("haist1992_apparent_survival").query("year >= 1972")
    printed = printed.set_index(["stock", "year"])[columns]
    ours = surveys.apparent_survival(at_age).set_index(["stock", "year"])[columns]
    errors = (ours / printed.where(printed > 0) - 1).abs().to_numpy()
    assert np.isfinite(errors).sum() > 0.9 * printed.size
    return np.nanquantile(errors, [0.5, 0.9])


def test_appendix_1(at_age, published):
    median, ninetieth = survival_errors(at_age, published)
    assert median < 0.0475
    assert ninetieth < 0.125


def test_appendix_1_with_weights_scaled_to_the_landed_tonnage(published):
    data = escapement_example_data()
    weights = data["weights"].dropna(subset="fleet")
    caught = data["catch"].merge(data["ages"]).merge(weights, on=["stock", "fleet"])
    shares, grams = (caught[[age + end for age in AGES]].fillna(0) for end in ("_x", "_y"))
    mean_g = (shares.to_numpy() * grams.to_numpy()).sum(axis=1) / shares.sum(axis=1)
    implied_t = (caught["catch_n"] * mean_g / 1e6).groupby([caught["stock"], caught["year"]]).sum()
    landed = published("haist1992_escapement_biomass").set_index(["stock", "year"])["catch_t"]
    scale = (landed.where(landed > 0) / implied_t).fillna(1).rename("scale").reset_index()
    scale.loc[scale["year"] > 1990, "scale"] = 1
    yearly = weights.merge(scale, on="stock")
    yearly[AGES] = yearly[AGES].mul(yearly.pop("scale"), axis=0)

    at_age = surveys.spawners_at_age(data | {"weights": yearly})
    median, ninetieth = survival_errors(at_age, published)
    assert median < 0.0275
    assert ninetieth < 0.105


def test_table_2_6(at_age, with_printed_survival, published):
    printed = published("haist1992_adult_forecast").set_index("stock")
    constant = surveys.escapement_forecast(at_age, survival="constant")
    for result, column, tolerance in (
        (with_printed_survival, "apparent_survival_forecast_t", 0.0265),
        (constant, "constant_survival_forecast_t", 0.0155),
    ):
        adults = result.forecast.groupby("stock")["adults_t"].first()[printed.index]
        np.testing.assert_allclose(adults, printed[column], rtol=tolerance)


def test_table_4_1_escapement_model(with_printed_survival, published):
    printed = tonnes(in_long_form(published("haist1992_forecast"), "escapement_model"))
    errors = (tonnes(with_printed_survival.forecast) / printed - 1).abs()
    assert errors.count() == 21
    assert errors.drop("SOG_S").max() < 0.0635
    assert errors["SOG_S"].max() < 0.125


def test_table_4_1_weighted_runs(published):
    table = published("haist1992_forecast")
    example = surveys.example("escapement")
    run = surveys.weighted_run(
        in_long_form(table, "escapement_model"),
        example["advice"],
        escapement_weight=dict(example["model_weights"].to_numpy()),
    )
    np.testing.assert_allclose(tonnes(run), tonnes(in_long_form(table, "weighted")))
    assert run.query("recruitment == 'average'")["harvest_t"].sum() == pytest.approx(34_908)
    assert surveys.coast_totals(run)["harvest_t"][1] == pytest.approx(34_908)
    assert list(run.query("recruitment == 'average'")["harvest_t"][3:5]) == [9_700, 2_130]


def test_minor_stock_harvests(published):
    result = surveys.minor_stock_harvest()
    harvest = result.harvest.set_index("stock")
    assert harvest["harvest_t"].round().to_dict() == {"A27": 114, "A2W": 274}
    assert set(harvest["year"]) == {2005}
    both = result.biomass.merge(published("schweigert2004_minor_stock_biomass"))
    assert len(both) == len(result.biomass)
    np.testing.assert_allclose(both["biomass_t"], both["stock_t"], rtol=0, atol=0.015)


def test_1997_table_1(published):
    table = published("tanasichuk1997_survival_regressions").set_index("last_data_year")
    coefficients = table[["intercept", "mass_coef_per_g", "october_temperature_coef_per_deg_c"]]
    ours = coefficients.apply(lambda row: 100 * SurvivalRegression(*row).survival(120, 8.5), axis=1)
    assert (ours - table["survival_pct"]).drop(1986).abs().max() < 0.455
    assert ours[1986] == pytest.approx(55.5)  # printed as 51


def test_1997_table_2(published):
    table = published("tanasichuk1997_adult_biomass").melt(
        ["stock", "year", "observed_t"], var_name="method", value_name="forecast_t"
    )

    def summary(rows):
        means = surveys.compare_forecasts(rows)[["mean_ratio", "mean_residual_t"]]
        return [(round(ratio, 2), round(residual)) for ratio, residual in means.to_numpy()]

    # The first pair is printed as 1.28 and −6094.
    assert summary(table) == [(1.30, -6415), (0.81, 5883), (0.87, 4803)]
    assert summary(table.query("year != 1982"))[0][1] == -3544
