"""Masks, priors and bounds in the objective."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import herring_jax as hj
from herring_jax.execution.compiler import compiled
from herring_jax.inference import scales
from herring_jax.model import priors
from herring_jax.model.problem import Problem
from tests.helpers import build, edited, shaken, terms_at, values_at

SOG = hj.load("bc1991")["SOG"]


def changed_terms(before, after):
    return {name for name in before if before[name] != after[name]}


def test_removing_one_observation_changes_only_its_term():
    problem = build(SOG)
    x = shaken(problem)
    whole = terms_at(problem, x)
    for stock, term in [
        (edited(SOG, age_proportions=((30, 1), np.nan)), "ages"),
        (edited(SOG, index_t=(30, np.nan)), "index"),
    ]:
        assert changed_terms(whole, terms_at(build(stock), x)) == {term}


@pytest.mark.parametrize("name", ["easm-2", "nasm-3"])
def test_the_filler_behind_a_mask_changes_nothing(name):
    problem = build(edited(SOG, index_t=(5, np.nan)), name)
    seen, x = problem.observed, shaken(problem)
    filled = replace(
        seen,
        log_catch=np.where(seen.has_catch, seen.log_catch, 17.0),
        log_index=np.where(seen.has_index, seen.log_index, -4.0),
        proportions=np.where(seen.has_ages[:, None], seen.proportions, 0.7),
        sample_size=np.where(seen.has_ages, seen.sample_size, 900.0),
        weight_t=np.where(seen.is_year, seen.weight_t, 3.0),
    )
    assert terms_at(replace(problem, observed=filled), x) == terms_at(problem, x)


def test_a_sample_with_no_catch_is_fitted_and_so_is_a_catch_with_no_sample():
    x = shaken(build(SOG))
    test_fishery = edited(SOG, catch_n=((30, 1), np.nan))
    other_ages = edited(test_fishery, age_proportions=((30, 1), 1 / 9))
    assert changed_terms(terms_at(build(test_fishery), x), terms_at(build(other_ages), x)) == {
        "ages"
    }
    unsampled = edited(SOG, age_proportions=((30, 1), np.nan))
    other_catch = edited(unsampled, catch_n=((30, 1), 1e6))
    assert changed_terms(terms_at(build(unsampled), x), terms_at(build(other_catch), x)) == {
        "catch"
    }


def test_the_terms_sum_to_the_objective_up_to_a_constant():
    problem = build(SOG, "nasm-3", {"catch.exact": True, "recruitment.curve": "ricker"})
    both = compiled(lambda x: (problem.objective(x), problem.objective_terms(x)))
    (first, first_terms), (second, terms) = both(shaken(problem, 1)), both(shaken(problem, 2))
    assert first - second == pytest.approx(float(sum(first_terms.values()) - sum(terms.values())))
    assert terms["exploitation_barrier"] > 0
    assert "catch" not in terms


def test_process_terms_follow_the_curve_and_its_lag():
    stock = hj.load("bc1991-regions")["CC"]
    problem = build(stock, "easm-1992")
    x = shaken(problem)
    values = values_at(problem, x)
    population = compiled(Problem.population)(problem, x)
    sb0 = values["unfished_recruitment"] * population.unfished.spawning_t_per_recruit
    parents = np.append(sb0, population.spawning_biomass_t[:40])
    beta = 1.25 * np.log(5 * values["ricker_steepness"]) / sb0
    alpha = values["unfished_recruitment"] / sb0 * np.exp(beta * sb0)
    expected = np.log(alpha * parents) - beta * parents
    found = compiled(lambda x: problem.objective_terms(x)["recruitment"])(x)
    assert -found == pytest.approx(
        stats.norm.logpdf(np.log(values["recruits"]), expected, 0.5).sum()
    )


PRIORS = [
    ("normal", (0.0, np.inf), stats.norm(0.6, 0.1)),
    ("lognormal", (0.0, np.inf), stats.lognorm(0.1, scale=0.6)),
    ("lognormal", (0.2, np.inf), stats.lognorm(0.1, scale=0.6)),
    ("gamma", (0.0, np.inf), stats.gamma(36, scale=1 / 60)),
    ("beta", (0.2, 1.0), stats.beta(7.5, 7.5, loc=0.2, scale=0.8)),
    ("uniform", (0.2, 1.0), stats.uniform(0.2, 0.8)),
]


@pytest.mark.parametrize(("name", "limits", "known"), PRIORS)
def test_a_prior_with_its_jacobian_gives_the_stated_distribution(name, limits, known):
    a, b, constant = priors.coefficients(name, np.array(0.6), np.array(0.1), limits, limits)
    form = priors.family(name, limits)
    working = np.linspace(-14, scales.to_working(0.65, limits), 20001)
    density = priors.log_density(form, working, a, b, limits) + constant
    density += priors.log_jacobian(form, working, limits)
    assert integrate.simpson(np.exp(density), x=working) == pytest.approx(known.cdf(0.65), abs=1e-5)


@given(st.floats(-5, 5), st.floats(0.01, 10), st.floats(0.001, 0.999), st.floats(-50, 50))
def test_the_clip_keeps_within_bounds_and_is_inverted_exactly(lower, width, share, anywhere):
    upper, inside = lower + width, lower + share * width
    assert lower - 1e-9 <= scales.soft_clip(anywhere, lower, upper)[0] <= upper + 1e-9
    back, log_slope = scales.soft_clip(scales.unclip(inside, lower, upper), lower, upper)
    assert back == pytest.approx(inside, abs=1e-10)
    x = scales.unclip(inside, lower, upper)
    rise = scales.soft_clip(x + 1e-7, lower, upper)[0] - scales.soft_clip(x - 1e-7, lower, upper)[0]
    assert np.exp(log_slope) == pytest.approx(float(rise) / 2e-7, rel=1e-4)


def test_the_samplers_density_differs_from_the_fits_only_by_jacobians():
    gamma = {"distribution": "gamma", "mean": 0.5, "sd": 0.2}
    problem = build(SOG, "nasm-1", {"parameters.natural_mortality.prior": gamma})
    x = shaken(problem)
    terms = compiled(Problem.objective_terms)
    fitted, sampled = terms(problem, x), terms(problem.for_sampling(), x)
    assert changed_terms(fitted, sampled) == {"bounds"}
    mortality = values_at(problem, x)["natural_mortality"]
    assert fitted["bounds"] - sampled["bounds"] == pytest.approx(np.log(mortality))
    prior = stats.gamma.logpdf(mortality, 6.25, scale=0.08)
    assert fitted["prior_natural_mortality"] == pytest.approx(-prior)
