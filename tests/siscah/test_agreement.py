"""DFO's fits of 2024 for the Strait of Georgia, at its parameters and refitted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.assessment.fit_tasks import assess
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.model.problem import describe
from tests.siscah import dfo


def stock_and_model(shared, fit):
    name, last_year = dfo.FITS[fit]
    return hj.load(shared / "siscah", last_year=last_year)[0], hj.load_model(name)


def assert_series_agree(shared, fit, found, tolerance):
    theirs = dfo.results(shared, "mode_by_year", fit)
    past, count = theirs[:-1], len(theirs) - 1
    pairs = {
        "spawning_biomass_kt": found["spawning_biomass_t"] / 1e3,
        "recruits_age_1_millions": found["recruits"] / 1e6,
        "age_2_millions": found["numbers"][1] / 1e6,
        "natural_mortality": found["natural_mortality"],
    }
    for row, fleet in enumerate(("winter", "seine", "gillnet")):
        pairs[f"rate_{fleet}"] = found["fishing"][row]
    for name, ours in pairs.items():
        assert_allclose(ours[:count], past[name], rtol=tolerance, atol=2e-9, err_msg=name)
    summary = dfo.results(shared, "mode_summary", fit).set_index("name")["value"]
    ours = [found["forecast_t"][-1] / 1e3, found["unfished_biomass_t"] / 1e3]
    assert_allclose(ours, summary[["SB_forecast_kt", "SB0_kt"]], rtol=tolerance)
    assert_allclose(found["unfished_mortality"], summary["M0"], rtol=tolerance)


@pytest.mark.parametrize("fit", ["EM", pytest.param("OM1", marks=pytest.mark.slow)])
def test_at_dfos_parameters(shared, fit):
    task = Task.build(*stock_and_model(shared, fit))
    found = describe(task.problem, dfo.point(task, dfo.parameters(shared, fit)["value"]))
    terms = task.problem.family.program.listed_terms(task.model, task.stock, found)
    theirs = dfo.results(shared, "mode_objective", fit).set_index("term")["value"]
    assert terms == pytest.approx(theirs[:"constants"].to_dict(), abs=1e-6)
    assert_series_agree(shared, fit, found["headline"] | found["details"], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("fit", dfo.FITS)
def test_refitted_from_our_own_start(shared, fit):
    task = Task.build(*stock_and_model(shared, fit))
    optimum = solve_task(task)
    assessment = assess(task, optimum)
    estimates, theirs = assessment.estimates, dfo.parameters(shared, fit)
    assert assessment.converged
    assert not {"scale", "settings"} & {c.name for c in assessment.checks if c.status != "pass"}
    total = dfo.results(shared, "mode_objective", fit).set_index("term")["value"]["total"]
    assert estimates["objective"] == pytest.approx(total, abs=1e-5)
    assert estimates["n_parameters"] == len(theirs) == 2 * len(assessment.stock.years) + 18
    assert_allclose(dfo.in_dfos_terms(task, optimum.x)[theirs.index], theirs["value"], atol=1e-3)
    assert_allclose(dfo.standard_errors(task, optimum)[theirs.index], theirs["se"], rtol=0.02)
    assert_series_agree(shared, fit, {k: np.asarray(v) for k, v in estimates.items()}, 1e-4)
