"""Projections against plain loops, and against the equilibria behind the reference points."""

from dataclasses import replace
from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve

import herring_jax as hj
from herring_jax.advice.equilibrium import equilibrium, maximum_yield, unfished_spawners_t
from herring_jax.advice.projection import Noise, conditions_of, state_of, step
from herring_jax.execution.compiler import compiled
from herring_jax.model.next_year import forecast, unfished_biomass
from herring_jax.model.problem import Problem
from tests import reference

CURVES = ("free", "ricker", "beverton-holt")
FORMS = ("constant", "independent", "random-walk", "density-dependent")
QUICK = [
    ("easm-2", "free", "constant"),
    ("nasm-3", "ricker", "random-walk"),
    ("nasm-3", "beverton-holt", "density-dependent"),
    ("nasm-3", "free", "independent"),
]
EVERY = [
    pytest.param(*case, marks=() if case in QUICK[::2] else pytest.mark.slow)
    for case in [QUICK[0], ("easm-2", "ricker", "independent"), *product(["nasm-3"], CURVES, FORMS)]
]
CALM = Noise(*np.zeros(3))

one_step, steady = compiled(step), compiled(equilibrium)


@cache
def sog():
    return hj.load("bc1991", stocks=["SOG"])[0]


@compiled
def unpack(problem, x):
    population = problem.population(x)
    return {
        "population": population,
        "recent": conditions_of(problem, population),
        "all": conditions_of(problem, population, problem.observed.is_year),
        "state": state_of(problem, population),
        "sb0": unfished_biomass(problem, population),
        "forecast": forecast(problem, population)["forecast_t"][-1],
    }


def stock_at_a_point(name, curve, form, stock=None):
    model = hj.load_model(name).replace({"recruitment.curve": curve, "mortality.by_year": form})
    problem = Problem.build(stock or sog(), model)
    shake = np.random.default_rng(1).normal(0, 0.2, len(problem.start()))
    return jax.device_get(unpack(problem, problem.start() + shake))


def run(conditions, state, catches_t, noise=None):
    years = []
    for place, catch_t in enumerate(catches_t):
        shocks = CALM if noise is None else Noise(*noise[place])
        state, year = jax.device_get(one_step(conditions, state, shocks, np.float64(catch_t)))
        years.append(year)
    return jax.tree.map(lambda *parts: np.stack(parts), *years)


@compiled
def settled(conditions, state, rate):
    def one_year(state, _):
        run_t = step(conditions, state, CALM, jnp.zeros(()))[1].prefishery_biomass_t
        state, year = step(conditions, state, CALM, rate * run_t)
        return state, (year.spawning_biomass_t, year.catch_t)

    return [series[-1] for series in jax.lax.scan(one_year, state, length=600)[1]]


def test_nasm_follows_the_equations_through_catches_of_five_zero_and_five_kilotonnes():
    found = stock_at_a_point("nasm-3", "beverton-holt", "density-dependent")
    now, state, catches_t = found["recent"], found["state"], [5000, 0, 5000, 0]
    noise = np.random.default_rng(2).standard_normal((4, 3))
    years = run(now, state, catches_t, noise)

    def rates(year, alive):
        vulnerable_t = (now.selectivity * alive * now.fleet_weight_t).sum(axis=1)
        return np.asarray(catches_t[year] * now.catch_share / vulnerable_t)

    weight, selectivity = ([np.asarray(each)] * 4 for each in (now.weight_t, now.selectivity))
    mortality = np.outer(years.mortality, np.ones(9))
    maturity = [0.03, 0.94, *[1] * 7]
    loop = reference.nasm(
        years.numbers[:, 0], state.fish, mortality, selectivity, weight, maturity, rates
    )
    assert_allclose(years.spawning_biomass_t, loop["sb"])
    assert_allclose(years.prefishery_biomass_t, loop["run"])
    assert_allclose(years.catch_t, catches_t)

    v, h = now.values, now.values["steepness"]
    r0, past_t = v["unfished_recruitment"], found["population"].spawning_biomass_t
    d = np.append(past_t[39:41], loop["sb"][:2]) / found["sb0"]
    curve = r0 * 4 * h * d / (1 - h + (5 * h - 1) * d)
    assert_allclose(years.numbers[:, 0], curve * np.exp(0.8 * noise[:, 0] - 0.32))
    relative = loop["numbers"] @ weight[0] / (r0 * now.unfished.total_t_per_recruit)
    median = v["natural_mortality"] + np.exp(-v["mortality_density"] * relative)
    assert_allclose(years.mortality, median * np.exp(0.3 * noise[:, 1]))


def test_easm_follows_the_equations_and_takes_each_fleets_share():
    found = stock_at_a_point("easm-2", "free", "constant")
    now, state, catches_t = found["recent"].without_noise(), found["state"], [5000, 0, 5000]
    years = run(now, state, catches_t)
    same = [[np.asarray(a)] * 3 for a in (now.selectivity, now.availability, now.weight_t)]
    mortality, older = np.outer(years.mortality, np.ones(9)), np.asarray(state.fish)
    wanted_t, weight_t = np.outer(catches_t, now.catch_share), np.asarray(now.fleet_weight_t)

    def loop(f):
        return reference.easm(years.numbers[:, 0], older, mortality, f.reshape(3, 3), *same, 1)

    f = fsolve(lambda f: ((loop(f)["catch"] * weight_t).sum(2) - wanted_t).ravel(), np.zeros(9))
    assert_allclose(years.spawning_biomass_t, loop(f)["sb"], rtol=1e-6)
    assert_allclose(years.numbers, loop(f)["numbers"], rtol=1e-6)


