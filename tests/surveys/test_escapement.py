from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import herring_jax as hj
from herring_jax import surveys
from herring_jax.errors import DataWarning, InputError

YEARS = range(1979, 1992)
GRAMS = {3: 80.0, 4: 110.0, 5: 130.0}
TEMPERATURE = pd.DataFrame(
    {"year": range(1980, 1993), "temperature_c": [8 + (7 * i % 10) / 10 for i in range(13)]}
)


def population(survival):
    """Ages 3 to 5+, of which a fifth is caught. `survival` takes the year reached and grams."""
    rows, spawners = [], {3: 5e7, 4: 3e7, 5: 2e7}
    for year in YEARS:
        mean_g = (spawners[4] * GRAMS[4] + spawners[5] * GRAMS[5]) / (spawners[4] + spawners[5])
        run = {
            3: 1e7 * (1 + (year - YEARS[0]) % 6),
            4: spawners[3] * survival(year, GRAMS[3]),
            5: (spawners[4] + spawners[5]) * survival(year, mean_g),
        }
        spawners = {age: 0.8 * fish for age, fish in run.items()}
        rows += [("X", year, age, spawners[age], 0.2 * run[age], GRAMS[age]) for age in run]
    return pd.DataFrame(rows, columns=["stock", "year", "age", "spawners_n", "catch_n", "weight_g"])


def alternating(year, grams):
    return 0.4 if year % 2 else 0.9


@pytest.mark.parametrize("excess", [-0.1, 0.05, 0.5])
def test_two_stocks_can_share_a_cutoff(excess):
    one = population(alternating)
    other = one.assign(stock="Y", spawners_n=3 * one["spawners_n"], catch_n=3 * one["catch_n"])
    options = {"survival": "constant", "survival_from": 1980, "draws": 1}
    alone_t = surveys.escapement_forecast(one, **options).forecast["forecast_t"][1]
    cutoff = {"x + y": 4 * alone_t * (1 - excess)}
    both = surveys.escapement_forecast(pd.concat([one, other]), cutoff_t=cutoff, **options).forecast
    average = both[both["recruitment"] == "average"]
    np.testing.assert_allclose(
        average["harvest_t"], np.clip(excess, 0, 0.2) * alone_t * np.array([1, 3]), atol=1e-6
    )
    with pytest.warns(DataWarning, match="X\\+Y share a cutoff, but not all"):
        run = surveys.weighted_run(both[:3], both[:3])
    assert run["harvest_t"].isna().all()


def test_a_year_class_is_followed_through_its_ages():
    at_age = population(alternating)
    result = surveys.escapement_forecast(at_age, survival_from=1980, draws=1)
    born = result.year_classes.query("year_class == 1980")
    assert born[["age", "year"]].to_numpy().tolist() == [[3, 1983], [4, 1984]]
    np.testing.assert_allclose(born["run_n"], [5e7, 5e7 * 0.8 * 0.9])
    line = result.plot("survival").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata()[:2], [0.9, 0.4])
    assert len(result.plot("year-classes").axes[0].lines) > len(YEARS)


def monthly_sea(seed):
    random = np.random.default_rng(seed)
    months = pd.MultiIndex.from_product([range(1978, 1992), range(1, 13)], names=["year", "month"])
    return pd.DataFrame(random.normal(10, 1, (len(months), 2)), months, ["celsius", "salinity"])


def test_the_stepwise_regression_finds_the_months_that_matter():
    sea, random = monthly_sea(1), np.random.default_rng(2)

    def survival(year, grams):
        summer = sea["celsius"][year - 1].loc[6:8].mean()
        return (230 - 0.4 * grams - 12 * summer + random.normal(0, 0.5)) / 100

    steps = surveys.survival_stepwise(population(survival), sea.reset_index())
    assert list(steps["last_year"].unique()) == list(range(1986, 1992))
    last = steps.query("last_year == 1991").set_index("term")
    assert last["coefficient"].to_dict() == pytest.approx(
        {"intercept": 230, "weight_g": -0.4, "celsius Jun-Aug": -12}, rel=0.05
    )
    assert set(last["candidates"]) == {1 + 2 * 36}


