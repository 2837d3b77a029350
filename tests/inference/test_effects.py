"""`estimate` with data, many data sets and many effects, and what it says when things go wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from jax.scipy.stats import norm, poisson
from numpy.testing import assert_allclose
from scipy import integrate, stats

import herring_jax as hj
from herring_jax import ConvergenceWarning, InputError

YEARS = 600
LAGS = abs(np.subtract.outer(np.arange(YEARS), np.arange(YEARS)))
START = {"mean": 0.0, "log_sd": 0.0, "rho": 0.0, "log_noise": 0.0, "states": np.zeros(YEARS)}


def series(p, y):
    states = hj.densities.AR1(p["rho"], jnp.exp(p["log_sd"])).log_density(p["states"])
    return states + norm.logpdf(y, p["mean"] + p["states"], jnp.exp(p["log_noise"])).sum()


def simulated(seed):
    random = np.random.default_rng(seed)
    return 2 + np.linalg.cholesky(0.8**LAGS + 0.25 * np.eye(YEARS)) @ random.standard_normal(YEARS)


def covariances(p):
    states = np.exp(2 * p["log_sd"]) * p["rho"] ** LAGS
    return states, states + np.exp(2 * p["log_noise"]) * np.eye(YEARS)


@pytest.fixture(scope="module")
def fitted():
    """The correlation starts at zero, where the Hessian has none of its band."""
    return hj.estimate(series, START, random="states", bounds={"rho": (-1, 1)}, data=simulated(0))


@pytest.fixture
def compilations():
    seen = []

    def note(event, duration, **_):
        seen.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield seen
    jax.monitoring.unregister_event_duration_listener(note)


def test_the_marginal_and_its_gradient_have_the_closed_form_of_a_linear_model(fitted):
    p = {"mean": 1.7, "log_sd": 0.3, "rho": 0.6, "log_noise": -0.4}
    (states, total), residuals = covariances(p), simulated(0) - p["mean"]
    inverse = np.linalg.inv(total)
    pull = inverse @ residuals
    changes = {
        "log_sd": 2 * states,
        "rho": states * LAGS / p["rho"],
        "log_noise": 2 * (total - states),
    }
    exact = {
        name: ((inverse * each).sum() - pull @ each @ pull) / 2 for name, each in changes.items()
    }
    assert fitted.converged
    value = (np.linalg.slogdet(2 * np.pi * total)[1] + residuals @ pull) / 2
    assert fitted.marginal_objective(p) == pytest.approx(value, abs=1e-9)
    assert fitted.marginal_gradient(p) == pytest.approx(exact | {"mean": -pull.sum()}, abs=1e-9)
    assert max(map(abs, fitted.marginal_gradient().values())) < 1e-6


def test_errors_from_the_factor_are_those_of_the_dense_covariance(fitted):
    covariance = fitted.covariance.to_numpy()
    assert_allclose(np.sqrt(np.diag(covariance)), fitted.table["se"], rtol=1e-9)
    assert_allclose(fitted.joint_precision @ covariance, np.eye(YEARS + 4), atol=1e-8)
    assert fitted.joint_precision.nnz < 12 * YEARS

    # Changes of one year use the factor's own entries. The others need solves.
    weights = np.vstack(
        [np.diff(np.eye(YEARS), axis=0), np.ones(YEARS), np.eye(YEARS)[[0, -1]].sum(0)]
    )
    derived = fitted.derive(lambda p: weights @ p["states"] + p["mean"])
    slopes = np.column_stack([np.ones(len(weights)), np.zeros((len(weights), 3)), weights])
    assert_allclose(derived["se"], np.sqrt(((slopes @ covariance) * slopes).sum(axis=1)), rtol=1e-8)


def test_a_refit_compiles_nothing_and_finds_what_a_new_fit_does(fitted, compilations):
    again = fitted.refit(simulated(1))
    fresh = hj.estimate(series, START, random="states", bounds={"rho": (-1, 1)}, data=simulated(1))
    assert not compilations
    assert again.objective != pytest.approx(fitted.objective)
    assert_allclose(again.table[["estimate", "se"]], fresh.table[["estimate", "se"]], atol=1e-6)


def test_a_search_that_is_cut_short_reports_its_steps_and_its_best_point(fitted, capsys):
    options = {"random": "states", "bounds": {"rho": (-1, 1)}, "data": simulated(0)}
    with pytest.warns(ConvergenceWarning, match="max_steps"):
        short = hj.estimate(series, START, **options, max_steps=3, progress=True)
    assert not short.converged and np.isnan(short.table["se"]).all()
    assert fitted.objective < short.objective < fitted.marginal_objective(START)
    assert "Step 3: objective" in capsys.readouterr().err


@pytest.mark.slow
def test_the_bias_correction_is_exact_for_a_square_in_a_linear_model(fitted):
    states, total = covariances(fitted.values)
    given, mode = states - states @ np.linalg.solve(total, states), fitted.values["states"]
    local = fitted.derive(lambda p: p["states"] ** 2, bias_correct=True)
    assert_allclose(local["estimate"], mode**2 + np.diag(given), rtol=1e-8)
    whole = fitted.derive(lambda p: p["states"].sum() ** 2, bias_correct=True)
    assert_allclose(whole["estimate"] - whole["at_mode"], given.sum(), rtol=1e-8)
    assert abs(fitted.check_laplace(draws=64)["difference"]) < 1e-8


@pytest.mark.slow
def test_counts_have_an_exact_gradient_and_are_corrected_towards_quadrature():
    counts = np.random.default_rng(3).poisson(np.exp(1 + np.random.default_rng(4).normal(size=12)))

    def log_density(p):
        effects = norm.logpdf(p["u"], p["mean"], jnp.exp(p["log_sd"])).sum()
        return effects + poisson.logpmf(counts, jnp.exp(p["u"])).sum()

    found = hj.estimate(log_density, {"mean": 0.0, "log_sd": 0.0, "u": np.zeros(12)}, random="u")
    ends = [found.marginal_objective({"log_sd": 0.5 + step}) for step in (-1e-4, 1e-4)]
    slope = found.marginal_gradient({"log_sd": 0.5})["log_sd"]
    assert slope == pytest.approx(np.diff(ends)[0] / 2e-4, abs=1e-7)

    grid = np.linspace(-8, 8, 4001)[:, None]
    prior = stats.norm.pdf(grid, found.values["mean"], np.exp(found.values["log_sd"]))
    joint = prior * stats.poisson.pmf(counts, np.exp(grid))
    mass, first = (integrate.trapezoid(joint * each, grid, axis=0) for each in (1, np.exp(grid)))
    rate = found.derive(lambda p: jnp.exp(p["u"]), bias_correct=True)
    assert (
        abs(rate["estimate"] - first / mass).max() < abs(rate["at_mode"] - first / mass).max() / 3
    )
    check = found.check_laplace(draws=20_000)
    assert abs(check["sampled"] + np.log(mass).sum()) < 3 * check["se"] < abs(check["difference"])


def grouped(p, data):
    effects = norm.logpdf(p["u"], 0, jnp.exp(p["log_sd"])).sum()
    mean = p["mean"] + p["u"][data["group"]] + p["u"][data["other"]]
    return effects + norm.logpdf(data["y"], mean, jnp.exp(p["log_noise"])).sum()


GROUPED = {"mean": 0.0, "log_sd": 0.0, "log_noise": 0.0, "u": np.zeros(30)}


def groups(seed, shift=0):
    random, group = np.random.default_rng(seed), np.arange(120) % 30
    effects, other = random.normal(size=30), (group + shift) % 30
    y = 3 + effects[group] + effects[other] + random.normal(size=120)
    return pd.DataFrame({"group": group, "other": other, "y": y})


@pytest.mark.slow
def test_each_of_many_is_its_single_fit_whatever_the_others_do():
    """The third data set ties neighbours together, which the pattern of the first does not."""
    sets = [groups(0), groups(1).assign(y=np.nan), groups(2, shift=1), *map(groups, range(3, 70))]
    with pytest.warns(ConvergenceWarning, match="1 of 70 .* those at 1 "):
        many = hj.estimate_each(grouped, GROUPED, sets, random="u")
    assert "missing values" in many[1].checklist["message"].iloc[0]
    for place in (0, 2, 69):
        single = many[place].refit(sets[place])
        fresh = many[1].refit(sets[place])
        for other in (single, fresh):
            assert many[place].objective == pytest.approx(other.objective, abs=1e-9)
            assert_allclose(many[place].table["se"], other.table["se"], rtol=1e-5)
    design = np.eye(30)[sets[2]["group"]] + np.eye(30)[sets[2]["other"]]
    p = many[2].values
    total = np.exp(2 * p["log_sd"]) * design @ design.T + np.exp(2 * p["log_noise"]) * np.eye(120)
    exact = stats.multivariate_normal(np.full(120, p["mean"]), total).logpdf(sets[2]["y"])
    assert many[2].objective == pytest.approx(-exact, abs=1e-9)


@pytest.mark.parametrize("scale", ["log", pytest.param("bounded", marks=pytest.mark.slow)])
def test_a_variance_at_zero_is_named_alone_and_the_others_keep_their_errors(scale):
    y = np.random.default_rng(0).normal(size=(20, 4))
    y += 5 - 0.7 * y.mean(axis=1, keepdims=True)

    def log_density(p):
        effects = norm.logpdf(p["u"], 0, jnp.exp(p["spread"]) if scale == "log" else p["spread"])
        return (
            effects.sum() + norm.logpdf(y, p["mean"] + p["u"][:, None], jnp.exp(p["noise"])).sum()
        )

    start = {"mean": 0.0, "spread": 0.5, "noise": 0.0, "u": np.zeros(20)}
    bounds = None if scale == "log" else {"spread": (0, None)}
    with pytest.warns(ConvergenceWarning, match=": spread\\."):
        found = hj.estimate(log_density, start, random="u", bounds=bounds)
    errors = found.standard_errors
    assert np.isnan(errors["spread"])
    assert_allclose([errors["mean"], errors["noise"]], [y.std() / 80**0.5, 160**-0.5], rtol=1e-5)


SAMPLE = 5 + np.random.default_rng(0).standard_normal(20)


def plain_mean(p, unit):
    return norm.logpdf(SAMPLE, p["q"] * unit).sum()


@pytest.mark.parametrize(
    ("unit", "start", "bounds"),
    [
        (1e5, 1e-6, (None, 1e6)),
        (1.0, 7.0, (-1e12, 1e12)),
        (1e-7, 0.0, (0, 1e15)),
        (1.0, 9.0, (0, 9)),
    ],
)
def test_a_bound_that_is_not_met_changes_nothing(unit, start, bounds):
    found = hj.estimate(plain_mean, {"q": start}, bounds={"q": bounds}, data=unit)
    assert found.values["q"] * unit == pytest.approx(SAMPLE.mean(), rel=1e-9)
    assert found.standard_errors["q"] * unit == pytest.approx(20**-0.5, rel=1e-7)


def test_what_is_derived_from_a_value_at_its_bound_has_no_false_certainty():
    found = hj.estimate(plain_mean, {"q": 7.0}, bounds={"q": (6, None)}, data=1.0)
    with pytest.warns(ConvergenceWarning, match="leave out that of q"):
        assert found.derive(lambda p: 2 * p["q"])[["se", "lower", "upper"]].isna().all(axis=None)


def test_a_standard_deviation_with_no_bound_keeps_the_sign_of_its_start():
    for first in np.linspace(0.1, 3, 12):
        found = hj.estimate(lambda p: norm.logpdf(SAMPLE / 50, 0.1, p["sd"]).sum(), {"sd": first})
        assert found.values["sd"] == pytest.approx(np.sqrt(np.mean((SAMPLE / 50 - 0.1) ** 2)))


def test_a_profile_that_finds_a_better_optimum_says_so():
    def two_peaks(p):
        return jnp.logaddexp(norm.logpdf(p["m"]), 5 + norm.logpdf(p["m"], 4.5, 0.5))

    with pytest.warns(ConvergenceWarning, match="with m at 4.5, the objective is lower"):
        hj.estimate(two_peaks, {"m": -0.1}).profile("m", [0, 2, 4.5])


@pytest.mark.parametrize(
    ("log_density", "options"),
    [
        (lambda p: plain_mean(p, 1.0), {}),
        (lambda p: plain_mean(p, 1.0), {"bounds": {"q": (-10, 10)}}),
        (lambda p: norm.logpdf(SAMPLE - 5, 0, jnp.exp(p["q"])).sum(), {}),
        (lambda p: ((SAMPLE > 5) * p["q"] - jnp.logaddexp(0, p["q"])).sum(), {}),
    ],
    ids=["mean", "bounded", "spread", "yes or no"],
)
def test_a_negative_log_likelihood_gets_a_hint_about_its_sign(log_density, options):
    with pytest.warns(ConvergenceWarning, match="negative log likelihood"):
        hj.estimate(lambda p: -log_density(p), {"q": 1.0}, **options)


@pytest.mark.slow
def test_so_does_one_with_random_effects():
    with pytest.warns(ConvergenceWarning, match="negative log likelihood"):
        hj.estimate(lambda p, data: -grouped(p, data), GROUPED, random="u", data=groups(0))


@pytest.mark.parametrize(
    "part",
    [
        lambda b: b[2],
        lambda b: b[np.array([1, 2, 2])].sum(),
        lambda b: b[np.array([1, 2])].sum() + jnp.zeros(3).at[np.arange(2)].add(b).sum(),
        lambda b: jax.lax.scan(lambda total, k: (total + b[k], None), 0.0, jnp.arange(3))[0],
    ],
    ids=["one", "groups from 1", "beside a scatter", "in a loop"],
)
def test_an_index_out_of_range_is_named_in_a_density_and_in_what_is_derived(part):
    start, words = {"b": np.ones(2)}, r"such as b: index 2 .* size 2"
    with pytest.raises(InputError, match=words):
        hj.estimate(lambda p: -(p["b"] ** 2).sum() - part(p["b"]), start)
    found = hj.estimate(lambda p: -(p["b"] ** 2).sum(), start)
    with pytest.raises(InputError, match=words):
        found.derive(lambda p: part(p["b"]))


def test_a_changed_rule_for_a_derivative_is_not_taken_for_the_old_one():
    def with_slope_zero_at(place):
        bowl = jax.custom_jvp(lambda x: -((x - 3) ** 2))
        bowl.defjvp(lambda at, change: (bowl(*at), -2 * (at[0] - place) * change[0]))
        return hj.estimate(lambda p: bowl(p["q"]), {"q": 0.0})

    with pytest.warns(ConvergenceWarning):
        with_slope_zero_at(8.0)
    assert with_slope_zero_at(3.0).values["q"] == pytest.approx(3)


def test_a_step_with_no_derivative_is_named_as_the_fault():
    def log_density(p):
        return -jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, p["q"] ** 2 + 3)

    with pytest.raises(InputError, match=r"cannot differentiate.*while_loop"):
        hj.estimate(log_density, {"q": 1.0})


def test_elements_with_one_label_share_a_value():
    y = SAMPLE.reshape(5, 4)
    found = hj.estimate(
        lambda p: norm.logpdf(y, p["means"]).sum(),
        {"means": np.zeros(4)},
        shared={"means": ["a", "b", "a", "b"]},
        fixed={"means": [np.nan, np.nan, np.nan, 1]},
    )
    pooled = y[:, ::2].mean()
    assert_allclose(found.values["means"], [pooled, y[:, 1].mean(), pooled, 1])
    assert_allclose(found.standard_errors["means"], np.array([0.1, 0.2, 0.1, 0]) ** 0.5)
    assert list(found.table.index) == ["means[0]", "means[1]"]


@pytest.mark.slow
def test_a_numpyro_model_has_its_effects_integrated_out():
    y = 3 + 2 * np.random.default_rng(5).standard_normal(15)

    def model(y):
        mean = numpyro.sample("mean", dist.Normal(0, 1000))
        sd = numpyro.param("sd", 1.0, constraint=dist.constraints.positive)
        with numpyro.plate("groups", 15):
            numpyro.sample("y", dist.Normal(numpyro.sample("u", dist.Normal(mean, sd)), 0.5), obs=y)

    log_density, start = hj.from_numpyro(model, y=y)
    assert {name: value.shape for name, value in start.items()} == {
        "mean": (),
        "sd": (),
        "u": (15,),
    }
    found = hj.estimate(log_density, start, random="u", data={"y": y})
    natural = found.derive(log_density.constrain)["estimate"]
    assert_allclose(natural[["mean", "sd"]], [y.mean(), np.sqrt(y.var() - 0.25)], rtol=1e-5)
    assert found.refit({"y": y + 1}).values["mean"] == pytest.approx(y.mean() + 1, rel=1e-5)
