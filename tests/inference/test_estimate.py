"""`estimate`, against closed forms and against TMB."""

import json
from pathlib import Path

import arviz as az
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import stats

from herring_jax import ConvergenceWarning, InputError, estimate

RANDOM = np.random.default_rng(0)
GROUPS, EACH = 30, 4
TABLE = 5 + 0.8 * RANDOM.standard_normal((GROUPS, 1)) + 0.5 * RANDOM.standard_normal((GROUPS, EACH))
SAMPLE = 3 + 2 * RANDOM.standard_normal(25)


def mixed(p):
    effects = norm.logpdf(p["effects"], 0, jnp.exp(p["log_sd"])).sum()
    return effects + norm.logpdf(TABLE, p["mean"] + p["effects"][:, None], p["noise"]).sum()


def normal(p):
    return norm.logpdf(SAMPLE, p["mean"], p["sd"]).sum()


@pytest.fixture(scope="module")
def mixed_fit():
    start = {"mean": 0, "log_sd": 0.0, "noise": 1.0, "effects": [0] * GROUPS}
    return estimate(mixed, start, random="effects", bounds={"noise": (0, None)})


@pytest.fixture(scope="module")
def normal_fit():
    return estimate(normal, {"mean": 0.0, "sd": 1.0}, bounds={"sd": (0, np.inf)})


def test_a_linear_mixed_model_has_its_closed_form(mixed_fit):
    means, freedom = TABLE.mean(axis=1), GROUPS * (EACH - 1)
    within, between = ((TABLE - means[:, None]) ** 2).sum() / freedom, EACH * means.var()
    variance, shrink = (between - within) / EACH, 1 - within / between
    joint = stats.multivariate_normal(np.full(EACH, means.mean()), within * np.eye(EACH) + variance)
    assert mixed_fit.converged
    assert mixed_fit.objective == pytest.approx(-joint.logpdf(TABLE).sum(), abs=1e-6)

    # The mean and the two mean squares are independent, and all else is a function of them.
    of_mean, of_within, of_between = between / TABLE.size, 2 / freedom, 2 / GROUPS
    apart = means - means.mean()
    expected = {
        "mean": (means.mean(), of_mean),
        "noise": (np.sqrt(within), within * of_within / 4),
        "log_sd": (
            np.log(variance) / 2,
            (between**2 * of_between + within**2 * of_within) / (2 * EACH * variance) ** 2,
        ),
        "effects": (
            shrink * apart,
            variance * (1 - shrink)
            + shrink**2 * of_mean
            + (apart * within / between) ** 2 * (of_within + of_between),
        ),
    }
    for name, (value, its_variance) in expected.items():
        assert_allclose(mixed_fit.values[name], value, rtol=1e-6, atol=1e-8)
        assert_allclose(mixed_fit.standard_errors[name], np.sqrt(its_variance), rtol=1e-6)
    assert mixed_fit.covariance.loc["mean", "effects[3]"] == pytest.approx(-shrink * of_mean)
    assert "converged" in repr(mixed_fit) and "30 integrated out" in repr(mixed_fit)


def test_a_poisson_model_with_random_effects_matches_tmb():
    """experiments/poisson_tmb wrote the file."""
    stored = json.loads(Path(__file__).with_name("poisson_tmb.json").read_text(encoding="utf-8"))
    tmb = {name: np.array(values) for name, values in stored.items()}

    def log_density(p):
        sd, rho, u = jnp.exp(p["log_sd"]), jnp.tanh(p["atanh_correlation"]), p["effects"]
        process = norm.logpdf(u[0], 0, sd / jnp.sqrt(1 - rho**2))
        process += norm.logpdf(u[1:], rho * u[:-1], sd).sum()
        log_rate = p["intercept"] + p["slope"] * tmb["covariate"] + u[tmb["year"]]
        counts = tmb["counts"]
        return process + (counts * log_rate - jnp.exp(log_rate) - gammaln(counts + 1.0)).sum()

    start = dict.fromkeys(["intercept", "slope", "log_sd", "atanh_correlation"], 0.0)
    found = estimate(log_density, start | {"effects": np.zeros(40)}, random=["effects"])
    assert found.objective == pytest.approx(tmb["objective"][0], abs=1e-6)
    assert_allclose(found.table["estimate"], tmb["estimates"], atol=1e-6)
    assert_allclose(found.table["se"], tmb["errors"], rtol=1e-5)
    rate = found.derive(lambda p: jnp.exp(p["intercept"] + p["effects"][-1]))
    assert_allclose(rate[["estimate", "se"]].iloc[0], tmb["last_rate"], rtol=1e-5)


