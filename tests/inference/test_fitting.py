"""Maximum likelihood."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import herring_jax as hj
from herring_jax.inference.optimum.joint_mode import minimise
from herring_jax.model.library import named_models
from herring_jax.model.quantities import headline
from tests import reference
from tests.helpers import build, edited, shaken, values_at

STOCKS = hj.load("bc1991")
SOG = STOCKS["SOG"]
M = "parameters.natural_mortality"
NO_PRIOR = {"distribution": "none"}


def status(assessment, name):
    return next((c.status, c.message) for c in assessment.checks if c.name == name)


def exact_data(model, truth):
    """SOG's design, with observations from the plain loop and no noise."""
    history = reference.reconstruct(SOG, model, truth)
    caught = history["catch"].sum(axis=2)
    with np.errstate(invalid="ignore"):
        proportions = history["catch"] / caught[..., None]
    q = np.where(SOG.is_dive, truth["q"][1], truth["q"][0])
    catch_n = np.where(caught > 0, caught, np.nan)
    return replace(
        SOG, catch_n=catch_n, age_proportions=proportions, index_t=q * history["sb"]
    ), history


@pytest.mark.parametrize(
    "name",
    [
        "easm-2",
        "nasm-4",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("nasm-2", "easm-1992-age")),
    ],
)
def test_data_without_noise_give_back_the_true_parameters(name):
    # Precise data, so that the priors have no say.
    precise = {"parameters.index_sd.value": 3e-3, "parameters.catch_sd.value": 3e-3}
    precise |= {"ages.sample_size_cap": None, "ages.sample_size_factor": 1e3}
    model = hj.load_model(name).replace(precise)
    problem = build(SOG, model)
    truth = values_at(problem, shaken(problem, spread=0.2))
    truth["q"] = np.array([0.7, 0.7 if model.index.one_q else 1.0])
    stock, history = exact_data(model, truth)

    found = hj.fit(stock, model).get()
    assert found.converged
    estimates = found.estimates
    np.testing.assert_allclose(estimates["spawning_biomass_t"], history["sb"], rtol=2e-3)
    np.testing.assert_allclose(estimates["recruits"][:-1], truth["recruits"][:-1], rtol=2e-2)
    assert estimates["q"] == pytest.approx(0.7, rel=2e-3)
    mortality = np.mean(truth.get("yearly_mortality", truth["natural_mortality"]))
    assert estimates["mean_natural_mortality"] == pytest.approx(mortality, rel=2e-3)


@pytest.mark.slow
def test_the_hessian_and_the_intervals_match_automatic_derivatives():
    problem = build(SOG)
    # A fit may take its Hessian a thousandth of a standard error short of the optimum.
    # Begun at the optimum, it takes it there.
    first = minimise(problem, problem.start())
    optimum = minimise(problem, first.x)
    hessian = jax.jit(jax.hessian(problem.objective))(optimum.x)
    np.testing.assert_allclose(optimum.hessian, hessian, rtol=1e-6, atol=1e-5)

    def log_biomass(x):
        return jax.numpy.log(headline(problem, problem.population(x))["spawning_biomass_t"][:41])

    slopes = np.asarray(jax.jit(jax.jacfwd(log_biomass))(optimum.x))
    se = np.sqrt(np.diag(slopes @ np.linalg.inv(hessian) @ slopes.T))
    np.testing.assert_allclose(optimum.log_se["spawning_biomass_t"][:41], se, 1e-6)
    found = first.log_se["spawning_biomass_t"][:41]
    np.testing.assert_allclose(found, se, 1e-3)
    biomass = hj.fit(SOG, "easm-2").biomass
    np.testing.assert_allclose(
        biomass.upper_t, biomass.spawning_biomass_t * np.exp(1.959964 * found), 1e-6
    )