def test_counting_each_year_once_guards_against_a_chance_term():
    # Both ages share a year's luck, so the report's test sees twice the evidence that there is.
    luck = dict(zip(YEARS, np.random.default_rng(3).uniform(0.3, 0.9, len(YEARS)), strict=True))
    sea = pd.DataFrame({"year": YEARS, "index": [luck[y] + 0.15 * (-1) ** y for y in YEARS]})
    steps = surveys.survival_stepwise(population(lambda year, _: luck[year]), sea)
    term = steps.query("last_year == 1991 and term == 'index'").iloc[0]
    by_hand = stats.linregress(sea["index"][1:], [100 * luck[year] for year in YEARS[1:]])
    assert (term["coefficient"], term["p_by_year"]) == pytest.approx(
        (by_hand.slope, by_hand.pvalue)
    )
    assert term["p_value"] < term["p_by_year"]


def test_a_minor_stock_may_miss_a_survey():
    table = pd.DataFrame({"stock": "Bay", "year": [1, 2, 3], "index_t": [500, None, 700]})
    table = table.assign(year=table["year"] + 2000, **{"Catch (tonnes)": 100})
    assert surveys.minor_stock_harvest(table).harvest["harvest_t"].item() == 80
    with pytest.warns(DataWarning, match="no index in 2002. Its harvest is for 2002"):
        assert surveys.minor_stock_harvest(table[:2]).harvest["harvest_t"].item() == 60


def test_spawners_and_catch_add_back_to_the_data():
    stock = hj.load("bc1991")["SOG"]
    at_age = surveys.spawners_at_age(stock).dropna(subset="spawners_n")
    years = np.isin(stock.years, at_age["year"])
    assert years.sum() > 35
    tonnes = (at_age["spawners_n"] * at_age["weight_g"] / 1e6).groupby(at_age["year"]).sum()
    np.testing.assert_allclose(tonnes, stock.index_t[years])
    caught = at_age.groupby("year")["catch_n"].sum()
    np.testing.assert_allclose(caught, np.nansum(stock.catch_n, axis=1)[years])


def test_catch_in_tonnes_gives_the_same_fish():
    stock = hj.load("bc1991")["SOG"]
    tonnes = stock.catch_n * (stock.age_proportions * stock.fleet_weight_g).sum(axis=2) / 1e6
    weighed = replace(stock, catch_t=tonnes, catch_n=np.full_like(tonnes, np.nan))
    pd.testing.assert_frame_equal(surveys.spawners_at_age(weighed), surveys.spawners_at_age(stock))


def test_a_catch_with_no_sample_takes_the_spawners_ages():
    stock = hj.load("bc1991")["SOG"]
    proportions = stock.age_proportions.copy()
    proportions[-1, [stock.fleets.index("winter"), stock.fleets.index("gillnet")]] = np.nan
    with pytest.warns(DataWarning, match="no age sample in 1991"):
        last = surveys.spawners_at_age(replace(stock, age_proportions=proportions))[-9:]
    expected = np.nansum(stock.catch_n[-1]) * proportions[-1, stock.fleets.index("seine")]
    np.testing.assert_allclose(last["catch_n"], expected)


