"""Each model against a plain loop written from the reports' equations."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import herring_jax as hj
from herring_jax.dynamics import cohorts, nasm, recruitment, selectivity
from herring_jax.execution.compiler import compiled
from herring_jax.model.problem import Problem
from tests import reference
from tests.helpers import build, shaken, values_at

NAMED = ["easm-1", "easm-2", "easm-2004", "easm-1992", "easm-1992-age"]
NAMED += ["nasm-1", "nasm-2", "nasm-3", "nasm-4"]
VARIANTS = [
    ("nasm-3", {"mortality.by_age": True, "fleets.seine.selectivity": "asymmetric"}),
    ("nasm-1", {"mortality.by_age": True, "fleets.gillnet.selectivity": "domed"}),
    ("nasm-3", {"catch.exact": True, "parameters.recruits": {"value": 4e9}}),
    ("easm-2", {"mortality.by_year": "independent"}),
]


@compiled
def history(problem, x):
    population = problem.population(x)
    caught = population.fishing[:, None] * population.season.vulnerable * population.numbers
    return {
        "numbers": population.numbers,
        "catch": caught,
        "sb": population.spawning_biomass_t,
        "run": population.prefishery_biomass_t,
    }, population.last_state


@pytest.mark.parametrize(("name", "changes"), [(name, {}) for name in NAMED] + VARIANTS)
def test_dynamics_match_a_plain_loop(name, changes):
    stock, model = hj.load("bc1991")["PRD"], hj.load_model(name).replace(changes)
    problem = Problem.build(stock, model)
    x = shaken(problem)
    expected = reference.reconstruct(stock, model, values_at(problem, x))
    found, older = history(problem, x)
    for quantity, values in found.items():
        ours = np.moveaxis(values, -1, 0)[: len(stock.years)]
        np.testing.assert_allclose(ours, expected[quantity], rtol=1e-10, err_msg=quantity)
    np.testing.assert_allclose(older, expected["next"][1:], rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("easm-2", {}),
        ("nasm-4", {"recruitment.curve": "beverton-holt", "catch.exact": True}),
        pytest.param("easm-1992", {}, marks=pytest.mark.slow),
        pytest.param("easm-1992-age", {}, marks=pytest.mark.slow),
        pytest.param(*VARIANTS[0], marks=pytest.mark.slow),
        pytest.param(*VARIANTS[1], marks=pytest.mark.slow),
    ],
)
def test_gradient_matches_finite_differences(name, changes):
    problem = build(hj.load("bc1991")["SOG"], name, changes)
    evaluate, x = compiled(jax.value_and_grad(problem.objective)), shaken(problem)
    steps = 1e-5 * np.eye(len(x))
    differences = [(evaluate(x + step)[0] - evaluate(x - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(evaluate(x)[1], differences, rtol=1e-5, atol=1e-4)


def test_the_plus_group_is_stable_for_700_years():
    survival = np.full((9, 700), 0.3)
    steady = 1e9 * np.asarray(cohorts.survivorship(survival[:, 0]))
    numbers = compiled(cohorts.numbers_at_age)(np.full(700, 1e9), 5 * steady[1:], survival)
    np.testing.assert_allclose(numbers[:, -1], reference.equilibrium(1e9, [-np.log(0.3)] * 9))


@given(st.lists(st.floats(0, 50), min_size=3, max_size=3))
def test_the_barrier_holds_exploitation_under_its_limit_and_keeps_the_shares(wanted):
    wanted = np.array(wanted)
    taken = np.asarray(nasm.limit_exploitation(wanted, 0.9, 0.99))
    assert taken.sum() <= 0.99 + 1e-12
    np.testing.assert_allclose(taken * wanted.sum(), wanted * taken.sum(), atol=1e-12)
    if wanted.sum() <= 0.9:
        np.testing.assert_allclose(taken, wanted, atol=1e-15)


@given(st.floats(0.21, 0.99))
def test_recruitment_curves_pass_through_their_defining_points(steepness):
    for curve in (recruitment.beverton_holt, recruitment.ricker):
        np.testing.assert_allclose(np.exp(curve(np.array([0.2, 1.0]), steepness)), [steepness, 1])
    alpha, beta = recruitment.ricker_alpha_beta(3e8, 5e4, steepness)
    ours = 3e8 * np.exp(recruitment.ricker(np.array(0.6), steepness))
    assert alpha * 3e4 * np.exp(-beta * 3e4) == pytest.approx(ours)


@given(st.floats(0.1, 10), st.floats(0.3, 5))
def test_asymmetric_selectivity_rises_and_is_one_half_at_a50(asymmetry, slope):
    curve = np.asarray(selectivity.asymmetric(np.arange(2.0, 11), 4.0, slope, asymmetry))
    assert curve[2] == pytest.approx(0.5)
    assert (np.diff(curve) >= 0).all()