def test_without_noise_the_first_year_is_the_forecast_of_the_advice():
    for case in (QUICK[0], QUICK[3]):
        found = stock_at_a_point(*case)
        year = run(found["recent"].without_noise(), found["state"], [0])
        assert_allclose(year.prefishery_biomass_t, found["forecast"])


@pytest.mark.parametrize(("name", "curve", "form"), EVERY)
def test_a_long_projection_without_noise_reaches_the_reference_points(name, curve, form):
    found = stock_at_a_point(name, curve, form)
    calm = found["all"].without_noise()
    state = found["state"]._replace(mortality=calm.mortality)
    unfished_t = compiled(unfished_spawners_t)(found["all"])
    assert_allclose(settled(calm, state, 0.0)[0], unfished_t, rtol=1e-6)
    if (curve, form) != ("free", "density-dependent"):
        assert_allclose(unfished_t, found["sb0"])

    best = steady(calm, 0.2) if curve == "free" else compiled(maximum_yield)(calm)
    reached = settled(calm, state, float(best.harvest_rate))
    assert_allclose(reached, [best.spawning_biomass_t, best.catch_t], rtol=1e-3)
    if curve != "free":
        yields_t = [float(steady(calm, float(rate)).catch_t) for rate in np.linspace(0, 1, 101)]
        assert max(yields_t) == pytest.approx(float(best.catch_t), rel=2e-3)
        assert max(yields_t) <= best.catch_t * (1 + 1e-6)


@pytest.mark.parametrize(("name", "curve", "form"), QUICK)
def test_ten_times_the_biomass_leaves_fish_and_a_shortfall(name, curve, form):
    found = stock_at_a_point(name, curve, form)
    catch_t = 10 * float(found["forecast"])
    years = run(found["recent"], found["state"], [catch_t] * 30)
    assert (years.numbers >= 0).all()
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(years))
    assert (years.spawning_biomass_t < 0.02 * years.prefishery_biomass_t).all()
    assert (years.catch_t < catch_t / 2).all()


@pytest.mark.parametrize(("name", "curve", "form"), QUICK[:2])
def test_every_further_tonne_leaves_fewer_spawners(name, curve, form):
    found = stock_at_a_point(name, curve, form)
    catches_t = np.linspace(0, 2 * float(found["forecast"]), 200)
    left_t = [run(found["recent"], found["state"], [c]).spawning_biomass_t[0] for c in catches_t]
    assert (np.diff(left_t) <= 1e-9).all()
    assert left_t[-1] < 0.02 * left_t[0]


def test_noise_keeps_the_means_of_recruitment_and_mortality_and_a_random_walk_remembers():
    noise = np.random.default_rng(4).standard_normal((3, 40_000))
    many = compiled(jax.vmap(step, (None, None, 0, None)))
    found = stock_at_a_point("nasm-3", "free", "independent")
    _, year = jax.device_get(many(found["recent"], found["state"], Noise(*noise), 0.0))
    past = found["population"]
    assert year.numbers[:, 0].mean() == pytest.approx(past.numbers[0, :41].mean(), rel=0.02)
    assert year.mortality.mean() == pytest.approx(past.natural_mortality[0, 36:41].mean(), rel=0.01)

    found = stock_at_a_point("nasm-3", "ricker", "random-walk")
    years = run(found["recent"], found["state"], [0] * 5, noise.T)
    last = found["population"].natural_mortality[0, 40]
    assert_allclose(years.mortality, last * np.exp(0.3 * noise[1, :5].cumsum()))


def test_easm_takes_the_availability_of_real_years_only():
    found = stock_at_a_point("easm-2", "free", "constant")
    noise = np.column_stack([np.zeros((2, 2)), [-9.0, 9.0]])
    years = run(found["recent"], found["state"], [0, 0], noise)
    available = years.season.spawners[:, 1:, 0] * np.exp(years.mortality)[:, None]
    assert_allclose(available, found["population"].availability[1:, [0, 40]].T)


def test_the_catch_is_shared_as_in_the_last_years_that_had_one():
    def shares(seine_years, gillnet_years):
        catch_t = np.zeros_like(sog().catch_t)
        catch_t[seine_years, sog().fleets.index("seine")] = 1000
        catch_t[gillnet_years, sog().fleets.index("gillnet")] = 1000
        stock = replace(sog(), catch_t=catch_t, catch_n=0 * catch_t)
        return stock_at_a_point("nasm-3", "free", "independent", stock)["recent"].catch_share

    assert_allclose(shares(slice(10, 15), slice(20, 25)), [0, 0, 1])
    assert_allclose(shares(slice(36, 41), slice(20, 25)), [0, 1, 0])
    assert_allclose(shares([], []), [1 / 3] * 3)


def test_a_season_known_to_be_closed_is_one_with_a_catch_of_zero():
    stock = stock_at_a_point(*QUICK[0])
    before = stock["recent"], stock["state"], CALM
    closed = jax.jit(lambda *before: step(*before, np.zeros(())))(*before)
    for found, wanted in zip(*map(jax.tree.leaves, (closed, one_step(*before, 0.0))), strict=True):
        assert_allclose(found, wanted, rtol=1e-12)
