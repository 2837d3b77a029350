"""Process standard deviations by the Laplace approximation, and the two models that use them."""

from unittest.mock import Mock

import jax
import numpy as np
import pytest

import herring_jax as hj
from herring_jax.assessment.solve import Task, carry_over, solve_task
from herring_jax.execution.compiler import compiled
from herring_jax.inference.effects import marginal, marginal_fit
from herring_jax.inference.search import solve_from
from herring_jax.model.problem import Problem

FREE = {f"parameters.{name}.fixed": False for name in ("mortality_sd", "recruitment_sd")}


@pytest.fixture(scope="module")
def sog():
    return hj.load("bc1991", stocks=["SOG"])[0]


@jax.jit
def simulated(problem, x, key):
    """New data from a stock whose recruits and M follow the model's own processes."""
    names = {"recruitment": "recruits", "mortality": "yearly_mortality"}
    shocks = jax.random.normal(jax.random.fold_in(key, 99), (2, len(problem.observed.is_year)))

    def one_more_year(_, x):
        terms = problem.terms(problem.population(x))
        for shock, (term, name) in zip(shocks, names.items(), strict=True):
            process = terms[term].distribution
            x = x.at[problem.parameters.slot(name).span].set(process.predicted + process.sd * shock)
        return x

    return problem.simulate(jax.lax.fori_loop(0, shocks.shape[1], one_more_year, x), key).observed


def errors_in_log_sds(stock, name, truth, data_sets):
    """Each estimate's error and standard error, as (data set, SD)."""
    model = hj.load_model(name)
    true = Task.build(stock, model.replace({f"parameters.{k}.value": v for k, v in truth.items()}))
    x = solve_task(true).x
    vague = {f"parameters.{name}.prior.sd": 1.5 for name in truth}
    free = Task.build(stock, model.replace(FREE | vague)).problem
    places = [free.parameters.slot(name).offset for name in truth]
    found = []
    for seed in range(data_sets):
        observed = jax.device_get(simulated(true.problem, x, jax.random.key(seed)))
        problem = type(free)(free.structure, free.settings, observed, free.parameters)
        optimum = solve_from(problem, problem.start())
        assert optimum.converged
        se = np.sqrt(np.diag(np.linalg.inv(optimum.hessian)))[places]
        found.append((optimum.x[places] - np.log(list(truth.values())), se))
    return np.moveaxis(found, 1, 0)


def test_known_standard_deviations_are_recovered_from_a_start_far_away(sog):
    error, se = errors_in_log_sds(sog, "nasm-3", {"mortality_sd": 0.7, "recruitment_sd": 0.35}, 1)
    assert (abs(error) < 3 * se).all()
    assert (se < 0.25).all()


@pytest.mark.slow
def test_estimates_for_a_random_walk_are_unbiased_with_honest_errors(sog):
    error, se = errors_in_log_sds(sog, "nasm-rw", {"mortality_sd": 0.15, "recruitment_sd": 0.5}, 12)
    assert (abs(error.mean(axis=0)) < 3 * error.std(axis=0) / np.sqrt(12)).all()
    assert 0.6 < np.sqrt(((error / se) ** 2).mean()) < 1.5


def test_a_fit_reports_the_least_of_the_marginal_and_its_curvature(sog):
    model = hj.load_model("nasm-3")
    fit = hj.fit([sog], model.replace({"parameters.recruitment_sd.fixed": False}))
    row = fit.parameters.set_index("parameter").loc["recruitment_sd"]
    assert fit.converged
    assert row["free"]

    def held(sd):
        task = Task.build(sog, model.replace({"parameters.recruitment_sd.value": float(sd)}))
        optimum = solve_task(task)
        prior = 0.5 * (np.log(sd / 0.8) / 0.3) ** 2
        return optimum.objective + np.linalg.slogdet(optimum.hessian)[1] / 2 + prior, optimum

    log_se = row["se"] / row["estimate"]
    below, at, above = (held(row["estimate"] * np.exp(z * log_se)) for z in (-1, 0, 1))
    assert below[0] - at[0] == pytest.approx(0.5, abs=0.07)
    assert above[0] - at[0] == pytest.approx(0.5, abs=0.07)
    wider = fit.get().estimates["forecast_t_log_se"].values / at[1].log_se["forecast_t"]
    assert ((wider > 1) & (wider < 1.2)).all()


@pytest.mark.slow
def test_marginal_fits_under_vmap_are_those_of_threads(monkeypatch):
    stocks, model = hj.load("bc1991", stocks=["SOG", "PRD"]), hj.load_model("nasm-3").replace(FREE)
    singly = hj.fit(stocks, model, batching="threads")
    watched = Mock(wraps=marginal._evaluate_many)
    monkeypatch.setattr(marginal, "_evaluate_many", watched)
    stacked = hj.fit(stocks, model, batching="vmap")
    assert stacked.converged and watched.call_count > 5
    for column in ("estimate", "se"):
        np.testing.assert_allclose(
            stacked.parameters[column], singly.parameters[column], rtol=1e-4, atol=1e-7
        )


def test_a_search_that_does_not_end_is_not_converged(sog, monkeypatch):
    monkeypatch.setattr(marginal_fit, "_MAX_STEPS", 1)
    model = hj.load_model("nasm-3").replace(FREE | {"parameters.recruitment_sd.value": 3.0})
    with pytest.warns(hj.ConvergenceWarning):
        fit = hj.fit([sog], model)
    assert "recruitment_sd" in fit.checklist.query("status == 'fail'")["message"].iloc[0]


@pytest.mark.slow
def test_both_models_converge_on_all_five_stocks_of_dfo(dfo_files):
    fit = hj.fit(hj.load(*dfo_files), ["nasm-rw", "nasm-ddm"])
    assert fit.summary["converged"].tolist() == [True] * 10


@pytest.mark.parametrize("changes", [{}, FREE], ids=["joint", "marginal"])
def test_a_warm_refit_finds_what_a_cold_one_does_in_fewer_evaluations(sog, changes):
    model = hj.load_model("nasm-3").replace(changes)
    earlier, later = (Task.build(s, model, 41).problem for s in (sog.between(None, 1990), sog))
    near = solve_from(earlier, earlier.start())
    cold = solve_from(later, later.start())
    warm = solve_from(later, carry_over(earlier, near.x, later), near=near)
    assert warm.converged and warm.rounds <= cold.rounds and warm.evaluations < cold.evaluations
    assert warm.objective == pytest.approx(cold.objective, abs=1e-5)
    assert warm.objective - warm.laplace == pytest.approx(
        compiled(Problem.objective)(later, warm.x)
    )
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-4)
    np.testing.assert_allclose(warm.log_se["forecast_t"], cold.log_se["forecast_t"], rtol=0.01)