def test_bounds_do_not_move_an_optimum_and_profiles_and_derived_values_are_exact(normal_fit):
    mean, sd, count = SAMPLE.mean(), SAMPLE.std(), len(SAMPLE)
    assert normal_fit.values == pytest.approx({"mean": mean, "sd": sd}, rel=1e-8)
    errors = {"mean": sd / np.sqrt(count), "sd": sd / np.sqrt(2 * count)}
    assert normal_fit.standard_errors == pytest.approx(errors, rel=1e-6)
    derived = normal_fit.derive(lambda p: {"z": jnp.log(p["sd"]), "a": p["mean"] * jnp.arange(2)})
    assert derived["se"].to_dict() == pytest.approx(
        {"z": (2 * count) ** -0.5, "a[0]": 0, "a[1]": errors["mean"]}
    )
    assert list(derived.index) == ["z", "a[0]", "a[1]"]
    profile = normal_fit.profile("mean")
    assert len(profile) == 21 and profile["converged"].all()
    rise = count / 2 * np.log1p((profile["value"] - mean) ** 2 / sd**2)
    assert_allclose(profile["rise"], rise, atol=1e-8)


def test_a_marginal_profile_integrates_at_every_point(mixed_fit):
    means = TABLE.mean(axis=1)
    profile = mixed_fit.profile("mean", means.mean() + np.array([-0.3, 0.1]))
    rise = GROUPS / 2 * np.log1p(np.array([0.3, 0.1]) ** 2 / means.var())
    assert_allclose(profile["rise"], rise, atol=1e-5)


@pytest.mark.slow
def test_scales_nine_orders_apart_and_an_uncentred_covariate_do_no_harm():
    years = np.arange(1990.0, 2021)
    design = np.column_stack([np.ones(31), years, 1e8 * np.cos(years)])
    y = design @ [1e5, 30, 1e-4] + 500 * np.random.default_rng(1).standard_normal(31)
    found = estimate(
        lambda p: norm.logpdf(y, design @ p["beta"], jnp.exp(p["log_sd"])).sum(),
        {"beta": np.zeros(3), "log_sd": 0.0},
    )
    inverse = np.linalg.pinv(design / design.max(axis=0)) / design.max(axis=0)[:, None]
    sd = (y - design @ inverse @ y).std()
    assert found.converged
    assert_allclose(found.values["beta"], inverse @ y, rtol=1e-6)
    assert_allclose(found.standard_errors["beta"], sd * np.linalg.norm(inverse, axis=1), rtol=1e-6)


