"""The operating model, against a plain loop and the distributions that the report states."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from herring_jax.errors import InputError
from herring_jax.simulation import operating
from herring_jax.simulation.basis import Basis, ricker_curve
from herring_jax.simulation.scenario import load_scenario, load_scenarios

YEARS, AGES = np.arange(1951, 2004), np.arange(2, 11)
BEFORE_1988, BEFORE_1970 = YEARS < 1988, YEARS < 1970


@pytest.fixture(scope="module")
def basis():
    random = np.random.default_rng(0)
    selectivity = np.ones((3, 9, 53))
    selectivity[2] = 1 / (1 + np.exp(5 - AGES))[:, None]
    return Basis(
        stock="test",
        fleets=["winter", "seine", "gillnet"],
        years=YEARS,
        ages=AGES,
        is_dive=~BEFORE_1988,
        weight_g=np.linspace(50, 220, 9)[:, None] * random.uniform(0.9, 1.1, 53),
        fishing_mortality=random.uniform(0, 0.3, (3, 53)) * (random.random((3, 53)) < 0.6),
        selectivity=selectivity,
        mortality_share=np.array([0.95, 0.025, 0.025]),
        lag=2,
        mean_recruits=5e8,
        ricker_alpha=5e4,
        ricker_beta=3e-5,
    )


def truths(basis, scenario, count=200, seed=1):
    drawn = [t for _, t in basis.simulate(load_scenario(scenario), seed, range(1, count + 1))]
    return {name: np.stack([each[name] for each in drawn]) for name in drawn[0]}


def test_a_history_matches_a_plain_loop(basis):
    model = basis.operating_model(load_scenario(4))
    z = jax.device_get(jax.jit(operating.standard_normals)(model, 1, 1))
    stock, truth = next(basis.simulate(load_scenario(4), 1, range(1, 2)))

    def error(normal, cv):
        sd = np.sqrt(np.log(1 + cv**2))
        return np.exp(sd * normal - sd**2 / 2)

    total = 5e8 * np.exp(-0.2 * np.arange(9))
    total[-1] /= 1 - np.exp(-0.2)
    total[1:] *= error(z["initial"], 0.2)
    spawners, deviation = [], z["recruitment"][0]
    for t, year in enumerate(YEARS):
        if t > 0:
            deviation = 0.3 * deviation + np.sqrt(1 - 0.09) * z["recruitment"][t]
        expected = 5e8 if t < 2 else 5e4 * spawners[t - 2] * np.exp(-3e-5 * spawners[t - 2])
        total[0] = expected * error(deviation, 0.5)
        np.testing.assert_allclose(truth["numbers"][:, t], total, rtol=1e-10)

        m = (0.2 if year < 1970 else 0.6) * error(z["natural_mortality"][t], 0.2)
        share, mature, weight_t = np.ones(9), np.ones(9), basis.weight_g[:, t] / 1e6
        share[:2] = [0, 0.5] + np.array([0.2, 0.5]) * norm.cdf(z["availability"][:2, t])
        mature[:2] = 0.03, 0.6 + 0.4 * norm.cdf(z["maturity"][1, t])
        available = share * total
        for fleet, part in enumerate((0.95, 0.025, 0.025)):
            f = basis.fishing_mortality[fleet, t] * basis.selectivity[fleet, :, t]
            caught = f / (f + part * m) * (1 - np.exp(-f - part * m)) * available
            available = available * np.exp(-f - part * m)
            if f.any():
                landed = caught @ weight_t * error(z["catch"][fleet, t], 0.2)
                sample = caught * error(z["ages"][fleet, :, t], 0.2)
                assert stock.catch_t[t, fleet] == pytest.approx(landed, rel=1e-10)
                np.testing.assert_allclose(stock.age_proportions[t, fleet], sample / sample.sum())
            else:
                assert np.isnan([stock.catch_t[t, fleet], *stock.age_proportions[t, fleet]]).all()
        spawners.append(available * mature @ weight_t)
        q = (0.5 if year < 1988 else 1.0) * error(z["q"][t], 0.2)
        index = q * spawners[t] * error(z["index"][t], 0.2)
        assert stock.index_t[t] == pytest.approx(index, rel=1e-10)

        left = available + (1 - share) * total * np.exp(-m)
        total = np.array([0, *left[:-2], left[-2] + left[-1]])
    np.testing.assert_allclose(truth["spawning_biomass_t"], spawners, rtol=1e-10)


def assert_moments(values, mean, cv):
    assert values.mean() == pytest.approx(mean, rel=0.02)
    assert values.std() / values.mean() == pytest.approx(cv, abs=0.015)


@pytest.mark.parametrize("number", range(1, 7))
def test_the_scenarios_have_the_reports_q_and_m(basis, number):
    truth = truths(basis, number)
    uniform = (1.0, 1.0, 12**-0.5)
    early, late, cv = [(0.7, 1.0, 0.0), (0.5, 1.0, 0.2), uniform][(number - 1) // 2]
    assert_moments(truth["q"][:, BEFORE_1988], early, cv)
    assert_moments(truth["q"][:, ~BEFORE_1988], late, cv)
    early, late = (0.4, 0.4) if number % 2 else (0.2, 0.6)
    assert_moments(truth["natural_mortality"][:, BEFORE_1970], early, 0.2)
    assert_moments(truth["natural_mortality"][:, ~BEFORE_1970], late, 0.2)


def recruitment_errors(truth):
    parents = truth["spawning_biomass_t"][:, :-2]
    return truth["numbers"][:, 0, 2:] / (5e4 * parents * np.exp(-3e-5 * parents))


def test_recruitment_has_its_cv_and_autocorrelation(basis):
    errors = recruitment_errors(truths(basis, 1))
    assert_moments(errors, 1.0, 0.5)
    logs = np.log(errors)
    assert np.corrcoef(logs[:, 1:].ravel(), logs[:, :-1].ravel())[0, 1] == pytest.approx(
        0.3, abs=0.03
    )


def test_scenarios_share_random_numbers_and_replicates_do_not(basis):
    one, six = truths(basis, 1, 12), truths(basis, 6, 12)
    np.testing.assert_allclose(recruitment_errors(one), recruitment_errors(six))
    factor = np.where(BEFORE_1970, 0.5, 1.5)
    np.testing.assert_allclose(one["natural_mortality"] * factor, six["natural_mortality"])
    both = [one["natural_mortality"], truths(basis, 1, 12, seed=2)["natural_mortality"]]
    assert len(np.unique(both)) == 2 * 12 * 53
    _, alone = next(basis.simulate(load_scenario(1), 1, range(12, 13)))
    np.testing.assert_array_equal(alone["numbers"], one["numbers"][11])


@given(st.floats(0.05, 1.0), st.floats(0.01, 5.0), st.integers(0, 2**32 - 1))
def test_no_cohort_grows_or_goes_negative(basis, mortality, fishing, seed):
    scenario = {"name": "x", "natural_mortality": {"mean": mortality}, "fishing_factor": fishing}
    numbers = truths(basis, scenario, 1, seed)["numbers"][0]
    assert (numbers > 0).all()
    assert (numbers[1:-1, 1:] <= numbers[:-2, :-1] * np.exp(-mortality) * (1 + 1e-12)).all()


def test_the_ricker_curve_is_recovered_and_always_has_a_peak():
    spawners = np.linspace(2e3, 9e4, 20)
    assert ricker_curve(spawners, 5e4 * spawners * np.exp(-3e-5 * spawners)) == pytest.approx(
        (5e4, 3e-5)
    )
    assert ricker_curve(spawners, spawners**2)[1] == 1 / 9e4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[q]\nmaen = 1.0", "q.maen is not a known key. Did you mean mean?"),
        ("[q]\nmean = 1.0\nrange = [0.5, 1.5]", "either a mean"),
        ("[q]\nrange = [1.5, 0.5]", "lower limit must come first"),
        ("[natural_mortality]\nmean = { 1951 = -0.2 }", "natural_mortality.mean.1951 = -0.2"),
        ("[availability]\n2 = [0.0, 1.2]", "availability.2"),
        ("[recruitment]\nautocorrelation = 1.0", "recruitment.autocorrelation"),
    ],
)
def test_a_bad_scenario_names_its_file_and_key(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError) as refused:
        load_scenario(tmp_path / "mine.toml")
    assert "mine.toml" in str(refused.value) and message in str(refused.value)


def test_scenarios_need_distinct_names():
    assert len(load_scenarios([1, "1"])) == 1
    with pytest.raises(InputError, match="both called 1"):
        load_scenarios([1, {"name": "1"}])
