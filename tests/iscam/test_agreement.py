"""DFO's own results for 2020."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.advice import paths
from herring_jax.advice.status_table import status_table, two_years
from herring_jax.assessment.fit_tasks import assess
from herring_jax.assessment.solve import Task, solve_task

STOCKS = ["HG", *(pytest.param(s, marks=pytest.mark.slow) for s in ("PRD", "CC", "SOG", "WCVI"))]
FIRST_DEVIATES = (1.366139, -0.069898, -0.499967)
"""Of recruitment in 2020, 2021 and 2022, in the projection that DFO's report prints."""


@pytest.fixture(scope="module", params=STOCKS)
def mode(request, shared):
    task = Task.build(
        hj.load(shared / "dfo2020", stocks=[request.param])[0], hj.load_model("iscam")
    )
    return task, solve_task(task)


def test_the_mode_is_dfos(mode, expected):
    fit = assess(*mode)
    estimates, name = fit.estimates, fit.stock.name
    assert fit.converged
    assert {c.status for c in fit.checks if c.name in ("identified", "bounds")} == {"pass"}
    by_year = expected("mode_by_year", name).iloc[:-1]
    assert_allclose(
        estimates["spawning_biomass_t"], 1e3 * by_year["spawning_biomass_kt"], rtol=1e-4
    )
    assert_allclose(estimates["recruits"], 1e6 * by_year["recruits_millions"], rtol=1e-4)
    assert_allclose(estimates["natural_mortality"], by_year["natural_mortality"], rtol=1e-4)

    terms = estimates["objective_by_term"].to_series().to_dict()
    theirs = expected("mode_objective", name).set_index("term")["recomputed"].to_dict()
    assert terms | {"total": float(estimates["objective"])} == pytest.approx(theirs, abs=1e-3)

    values = estimates["parameter_estimate"].to_series()
    ours = {
        "parameters": estimates["n_parameters"],
        "SB0": estimates["unfished_biomass_t"] / 1e3,
        "SB0_recent": estimates["recent_unfished_biomass_t"] / 1e3,
        "q_1": values["q[surface]"],
        "q_2": values["q[dive]"],
        "sigma": values["index_sd[dive]"],
        "tau": values["recruitment_sd"],
        "age_variance_2": values["age_sd[seine]"] ** 2,
    }
    summary = expected("mode_summary", name).set_index("name")["value"]
    assert_allclose(list(map(float, ours.values())), summary[list(ours)], rtol=1e-4)


def test_the_drawn_curve_has_the_fitted_steepness_and_unfished_recruits(mode):
    fit = assess(*mode)
    lines = hj.plots.stock_recruitment(hj.Fit((fit,))).axes[0].lines
    (curve,) = (line for line in lines if line.get_label() == "fitted curve")
    sb0_kt = float(fit.estimates["unfished_biomass_t"]) / 1e3
    values = fit.estimates["parameter_estimate"].to_series()
    millions = values["steepness"] * np.exp(values["log_R0"])
    assert np.interp(0.2 * sb0_kt, *curve.get_data()) == pytest.approx(millions, rel=0.01)


def projected(problem, x, catch_t):
    start = paths.in_blocks(problem, np.asarray(x)[None])[0]
    noise = np.zeros((paths.BLOCK, 2, 3))
    noise[:, 0, 2], noise[:, :, 0] = FIRST_DEVIATES[0], FIRST_DEVIATES[1:]
    found = two_years(start.conditions, start.state, noise, np.array(catch_t))
    return start, {name: np.asarray(values[0]) for name, values in found.items()}


@pytest.mark.slow
def test_the_projection_is_dfos_only_where_it_is_asked_for(mode, expected):
    task, optimum = mode
    summary = expected("mode_summary", task.stock.name).set_index("name")["value"]
    start, found = projected(task.problem.for_risk(), optimum.x, 0.0)
    shares = found["age_shares"]
    ours = [start.unfished_t[0] / 1e3, *found["spawners_t"] / 1e3, shares[1], shares[2:].sum()]
    names = ["SB_2021", "SB_2022", "share_age_3", "share_age_4_plus"]
    assert_allclose(ours, summary[["SB0", *(f"projected_{name}" for name in names)]], rtol=1e-4)

    plain = projected(task.problem, optimum.x, 0.0)[1]["spawners_t"]
    assert abs(plain[0] / found["spawners_t"][0] - 1) > 0.01
    # Some of a catch would have died before spawning anyway.
    fished = projected(task.problem.for_risk(), optimum.x, 1000.0)[1]["spawners_t"]
    assert 400 < found["spawners_t"][0] - fished[0] < 1000


@pytest.mark.slow
def test_the_posterior_and_the_status_table_are_dfos(shared, expected):
    posterior = hj.sample(hj.load(shared / "dfo2020", stocks=["WCVI"]), "iscam")
    assert posterior.converged
    draws = posterior.draws()["posterior"]["spawning_biomass_t"].values.reshape(-1, 70) / 1e3
    theirs = expected("posterior_by_year", "WCVI").iloc[:70]
    for point, tolerance in {5: 0.12, 50: 0.05, 95: 0.12}.items():
        wanted = theirs[f"spawning_biomass_kt_p{point:02}"]
        assert_allclose(np.percentile(draws, point, axis=0), wanted, rtol=tolerance)
    ours = status_table(posterior).set_index(["quantity", "year"])
    status = expected("posterior_status", "WCVI").set_index("name")
    assert ours["probability"]["p_below_0.3_sb0", 2021] == pytest.approx(
        status["probability"]["SB_2021_below_0.3_SB0"], abs=0.04
    )
    assert ours["p50"]["spawning_biomass_t", 2021] == pytest.approx(
        1e3 * status["p50"]["SB_2021"], rel=0.05
    )
    # The winter fleet's selectivity has a knife-edge region, which every chain must reach.
    spread = posterior.draws()["posterior"]["selectivity_log_spread"].values[..., 0]
    assert ((spread < -3.5).mean(axis=1) > 0.02).all()