@given(rate=st.floats(0.2, 1.0), method=st.sampled_from(["constant", "geometric", "running"]))
def test_steady_survival_is_recovered_and_forecast_without_error(rate, method):
    at_age = population(lambda year, grams: rate)
    np.testing.assert_allclose(surveys.apparent_survival(at_age).iloc[:, 2:], rate)
    past = surveys.survival_retrospective(at_age, methods=[(method, None)], constant_survival=rate)
    assert len(past) >= 11
    np.testing.assert_allclose(past["forecast_t"], past["observed_t"])


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"survival": "constant"}, 0.64),
        ({"survival": "geometric"}, 0.6),
        ({"survival": "running"}, 0.65),
        ({"survival": "running", "survival_from": 1989}, 1.7 / 3),
    ],
)
def test_forecast_from_the_equations(options, rate):
    at_age = population(alternating)
    three, four, five = at_age["spawners_n"][-3:]
    adults = rate * (three * 110 + (four + five) * 130) / 1e6
    result = surveys.escapement_forecast(at_age, recruits_from=1986, cutoff_t=5000, **options)
    run = adults + np.array([1.5, 3.5, 5.5]) * 1e7 * 80 / 1e6
    np.testing.assert_allclose(result.forecast["forecast_t"], run)
    np.testing.assert_allclose(result.forecast["harvest_t"], np.clip(run - 5000, 0, 0.2 * run))
    assert set(result.forecast["year"]) == {1992}


def test_the_regression_recovers_its_coefficients():
    degrees = TEMPERATURE.set_index("year")["temperature_c"]
    at_age = population(lambda year, grams: (230 - 0.22 * grams - 17 * degrees.get(year, 8)) / 100)
    used = surveys.escapement_forecast(at_age, survival="regression", temperature=TEMPERATURE)
    row = used.survival.iloc[0]
    assert list(row[["intercept", "per_gram", "per_degree"]]) == pytest.approx([230, -0.22, -17])
    assert row["age_4"] == pytest.approx((230 - 0.22 * 80 - 17 * degrees[1992]) / 100)
    past = surveys.survival_retrospective(at_age, temperature=TEMPERATURE)
    past = past[past["method"] == "regression from 1980"]
    assert list(past["year"]) == [1987, 1988, 1989, 1990, 1991]
    np.testing.assert_allclose(past["forecast_t"], past["observed_t"])


def test_a_retrospective_forecast_does_not_see_its_own_year():
    changed = population(lambda year, grams: 2.0 if year == 1991 else alternating(year, grams))
    one, other = (
        surveys.survival_retrospective(at_age, temperature=TEMPERATURE)
        for at_age in (population(alternating), changed)
    )
    np.testing.assert_allclose(one["forecast_t"], other["forecast_t"])
    assert not np.allclose(one["observed_t"], other["observed_t"])


def test_the_draws_have_the_moments_of_the_model(at_age):
    at_age = at_age.query("stock == 'PRD'")
    result = surveys.escapement_forecast(at_age, draws=400_000)
    rates = result.survival.iloc[0]
    last = at_age.query("year == 1991").set_index("age")
    parts = dict.fromkeys(["age_4", "age_5", "age_6", "age_7", "age_8_plus"], 0.0)
    for age in range(3, 11):
        name = f"age_{age + 1}" if age < 7 else "age_8_plus"
        grams = last.loc[min(age + 1, 10), "weight_g"]
        parts[name] += last.loc[age, "spawners_n"] * rates[name] * grams / 1e6
    year, residual = rates["sd_year_effect"] ** 2, rates["sd_residual"] ** 2
    means = np.array(list(parts.values())) * np.exp((year + residual) / 2)
    variance = means @ np.expm1(year + residual * np.eye(5)) @ means
    assert result.draws["adults_t"].mean() == pytest.approx(means.sum(), rel=0.005)
    assert result.draws["adults_t"].var() == pytest.approx(variance, rel=0.03)
    poor = result.forecast.iloc[0]
    below = result.draws["adults_t"] + poor["recruits_t"] < poor["lower_t"]
    assert below.mean() == pytest.approx(0.025, abs=1e-4)


def test_draws_depend_on_the_seed_and_not_on_other_stocks(at_age):
    def drawn(rows, seed):
        draws = surveys.escapement_forecast(rows, seed=seed, draws=5).draws
        return list(draws.query("stock == 'CC'")["adults_t"])

    alone = at_age.query("stock == 'CC'")
    assert drawn(at_age, 1) == drawn(alone, 1) != drawn(alone, 2)


