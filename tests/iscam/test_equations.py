"""The objective beside a plain loop over years, away from the mode and from DFO's settings."""

import re

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

import herring_jax as hj
from herring_jax.assessment.solve import Task
from herring_jax.diagnostics import one_step
from herring_jax.model.components.age_likelihoods import pooled_residuals
from herring_jax.model.families.iscam.table import Quirks
from herring_jax.model.problem import describe
from tests.helpers import shaken, values_at
from tests.iscam.places import ages, control, leading, q_prior

SPAWNING, DIVE_TIMING, MINIMA = 0.7, 0.4, (0.02, 0.05, 0.0)
CHANGES = {
    control(4): 0.2,
    control(7): 0.1,
    control(11): 0.3,
    control(12): 7,
    control(13): SPAWNING,
    leading(6, 4): 2,
    leading(6, 5): 0.1,
    leading(6, 6): 0.5,
    q_prior(1, 1): 1,
    q_prior(2, 1): -0.5,
} | {ages(3, series): minimum for series, minimum in enumerate(MINIMA, 1)}


def earlier_dives(text):
    return re.sub(r"(?m)^(\d{4}\s+\S+\s+5\s+1\s+1\s+0\s+\S+\s+)1\b", rf"\g<1>{DIVE_TIMING}", text)


def normal(residuals, sd):
    return -stats.norm.logpdf(residuals, 0, sd).sum()


def bins_of(observed, minimum):
    common = np.flatnonzero(observed > minimum)
    return np.minimum(np.searchsorted(common, np.arange(len(observed))), len(common) - 1)


def by_loop(stock, v, on):
    """Each term, in thousand tonnes and millions. `on` says whether the quirks are."""
    years, age, weight = len(stock.years), stock.ages, stock.weight_g / 1000
    mature, catch = stock.maturity[0], np.nan_to_num(stock.catch_t) / 1000
    has_f = catch > 0
    has_f[1993 - 1951, 2] = True
    f = has_f * np.exp(v["log_F"].T)
    a50, spread = (np.exp(v[f"selectivity_log_{name}"])[:, None] for name in ("a50", "spread"))
    selected = 1 / (1 + np.exp(-(age - a50) / spread)) + 1e-10
    spline = CubicSpline(np.linspace(0, 1, 7), v["M_nodes"], bc_type="clamped" if on else "natural")
    steps = spline(np.arange(years - 1) / (years - 2 + on))
    m = np.exp(v["log_M"] + np.append(0, steps.cumsum()))

    def alive(m):
        return np.exp(-m * (age - 2)) / np.where(age == age[-1], 1 - np.exp(-m), 1)

    n, z = np.zeros((2, years, len(age)))
    n[:, 0] = np.exp(v["log_Rbar"] + v["recruit_deviations"])
    n[0, 1:] = np.exp(v["log_Rinit"] + v["initial_deviations"]) * alive(m[0])[1:]
    for t in range(years):
        z[t] = m[t] + f[t] @ selected
        if t + 1 < years:
            left = n[t] * np.exp(-z[t])
            n[t + 1, 1:] = left[:-1]
            n[t + 1, -1] += left[-1]
    exposed = n * (1 - np.exp(-z)) / z
    spawners = (n * mature * weight * np.exp(-SPAWNING * z)).sum(axis=1)
    sigma, tau = np.sqrt(np.array([v["rho"], 1 - v["rho"]]) / v["precision"])

    predicted = f * ((exposed * weight) @ selected.T)
    terms = {"catch": normal(np.log((catch + 1e-8) / (predicted + 1e-8))[has_f], 0.2)}
    for k, (name, timing, mean, sd) in enumerate(
        [("surface", 1.0, -0.5, 1.0), ("dive", DIVE_TIMING, 0.0, 0.01)], 1
    ):
        index, _, u = stock.surveys[name]
        seen, u = index > 0, u * (1 if on else stock.control["survey_weight_mean"])
        logs = np.log(index / 1000 / (n * mature * weight * np.exp(-timing * z)).sum(axis=1))[seen]
        log_q = np.average(logs, weights=u[seen])
        terms[f"index_{k}"] = normal(logs - log_q, sigma / u[seen])
        terms[f"prior_q_{k}"] = normal(log_q - mean, sd)
    for g, minimum in enumerate(MINIMA):
        squares = freedom = 0
        for t in np.flatnonzero(stock.number_aged[:, g] > 0):
            o, p = stock.age_proportions[t, g], selected[g] * exposed[t]
            bins = bins_of(o, minimum)
            r = np.log(np.bincount(bins, o) / np.bincount(bins, p))
            squares, freedom = squares + ((r - r.mean()) ** 2).sum(), freedom + len(r) - 1
        terms[f"ages_{g + 1}"] = freedom * np.log(squares / freedom) / (1 if on else 2)

    usual = np.vstack([weight, *[weight[-5:].mean(axis=0)] * on]).mean(axis=0)
    r0, h = np.exp(v["log_R0"]), v["steepness"]
    sb0 = r0 * np.exp(-SPAWNING * m.mean()) * (alive(m.mean()) * mature * usual).sum()
    curve = 4 * h * r0 * spawners / ((1 - h) * sb0 + (5 * h - 1) * spawners)
    return terms | {
        "recruitment": normal(np.log(n[2:, 0] / curve[:-2]) + tau**2 / 2, tau),
        "prior_log_R0": -np.log(20) if on else np.log(20),
        "prior_steepness": -stats.beta.logpdf((h - 0.2) / 0.8, 10, 4.925373)
        + (0 if on else np.log(0.8)),
        "prior_precision": -stats.lognorm.logpdf(v["precision"], 0.5, scale=np.exp(0.1)),
        "mean_F": normal(np.log(f[has_f]).mean() - np.log(0.1), 2),
        "M_steps": normal(np.diff(steps) if on else steps, 0.3),
        "recruit_deviations": on * normal(v["recruit_deviations"], 2),
        "initial_deviations": normal(v["initial_deviations"], 2),
        "recruit_mean_zero": 1e5 * v["recruit_deviations"].mean() ** 2,
        "initial_mean_zero": 1e5 * v["initial_deviations"].mean() ** 2,
    }


@pytest.mark.filterwarnings("ignore::herring_jax.DataWarning")
@pytest.mark.parametrize("on", [True, False])
def test_each_term_follows_a_plain_loop_with_and_without_the_quirks(edited_run, on):
    stock = edited_run(CHANGES, dat=earlier_dives)
    assert stock.control["surveys"][1]["timing"] == DIVE_TIMING
    quirks = dict.fromkeys(Quirks.model_fields, on)
    task = Task.build(stock, hj.load_model("iscam").replace({"iscam.quirks": quirks}))
    x = shaken(task.problem, spread=0.03)
    described = jax.device_get(describe(task.problem, x))
    ours = task.problem.family.program.listed_terms(task.model, stock, described)
    wanted = by_loop(stock, values_at(task.problem, x), on)
    assert {name: ours[name] for name in wanted} == pytest.approx(wanted, rel=1e-9, abs=1e-9)


def test_one_step_residuals_share_out_the_pooled_sum_of_squares():
    observed, predicted = np.random.default_rng(0).dirichlet([0.4] * 9, (2, 30))
    squares, freedom = jax.jit(pooled_residuals)(observed.T[None], predicted.T[None], 0.05)
    residuals = one_step.pooled(observed, predicted, 0.05, 0.5)
    np.testing.assert_allclose(np.nansum(residuals**2, axis=1), squares[0] / 0.25, atol=1e-9)
    np.testing.assert_array_equal(np.isfinite(residuals).sum(axis=1), freedom[0])