def test_the_standard_error_of_m_matches_its_profile():
    fit = hj.fit(SOG, "easm-2")
    row = fit.parameters.set_index("parameter").loc["natural_mortality"]
    model = hj.load_model("easm-2")
    ends = [
        model.replace({f"{M}.value": row[end], f"{M}.fixed": True}, name=end)
        for end in ("lower", "upper")
    ]
    prior = 0.5 * (np.log(row[["lower", "upper"]].astype(float) / 0.45) / 0.5) ** 2
    prior += np.log(0.5 * np.sqrt(2 * np.pi))
    rise = hj.fit(SOG, ends).summary.objective + prior.values - fit.summary.objective[0]
    assert rise.mean() == pytest.approx(1.96**2 / 2, rel=0.03)
    assert fit.objective.value.sum() == pytest.approx(fit.summary.objective[0])


@pytest.mark.slow
def test_vmap_and_threads_agree_on_stocks_with_different_years():
    stocks = [SOG, STOCKS["HG"].between(1960, 1989), STOCKS["CC"].between(1972)]
    threads, stacked = (hj.fit(stocks, "easm-2", batching=way) for way in ("threads", "vmap"))
    assert threads.converged and stacked.converged
    for column in ("spawning_biomass_t", "upper_t"):
        np.testing.assert_allclose(stacked.biomass[column], threads.biomass[column], rtol=1e-6)
    alone = hj.fit(stocks[2], "easm-2")
    np.testing.assert_allclose(alone.biomass.upper_t, threads.biomass.upper_t[-20:], rtol=1e-6)


def test_a_new_stock_peel_or_prior_compiles_nothing(caplog):
    hj.fit(SOG, "easm-2")
    other = hj.load_model("easm-1").replace({f"{M}.prior.median": 0.3})
    jax.config.update("jax_log_compiles", True)
    try:
        assert hj.fit([STOCKS["CC"], STOCKS["HG"].between(None, 1985)], other).converged
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text
    finally:
        jax.config.update("jax_log_compiles", False)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_failed_stock_is_marked_and_does_not_stop_the_others():
    broken = replace(edited(SOG, weight_g=(slice(None), 1e-320)), name="broken")
    with pytest.warns(hj.ConvergenceWarning, match="broken easm-2"):
        fit = hj.fit([broken, SOG], "easm-2")
    assert list(fit.summary.converged) == [False, True]
    assert "NOT CONVERGED" in repr(fit) and "NOT CONVERGED" in fit._repr_html_()
    assert fit.biomass.query("stock == 'broken'").lower_t.isna().all()
    with pytest.warns(hj.ConvergenceWarning, match="Do not use their advice"):
        advice = fit.advice()
    assert list(advice.warning.str.contains("NOT CONVERGED")) == [True] * 3 + [False] * 3
    np.testing.assert_array_equal(advice.forecast_t[3:], hj.fit(SOG, "easm-2").advice().forecast_t)


def test_confounded_parameters_fail_the_hessian_check_by_name():
    loose = {f"parameters.{n}.prior": NO_PRIOR for n in ("fishing_mortality", "fishing_deviations")}
    loose["parameters.fishing_mortality.fixed"] = False
    with pytest.warns(hj.ConvergenceWarning):
        found = hj.fit(SOG, hj.load_model("easm-2").replace(loose)).get()
    state, message = status(found, "hessian")
    assert state == "fail" and "fishing_" in message


def test_a_parameter_at_a_bound_is_named():
    model = hj.load_model("easm-2").replace({f"{M}.bounds": [0.1, 0.3], f"{M}.value": 0.3})
    found = hj.fit(SOG, model).get()
    assert found.converged
    assert 0.297 < found.estimates["mean_natural_mortality"] <= 0.3
    state, message = status(found, "bounds")
    assert state == "warn" and "natural_mortality = 0.3" in message
    assert status(hj.fit(SOG, "easm-2").get(), "bounds")[0] == "pass"


