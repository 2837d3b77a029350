"""NUTS posteriors."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import arviz as az
import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
import xarray as xr
from numpyro.infer.util import log_density
from scipy import stats

import herring_jax as hj
from herring_jax.assessment.per_draw import predict
from herring_jax.assessment.prior_draws import draw_prior
from herring_jax.execution.compiler import compiled
from herring_jax.inference.optimum.joint_mode import minimise
from herring_jax.inference.sampling.chains import Chains
from herring_jax.inference.sampling.frame import Frame, fitted_to, whiten
from herring_jax.inference.sampling.verdict import Remedies, judge
from herring_jax.inference.target import Funnel, Target
from herring_jax.inference.triangular import Triangle
from tests.helpers import build, shaken

STOCKS = hj.load("bc1991")
SOG = STOCKS["SOG"]


@pytest.fixture(scope="module")
def posterior():
    return hj.sample(SOG, "nasm-3", seed=1)


def test_the_default_passes_its_checks_and_lies_around_the_fit(posterior):
    assert posterior.converged
    row = posterior.sampling.iloc[0]
    assert row.max_rhat <= 1.01 and min(row.min_bulk_ess, row.min_tail_ess) >= 400
    ours, fitted = posterior.biomass, hj.fit(SOG, "nasm-3").biomass
    width = np.log(ours.upper_t / ours.lower_t)
    assert (abs(np.log(ours.spawning_biomass_t / fitted.spawning_biomass_t)) < width / 4).all()
    assert np.median(width / np.log(fitted.upper_t / fitted.lower_t)) == pytest.approx(1, abs=0.1)


def test_arviz_opens_the_saved_draws_and_agrees(posterior, tmp_path):
    data = az.from_netcdf(posterior.save(tmp_path) / "posterior-SOG-nasm-3.nc")
    assert data.posterior["spawning_biomass_t"].dims == ("chain", "draw", "year")
    assert data.posterior["selectivity_a50"].dims == ("chain", "draw", "fleet")
    assert data.posterior_predictive["ages"].dims == ("chain", "draw", "sample", "age")
    assert data.prior_predictive["index"].shape[2:] == data.observed_data["index"].shape
    np.testing.assert_allclose(data.observed_data["index"], SOG.index_t)
    assert data.sample_stats["diverging"].sum() == posterior.sampling.divergences[0]
    rhat = az.rhat(data)
    largest = max(float(np.max(rhat[name].values)) for name in data.posterior.data_vars)
    assert largest == pytest.approx(posterior.sampling.max_rhat[0])

    reopened = hj.open_run(tmp_path)
    assert reopened.draws().identical(posterior.draws())
    for table in (
        lambda p: p.biomass,
        lambda p: p.sampling,
        lambda p: p.advice(),
        hj.Posterior.loo,
    ):
        pd.testing.assert_frame_equal(table(reopened), table(posterior))
    assert "MCMC profiles" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_log_likelihoods_and_predictions_belong_to_their_draws(posterior):
    tree = posterior.draws()
    biomass = tree["posterior"]["spawning_biomass_t"]
    expected = stats.norm.logpdf(np.log(SOG.index_t[-1]), np.log(biomass.sel(year=1991)), 0.3)
    found = tree["log_likelihood"]["observations"].sel(observation="index 1991")
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)
    simulated = tree["posterior_predictive"]["index"]
    errors = np.log(simulated.values / biomass.sel(draw=simulated["draw"]).values)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.3), abs=0.01)

    index = posterior.loo().query("data == 'index'").iloc[0]
    density = tree["log_likelihood"]["observations"].values[..., -41:].astype(float)
    assert index.elpd_loo == pytest.approx(-np.log(np.exp(-density).mean((0, 1))).sum(), abs=1.5)


def test_predicted_age_samples_are_multinomial():
    problem = build(SOG, "nasm-3").for_sampling()
    found = predict(problem, np.tile(problem.start(), (500, 1)), np.random.default_rng(0))
    fleet, year = np.nonzero(problem.observed.has_ages)
    fish = problem.observed.sample_size[fleet, year].round()[:, None, None]
    counts = fish * found["simulated"]["ages"][:, fleet, :, year]
    chances = found["details"]["ages_predicted"][:, fleet, :, year]
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert (counts.round().sum(axis=-1, keepdims=True) == fish).all()
    errors = ((counts - fish * chances) / np.sqrt(fish * chances * (1 - chances)))[chances > 0.02]
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.02)


def test_lp_is_the_log_density_of_its_draw_and_energy_counts_only_free_parameters(posterior):
    task, x = posterior._points(posterior.get())
    statistics = posterior.draws()["sample_stats"]
    lp, objective = statistics["lp"].values.ravel(), compiled(type(task.problem).objective)
    expected = [-objective(task.problem.for_sampling(), each) for each in x[::400]]
    np.testing.assert_allclose(lp[::400], expected, rtol=1e-10)
    kinetic = float((statistics["energy"] + statistics["lp"]).mean())
    assert kinetic == pytest.approx(task.problem.is_free.sum() / 2, rel=0.05)


def test_stored_draws_give_back_their_coordinates(posterior):
    task, x = posterior._points(posterior.get())
    biomass = compiled(lambda problem, x: problem.population(x).spawning_biomass_t)
    stored = posterior.draws()["posterior"]["spawning_biomass_t"][-1, -1]
    np.testing.assert_allclose(biomass(task.problem, x[-1])[:41], stored, rtol=1e-10)


@pytest.mark.slow
def test_the_chains_reproduce_a_known_distribution():
    """With every observation masked the posterior is the prior, which is known exactly."""
    # The named models' prior on small catches is flat, and needs the catch to be proper.
    proper = Path(__file__).parents[1] / "release" / "models" / "nasm-3.toml"
    problem = build(SOG, proper, {"parameters.natural_mortality.prior.sd": 0.2}).for_sampling()
    seen = problem.observed
    hidden = {
        name: np.zeros_like(getattr(seen, name)) for name in ("has_ages", "has_catch", "has_index")
    }
    problem = replace(problem, observed=replace(seen, **hidden))
    mode, random = jax.device_get(minimise(problem, problem.start())), np.random.default_rng(0)
    with ThreadPoolExecutor(2) as pool:
        chains = Chains(
            problem, whiten(problem, mode.x, mode.hessian), 2, random, pool, lambda: None
        )
        sampled = chains.draw(600)["x"].reshape(1200, -1)
    for x in (sampled, draw_prior(problem, 1200, random)):
        # Yearly M passes through the frame's bend, so this checks its Jacobian too.
        level = x[:, problem.parameters.slot("natural_mortality").span]
        yearly = x[:, problem.parameters.slot("yearly_mortality").span][:, :41] - level
        assert (level.mean(), level.std()) == pytest.approx((np.log(0.45), 0.2), abs=0.03)
        assert (yearly.mean(), yearly.std()) == pytest.approx((0, 0.3), abs=0.01)


def test_a_short_run_fails_loudly_and_repeats_with_its_seed(herring, monkeypatch):
    options = ["--model", "nasm-3", "--chains", "2", "--draws", "20", "--seed", "4", "--out", "out"]
    outcome = herring("sample", "--stock", "SOG", *options)
    assert outcome.status == 3
    assert "Worst: " in outcome.err and "Leave out --draws" in outcome.err
    assert pd.read_csv("out/sampling.csv").draws[0] == 40
    assert not pd.read_csv("out/fits.csv").converged[0]

    first = hj.open_run("out").draws()["posterior"]["recruits"]
    monkeypatch.setenv("HERRING_CORES", "1")
    with pytest.warns(hj.ConvergenceWarning):
        same = hj.sample([STOCKS["CC"], SOG], "nasm-3", seed=4, chains=2, draws=20)
        other = hj.sample(SOG, "nasm-3", seed=5, chains=2, draws=20)
    np.testing.assert_array_equal(same.draws("SOG")["posterior"]["recruits"], first)
    assert not (other.draws()["posterior"]["recruits"] == first).any()


def test_bad_requests_are_refused_before_compiling():
    flat = hj.load_model("nasm-3").replace(
        {"parameters.natural_mortality.prior": {"distribution": "none"}}
    )
    with pytest.raises(hj.InputError, match="natural_mortality is free and has no prior"):
        hj.sample(SOG, flat)
    with pytest.raises(hj.InputError, match="chains is 0"):
        hj.sample(SOG, "nasm-3", chains=0)


@pytest.mark.parametrize("fault", [None, "R-hat", "bulk ESS", "divergences"])
def test_each_check_fails_on_its_fault(fault):
    draws = np.random.default_rng(0).standard_normal((4, 1000, 3))
    if fault == "R-hat":
        draws[0, :, 1] += 0.5
    if fault == "bulk ESS":
        draws[:, :, 1] = np.repeat(draws[:, :50, 1], 20, axis=1)
    group = xr.Dataset({"m": (("chain", "draw", "year"), draws)}, {"year": [1990, 1991, 1992]})
    diverging = np.arange(4000).reshape(4, -1) < (20 if fault == "divergences" else 19)
    verdict = judge(group, diverging, diverging, fixed_length=False, remedies=Remedies())
    failed = {check.name: check.message for check in verdict.checks if check.status == "fail"}
    assert (fault in failed) if fault else verdict.passed
    if fault in ("R-hat", "bulk ESS"):
        assert "Worst: m[1991]" in failed[fault]


class Neck(Target):
    """x[1] is normal, and x[0] is normal about 3 + 2 exp(x[1]), with an SD of exp(x[1])."""

    is_free = property(lambda _: np.ones(2, bool))
    is_outer = property(lambda _: np.zeros(2, bool))
    funnels = property(lambda _: [Funnel(0, 1, 3.0)])

    def objective(self, x):
        return ((x[0] - 3) * jax.numpy.exp(-x[1]) - 2) ** 2 / 2 + x[1] + (x[1] + 1) ** 2 / 2


def test_chains_go_down_a_named_funnel():
    target, random = Neck(), np.random.default_rng(0)
    mode = np.array([3 + 2 * np.exp(-2), -2.0])
    frame = whiten(target, mode, np.asarray(jax.hessian(target.objective)(mode)))
    moved = jax.device_put(frame).potential
    unit = jax.jit(jax.jacfwd(lambda z: moved(target.objective, z)[2]))(np.zeros(2))
    np.testing.assert_allclose(
        unit.T @ jax.hessian(target.objective)(mode) @ unit, np.eye(2), atol=1e-5
    )
    with ThreadPoolExecutor(2) as pool:
        x = np.vstack(Chains(target, frame, 4, random, pool, lambda: None).draw(3000)["x"])
    wanted = stats.norm.ppf(levels := [0.05, 0.25, 0.5, 0.75])
    np.testing.assert_allclose(np.quantile(x[:, 1] + 1, levels), wanted, atol=0.15)
    scaled = (x[:, 0] - 3) / np.exp(x[:, 1]) - 2
    np.testing.assert_allclose(np.quantile(scaled, levels), wanted, atol=0.15)


def plain_frame(size, following):
    spread = Triangle.of(np.eye(size), np.arange(size), size)
    return Frame(np.zeros(size), spread, following, np.zeros(0, int), np.zeros(0))


def test_a_frame_learns_the_mean_and_covariance_of_a_normal():
    random, mean, sd = np.random.default_rng(0), np.linspace(-1, 1, 20), np.ones(20)
    sd[3], sd[7] = 5, 0.2
    noise = random.standard_normal((2000, 20))
    frame, _ = fitted_to(plain_frame(20, np.zeros((0, 20))), mean + sd * noise, noise / sd)
    unit = frame.spread.dense() / sd[:, None]
    np.testing.assert_allclose(unit @ unit.T, np.eye(20), atol=0.3)
    np.testing.assert_allclose(frame.centre, mean, atol=0.05)


def test_a_chain_stays_where_it_is_when_its_frame_changes():
    random, following = np.random.default_rng(0), np.zeros((2, 6))
    following[:, 2:] = random.uniform(-0.5, 0.5, (2, 4))
    z, old = 1 + 2 * random.standard_normal((200, 6)), plain_frame(6, following)
    new, carry = fitted_to(old, z, random.standard_normal((200, 6)))
    x_of = compiled(lambda frame, z: frame.potential(jax.numpy.sum, z)[2])
    np.testing.assert_allclose(x_of(new, carry(z[0])), x_of(old, z[0]), rtol=1e-4)
    assert abs(carry(z[0]) - z[0]).max() > 0.5


def test_the_numpyro_model_has_the_same_density_and_takes_a_further_term():
    problem, model = build(SOG, "nasm-3").for_sampling(), hj.numpyro_model(SOG, "nasm-3")

    def with_survey():
        last = model()["spawning_biomass_t"][-1]
        numpyro.sample("acoustic", numpyro.distributions.Normal(last, 1e4), obs=5e4)

    @compiled
    def densities(x):
        sites = {name: x[at] for name, at in model._sites.items()}
        extended, trace = log_density(with_survey, (), {}, sites)
        return extended, problem.objective(x), trace["spawning_biomass_t"]["value"]

    extended, objective, biomass = jax.device_get(densities(shaken(problem)))
    assert len(biomass) == 41
    assert extended == pytest.approx(
        -objective + stats.norm.logpdf(5e4, biomass[-1], 1e4), abs=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("data", ["bc1991", "dfo"])
def test_the_default_models_pass_on_all_five_stocks(request, data):
    stocks = STOCKS if data == "bc1991" else hj.load(request.getfixturevalue("dfo_files"))
    posterior = hj.sample(stocks)
    chains = posterior.sampling
    assert len(chains) == 10 and chains.max_rhat.max() <= 1.01
    assert chains[["min_bulk_ess", "min_tail_ess"]].min(axis=None) >= 400
    assert (chains.divergences / chains.draws).max() < 0.005
    # The two models weight the ages differently, so only the index can compare them.
    loo = posterior.loo()
    assert list(loo.elpd_diff.notna()) == list(loo.data == "index")
    assert (loo.query("data == 'index'").groupby("stock").elpd_diff.max() == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("easm-1992", {}),
        ("easm-2004", {}),
        ("nasm-3", {"catch.exact": True}),
        (
            "nasm-2",
            {
                "ages.likelihood": {
                    "winter": "dirichlet-multinomial",
                    "seine": "logistic-normal-ar1",
                    "gillnet": "dirichlet",
                },
                "index.likelihood": "student-t",
            },
        ),
    ],
)
def test_other_models_and_likelihoods_sample(name, changes):
    assert hj.sample(SOG, hj.load_model(name).replace(changes)).converged
