"""Equilibria are the upper, stable ones, are checked, and follow the reference years."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import herring_jax as hj
from herring_jax import components as c
from herring_jax.advice.equilibrium import failed_check, maximum_yield, unfished_spawners_t
from herring_jax.advice.projection import conditions_of
from herring_jax.execution.compiler import compiled
from herring_jax.model.components.base import Own
from herring_jax.model.next_year import unfished_biomass
from tests import reference
from tests.helpers import build, shaken

SOG = hj.load("bc1991", stocks="SOG")[0]


class Allee(c.BevertonHolt):
    def log_relative(self, p, depletion):
        return super().log_relative(p, depletion) + jnp.log(1.1 * depletion / (depletion + 0.1))


class Sigmoid(c.RecruitmentCurve):
    def log_relative(self, p, depletion):
        return jnp.log(1.09 * depletion**2 / (0.09 + depletion**2))


class Misstated(c.BevertonHolt):
    def equilibrium(self, p, spawning_ratio):
        return 0.5 * super().equilibrium(p, spawning_ratio)


@compiled
def at_point(problem, x, years):
    population = problem.population(x)
    conditions = conditions_of(problem, population, years)
    found = {
        "sb0": unfished_spawners_t(conditions),
        "fitted": unfished_biomass(problem, population),
    }
    return found | {"conditions": conditions, "mortality": population.natural_mortality}


def found_for(model, changes, years=(1951, 1991)):
    problem = build(SOG, model, changes)
    year = 1951 + np.arange(len(problem.observed.is_year))
    chosen = (year >= years[0]) & (year <= years[1])
    return jax.device_get(at_point(problem, shaken(problem, spread=0.05), chosen))


def check(conditions, harvest_rate, spawners_t):
    one_draw = jax.tree.map(lambda v: np.asarray(v)[None], (conditions, harvest_rate, spawners_t))
    return failed_check("It", *one_draw)


def test_a_depensatory_curve_has_its_upper_root():
    ratios = np.array([1.5, 1.0, 0.7, 0.56, 0.5, 0.1])
    found = jax.jit(jax.vmap(lambda ratio: Sigmoid().equilibrium(Own(), ratio)))(ratios)
    # d = 1.09 ratio d² / (0.09 + d²) is a quadratic, with no root under a ratio of 0.55.
    gap = (1.09 * ratios) ** 2 - 0.36
    depletion = np.where(gap > 0, (1.09 * ratios + np.sqrt(abs(gap))) / 2, 0.0)
    assert_allclose(found * ratios, depletion, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "curve"),
    [
        ("nasm-rw", Allee),
        pytest.param("easm-2", Sigmoid, marks=pytest.mark.slow),
        pytest.param("nasm-ddm", Sigmoid, marks=pytest.mark.slow),
        pytest.param("iscam", Allee, marks=pytest.mark.slow),
        pytest.param("siscah-om1", Allee, marks=pytest.mark.slow),
    ],
)
def test_with_depensation_sb0_is_the_fits_and_only_true_equilibria_pass(model, curve):
    found = found_for(model, {"recruitment.curve": curve})
    conditions = found["conditions"]
    assert found["sb0"] == pytest.approx(found["fitted"], rel=1e-6)
    assert check(conditions, None, found["sb0"]) == ""
    for wrong_t in (0.0, 0.9 * found["sb0"], np.nan):
        assert "It FAILED its check" in check(conditions, None, wrong_t)
    rate, spawners_t, catch_t = jax.device_get(compiled(maximum_yield)(conditions))
    assert min(catch_t, spawners_t) > 0.02 * found["sb0"]
    assert check(conditions, rate, spawners_t) == ""


def test_where_mortality_makes_the_fitted_sb0_unstable_the_higher_one_is_found():
    conditions = found_for("nasm-ddm", {})["conditions"]
    base, m1, h = 0.05, 1.0, 0.5
    maturity, weight_t = conditions.maturity, conditions.weight_t

    def per_recruit(depletion):
        m = base + np.exp(-m1 * depletion)
        numbers = reference.equilibrium(1.0, [m] * 9)
        return np.array([numbers @ (maturity * weight_t) * np.exp(-m), numbers @ weight_t])

    def relative(depletion):
        """Spawners and total biomass over their fitted values."""
        ratios = per_recruit(depletion) / per_recruit(1.0)
        return ratios * (4 * h - (1 - h) / ratios[0]) / (5 * h - 1)

    values = {"natural_mortality": base, "mortality_density": m1, "steepness": h}
    unstable = replace(
        conditions,
        values=conditions.values | jax.tree.map(np.float64, values),
        unfished=type(conditions.unfished)(*per_recruit(1.0)),
    )
    upper = brentq(lambda depletion: relative(depletion)[1] - depletion, 1.1, 100)
    fitted_t = conditions.values["unfished_recruitment"] * per_recruit(1.0)[0]
    assert compiled(unfished_spawners_t)(unstable) == pytest.approx(relative(upper)[0] * fitted_t)


@pytest.mark.parametrize(
    ("model", "effect"),
    [
        ("nasm-3", {"on": "mortality"}),
        pytest.param("nasm-rw", {"on": "recruitment"}, marks=pytest.mark.slow),
        pytest.param("nasm-ddm", {"on": "mortality"}, marks=pytest.mark.slow),
        pytest.param("siscah", {"on": "mortality"}, marks=pytest.mark.slow),
    ],
)
def test_reference_years_keep_a_block_however_its_end_is_written(model, effect):
    def with_block(years, reference_years=(1987, 1991)):
        changes = {"effects.block": effect | {"years": years}}
        # With twice its M, nasm-ddm has no unfished stock to compare.
        size = -0.7 if model == "nasm-ddm" else 0.7
        changes["parameters.effect"] = {"value": size, "fixed": True}
        return found_for(model, changes, reference_years)

    closed = with_block("1987-1991")
    assert 0 < closed["sb0"] == pytest.approx(with_block("1987-")["sb0"], rel=1e-9)
    assert abs(np.log(closed["sb0"] / with_block("1987-1991", (1982, 1986))["sb0"])) > 0.5
    if model == "nasm-3":
        now, mortality = closed["conditions"], closed["mortality"][0, 36:41].mean()
        recruits = now.recruitment_scale * now.values["mean_recruitment"]
        spawners = reference.equilibrium(recruits, [mortality] * 9) * np.exp(-mortality)
        assert closed["sb0"] == pytest.approx(spawners @ (now.maturity * now.weight_t))


def test_reference_years_set_the_one_limit_of_every_table(posterior):
    usual_t = posterior.risk(0)["limit_t"].item()
    chosen = posterior.with_advice(reference_years=(1985, 1991))
    limit_t = chosen.reference_points().set_index("quantity")["estimate"]["limit_t"]
    assert abs(limit_t / usual_t - 1) > 0.01
    catch_t = chosen.largest_catch(0.4, threshold="limit")["catch_t"].item()
    table = chosen.risk([catch_t, catch_t + 1])
    assert_allclose(table["limit_t"], limit_t, rtol=1e-9)
    assert table["p_below_limit"][0] <= 0.4 < table["p_below_limit"][1]


@pytest.mark.slow
def test_a_reference_point_that_fails_its_check_is_no_basis_for_advice(herring, monkeypatch):
    fit = hj.fit(SOG, hj.load_model("nasm-rw").replace({"recruitment.curve": Misstated}))
    with pytest.warns(hj.ConvergenceWarning, match="FAILED its check"):
        points = fit.reference_points().set_index("quantity")
    failed = ["sb0_t", "limit_t", "p_below_limit", "msy_t", "umsy"]
    assert points.loc[failed, "estimate"].isna().all()
    assert points.loc[failed, "warning"].str.contains("FAILED").all()
    assert points.loc["spawning_biomass_t", "warning"] == ""
    with pytest.warns(hj.ConvergenceWarning, match="SB0 FAILED"):
        table, largest = fit.risk(0), fit.largest_catch(0.5, threshold="limit")
    assert (table["p_below_limit"].isna().item(), table["p_below_cutoff"].item() < 1) == (True,) * 2
    assert (largest["catch_t"].item(), largest["attainable"].item()) == (0, False)
    decision = fit.with_forecast(backtest=0).decision.iloc[0]
    assert ("SB0 FAILED" in decision["warning"], np.isnan(decision["p_below_limit"])) == (True,) * 2
    monkeypatch.setattr(hj.Posterior, "_points", hj.Fit._points)  # To spare the sampling.
    with pytest.raises(hj.InputError, match="SB0 FAILED"):
        hj.mse(hj.Posterior(fit.assessments), quick=True)
    done = herring("risk", fit.save("fit"), "--below", "limit", "--code", __name__)
    assert (done.status, "SB0 FAILED" in done.err) == (3, True), done.err