def test_what_the_data_cannot_tell_is_named():
    assert status(hj.fit(SOG, "easm-2").get(), "identified")[0] == "pass"
    power = hj.load_model("easm-2").replace({"parameters.selectivity_weight_power.fixed": False})
    _, message = status(hj.fit(SOG, power).get(), "identified")
    assert "selectivity_weight_power[gillnet]" in message
    _, message = status(
        hj.fit(edited(SOG, index_t=(SOG.is_dive, np.nan)), "easm-2").get(), "identified"
    )
    assert "q cannot be estimated" in message


@pytest.mark.parametrize("name", ["easm-2", "nasm-3"])
@pytest.mark.parametrize("years", [slice(15, 35), slice(None)])
def test_years_with_no_catch_leave_everything_finite(name, years):
    problem = build(edited(SOG, catch_n=(years, np.nan)), name)
    optimum = minimise(problem, problem.start())
    assert optimum.converged
    assert np.isfinite(optimum.objective) and np.isfinite(optimum.hessian).all()


def test_fleets_listed_in_another_order_give_the_same_fit():
    by_fleet = (
        "catch_t",
        "catch_n",
        "age_proportions",
        "number_aged",
        "sample_size",
        "fleet_weight_g",
    )
    flipped = {name: getattr(SOG, name)[:, ::-1] for name in by_fleet}
    found = hj.fit(replace(SOG, fleets=SOG.fleets[::-1], **flipped), "nasm-3").get().estimates
    assert found.identical(hj.fit(SOG, "nasm-3").get().estimates)
    at_age_3 = found["selectivity"].sel(age=3).mean("year")
    assert at_age_3.sel(fleet="gillnet") < 0.1 < 0.5 < at_age_3.sel(fleet="seine")


@pytest.mark.slow
@pytest.mark.parametrize("data", ["bc1991", "dfo", "dfo from 1972"])
def test_six_models_converge_on_five_stocks(request, data):
    files = ["bc1991"] if data == "bc1991" else request.getfixturevalue("dfo_files")
    stocks = hj.load(*files, first_year=1972 if "1972" in data else None)
    models = ["easm-1", "easm-2", "nasm-1", "nasm-2", "nasm-3", "nasm-4"]
    summary = hj.fit(stocks, models).summary
    assert len(summary) == 30 and summary.converged.all()
    assert summary.max_gradient.max() < 1e-4


@pytest.mark.slow
def test_every_named_model_converges_on_the_built_in_stocks():
    assert hj.fit(STOCKS, list(named_models())).converged


def by_fleet(*names):
    return dict(zip(("winter", "seine", "gillnet"), names, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"catch.exact": True},
        {
            "ages.likelihood": by_fleet("lognormal", "logistic-normal-ar1", "dirichlet"),
            "recruitment.curve": "ricker",
            "index.likelihood": "student-t",
            "fleets.seine.selectivity": "asymmetric",
        },
        {
            "ages.likelihood": by_fleet(
                "dirichlet-multinomial", "robust-normal", "logistic-normal"
            ),
            "recruitment.curve": "beverton-holt",
            "catch.likelihood": "student-t",
            "fleets.gillnet.selectivity": "domed",
            "mortality.by_age": True,
            "ages.pool_from_age": 8,
        },
    ],
)
def test_nasm_converges_with_its_options_and_is_redone_from_a_saved_run(changes, tmp_path):
    fit = hj.fit(STOCKS, hj.load_model("nasm-3").replace(changes), seed=7)
    assert fit.converged
    reopened = hj.open_run(fit.save(tmp_path))
    saved = reopened.get("HG")
    again = hj.fit(saved.stock, saved.model, seed=reopened.seed).get().estimates
    assert again["objective"] == saved.estimates["objective"]
    if "catch.exact" in changes:
        taken = again["catch_predicted"] / again["catch_observed"]
        np.testing.assert_allclose(taken.sel(year=slice(1972, None)).fillna(1), 1, rtol=1e-10)