def test_fixed_values_and_a_value_at_its_bound_count_as_known():
    def log_density(p):
        return norm.logpdf(TABLE, p["means"], p["sd"]).sum()

    found = estimate(
        log_density,
        {"means": np.zeros(4), "sd": 2.0},
        fixed={"means": [7, np.nan, np.nan, np.nan], "sd": 1},
        bounds={"means": (0, [10, 10, 4, np.inf])},
    )
    assert found.converged
    means, se = TABLE.mean(axis=0), GROUPS**-0.5
    assert_allclose(found.values["means"], [7, means[1], 4, means[3]], rtol=1e-8)
    assert_allclose(found.standard_errors["means"], [0, se, np.nan, se], rtol=1e-6)
    assert (found.values["sd"], found.standard_errors["sd"]) == (1, 0)
    assert "warn: At a bound: means[2]" in repr(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "named"),
    [
        (lambda p: -((p["a"] + p["b"] - 3) ** 2), ["a", "b"]),
        (lambda p: -((p["a"] * p["b"] - 3) ** 2), ["a", "b"]),
        (lambda p: -(p["a"] ** 2), ["b"]),
        (lambda p: -(p["a"] ** 2) - jnp.logaddexp(0, -p["b"]), ["b"]),
        (lambda p: -abs(p["a"] - 0.3) - p["b"] ** 2, ["a"]),
    ],
    ids=["ridge", "curved ridge", "unused", "no maximum", "kink"],
)
def test_what_is_not_identified_is_named_and_has_no_errors(part, named):
    with pytest.warns(ConvergenceWarning):
        found = estimate(lambda p: part(p) - p["c"] ** 2, {"a": 1.0, "b": 2.0, "c": 1.0})
    assert not found.converged and "NOT CONVERGED" in repr(found)
    message = found.checklist.set_index("check").loc["hessian", "message"]
    assert sorted(message.split("Not identified: ")[1].split(".")[0].split(", ")) == named
    assert np.isnan(found.standard_errors["c"])


@pytest.mark.slow
def test_a_ridge_in_the_marginal_is_named():
    start = {"a": 1.0, "b": 0.0, "log_sd": 0.0, "effects": np.zeros(GROUPS)}
    with pytest.warns(ConvergenceWarning, match="Not identified: (a, b|b, a)\\."):
        found = estimate(
            lambda p: mixed(p | {"mean": p["a"] + p["b"], "noise": 0.5}), start, random="effects"
        )
    assert found.values["a"] + found.values["b"] == pytest.approx(TABLE.mean(), abs=1e-3)


@pytest.mark.slow
def test_random_effects_in_awkward_units_give_the_same_answer(mixed_fit):
    def log_density(p):
        own = {"mean": p["mean"] / 1e5, "noise": p["noise"] * 1e4, "effects": p["effects"] / 1e3}
        return mixed(p | own) - GROUPS * np.log(1e3)

    start = {"mean": 0.0, "log_sd": 0.0, "noise": 1e-3, "effects": np.zeros(GROUPS)}
    found = estimate(log_density, start, random="effects")
    assert found.objective == pytest.approx(mixed_fit.objective, abs=1e-6)
    units = np.r_[1e5, 1, 1e-4, np.full(GROUPS, 1e3)]
    assert_allclose(found.table["se"], mixed_fit.table["se"] * units, rtol=1e-5)


def test_changed_data_give_a_new_answer_and_leave_the_old_one_alone():
    data, settings = np.ones(4), {"shift": 0.0}

    def log_density(p):
        return -((p["mean"] - data - settings["shift"]) ** 2).sum() / 2

    first = estimate(log_density, {"mean": 0.0})
    data += 1
    settings["shift"] = 10.0
    assert estimate(log_density, {"mean": 0.0}).values["mean"] == pytest.approx(12)
    assert first.profile("mean", [1, 2])["rise"].tolist() == pytest.approx([0, 2])


def test_the_draws_follow_the_known_posterior(normal_fit):
    tree = normal_fit.sample(seed=1)
    assert tree.attrs["converged"] and tree["sample_stats"]["lp"].dims == ("chain", "draw")
    opened = az.from_datatree(tree) if az.__version__.startswith("0.") else tree
    assert float(az.rhat(opened)["sd"]) <= 1.01
    mean, sd = (tree["posterior"][name].values for name in ("mean", "sd"))
    density = stats.norm.logpdf(SAMPLE[:, None, None], mean, sd).sum(axis=0)
    assert_allclose(tree["sample_stats"]["lp"], density)
    # Under flat priors, the sum of squares over sd² is chi-squared with n − 2 degrees of freedom.
    count, squares = len(SAMPLE), len(SAMPLE) * SAMPLE.var()
    t = (mean - SAMPLE.mean()) / np.sqrt(squares / count / (count - 2))
    for values, known in ((squares / sd**2, stats.chi2), (t, stats.t)):
        assert stats.kstest(values[:, ::4].ravel(), known(count - 2).cdf).pvalue > 0.001
    with pytest.warns(ConvergenceWarning, match="Leave out `draws`"):
        short, same = (normal_fit.sample(seed=2, draws=10) for _ in range(2))
    assert short.identical(same) and not short.attrs["converged"]