def test_a_missing_year_breaks_the_chain_of_survival():
    survival = surveys.apparent_survival(population(alternating).query("year != 1985"))
    assert set(YEARS[1:]) - set(survival["year"]) == {1985, 1986}


def test_one_year_of_survival_gives_no_limits():
    with pytest.warns(DataWarning, match="no limits"):
        result = surveys.escapement_forecast(population(alternating), survival_from=1991)
    assert result.forecast["upper_t"].isna().all()
    assert result.plot().axes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survival": "median"}, "Choose from constant, geometric, running, regression"),
        ({"survival": "regression"}, "needs October sea temperatures"),
        (
            {"survival": "regression", "temperature": TEMPERATURE[6:]},
            r"X: too few years .* 6 have both .* \(1986, .* needs 7",
        ),
        ({"survival": "regression", "temperature": TEMPERATURE[:-1]}, "October 1991"),
        (
            {"survival": "regression", "temperature": TEMPERATURE.assign(temperature_c=8.5)},
            "does not vary",
        ),
        ({"temperature": TEMPERATURE.assign(temperature_c=48)}, "row 0, column temperature_c"),
        ({"survival_from": 1995}, "no apparent survival to age 4"),
        ({"constant_survival": 64}, "at most 1"),
        ({"harvest_rate": 20}, "from 0 to 1"),
        ({"recruits_from": 1990}, "2 years with numbers at age 3"),
        ({"recruits_from": {"Y": 1980}}, "no stock 'Y'"),
    ],
)
def test_unusable_options(options, message):
    with pytest.raises(InputError, match=message):
        surveys.escapement_forecast(population(alternating), **options)


def test_the_last_year_needs_spawners():
    at_age = population(alternating)
    at_age.loc[at_age["year"] == 1991, "spawners_n"] = np.nan
    with pytest.raises(InputError, match="X has no spawners at age in 1991"):
        surveys.escapement_forecast(at_age)


def advice(stock="HG", year=1992, **columns):
    usual = {"recruitment": ["poor", "good"], "forecast_t": [10_000, 30_000]}
    return pd.DataFrame({"stock": stock, "year": year} | usual | columns)


def test_each_model_has_its_own_weighted_run():
    theirs = [
        advice(model="a", forecast_t=[14_000, 50_000], cutoff_t=10_500),
        advice(model="b", cutoff_t=None),
    ]
    with pytest.warns(DataWarning, match="no weighted run, for CC 1992"):
        run = surveys.weighted_run(
            pd.concat([advice(), advice("CC")]), pd.concat(theirs), escapement_weight={"QCI": 0.75}
        )
    assert list(run["model"]) == ["a", "a", "b", "b"]
    assert list(run["forecast_t"]) == [11_000, 35_000, 10_000, 30_000]
    np.testing.assert_array_equal(run["harvest_t"], [500, 7000, np.nan, np.nan])


def test_forecasts_of_different_years_are_not_averaged():
    with pytest.raises(InputError, match=r"has HG 1992, .* has HG 1991"):
        surveys.weighted_run(advice(), advice(year=1991))
    with pytest.raises(InputError, match="weight for HG is 80"):
        surveys.weighted_run(advice(), advice(), escapement_weight=80)


def test_a_minor_stock_is_harvested_on_its_last_survey():
    spawn = pd.DataFrame(
        {"stock": "Bay", "year": [2003, 1999], "index_t": [900, 5000], "catch_t": [100, None]}
    )
    harvest = surveys.minor_stock_harvest(spawn).harvest.iloc[0]
    assert (harvest["year"], harvest["harvest_t"]) == (2004, 100)
    assert surveys.minor_stock_harvest(spawn, last_year=2002).harvest["harvest_t"].item() == 500


@pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")
def test_the_dfo_files_give_forecasts(dfo_files):
    forecast = surveys.escapement_forecast(surveys.spawners_at_age(dfo_files)).forecast
    assert len(forecast) == 15
    assert forecast["forecast_t"].between(forecast["lower_t"], forecast["upper_t"]).all()