@pytest.mark.slow
def test_a_hierarchy_with_weak_data_samples_its_exact_marginal():
    y = np.random.default_rng(2).standard_normal(60) * np.hypot(1, 0.7)

    def prior(log_sd):
        return norm.logpdf(log_sd, -0.5, 0.5)

    def log_density(p):
        effects = norm.logpdf(p["effects"], 0, jnp.exp(p["log_sd"])).sum()
        return prior(p["log_sd"]) + effects + norm.logpdf(y, p["effects"]).sum()

    tree = estimate(log_density, {"log_sd": 0.0, "effects": 0 * y}, random="effects").sample()
    assert tree.attrs["converged"]
    grid = np.linspace(-4, 2, 2001)
    marginal = stats.norm.logpdf(y[:, None], 0, np.hypot(1, np.exp(grid))).sum(0) + prior(grid)
    below = np.cumsum(np.exp(marginal - marginal.max()))
    shares = np.interp(tree["posterior"]["log_sd"].values.ravel(), grid, below / below[-1])
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    error = np.sqrt(levels * (1 - levels) / 400)
    assert (abs((shares[:, None] < levels).mean(axis=0) - levels) < 3 * error).all()


START = {"mean": 0.0, "sd": 1.0}


@pytest.mark.parametrize(
    ("function", "start", "options", "words"),
    [
        (normal, [0.0, 1.0], {}, "must be a dict"),
        (normal, START | {"mean": "0"}, {}, "start of mean is '0'"),
        (normal, START | {"mean": [[1, 2], [3]]}, {}, "unequal length"),
        (normal, START | {"mean": {"a": 1}}, {}, "Give a number"),
        (normal, START | {"mean": np.nan}, {}, "mean is not finite"),
        (normal, {"mean": 0.0}, {}, "asks for 'sd'"),
        (normal, START | {"sd": 0.0}, {}, "is nan at the start"),
        (normal, START, {"random": ["meen"]}, "Did you mean mean"),
        (normal, START, {"random": "mean", "fixed": "mean"}, "both random and fixed"),
        (normal, START, {"fixed": ["mean", "sd"]}, "0 values to estimate"),
        (normal, START, {"fixed": {"sd": [1, 2]}}, "has shape"),
        (normal, START, {"bounds": {"sd": 0}}, "Give .lower, upper"),
        (normal, START, {"bounds": {"sd": (2, 1)}}, "not below"),
        (normal, START, {"bounds": {"sd": (2, 3)}}, "outside its bounds"),
        (normal, START, {"bounds": {"sd": (0, 3)}, "random": "sd"}, "random and has bounds"),
        (None, START, {}, "Give a function"),
        (lambda p: p["mean"] - SAMPLE, START, {}, r"shape \(25,\)"),
        (lambda p: None, START, {}, "returns None"),
        (lambda p: np.exp(p["mean"]), START, {}, "written in JAX"),
        (lambda p: -jnp.sqrt(p["mean"]) - p["sd"], START, {}, "start, for mean\\."),
    ],
)
def test_bad_input_is_refused_by_name(function, start, options, words):
    with pytest.raises(InputError, match=words):
        estimate(function, start, **options)


def test_a_profile_needs_one_estimated_value(mixed_fit):
    with pytest.raises(InputError, match="not random"):
        mixed_fit.profile("effects[0]")
    with pytest.raises(InputError, match="from 0 to inf"):
        mixed_fit.profile("noise", [-1])
