"""A fit looks for other optima, and checks its own draws."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import herring_jax as hj
from herring_jax.assessment import normal_approximation
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.inference.optimum.joint_mode import minimise
from herring_jax.inference.search import best_of_starts
from herring_jax.inference.target import Target

STOCKS = hj.load("bc1991")


def check(fit, name):
    return next(each for each in fit.get().checks if each.name == name)


class Wells(Target):
    """Twenty years of bowls. One year has two, at about 0 and 1.6, and `tilt` raises the second."""

    year: np.ndarray
    tilt: np.ndarray
    is_free = property(lambda _: np.ones(20, bool))
    is_outer = property(lambda _: np.zeros(20, bool))
    years = property(lambda _: np.arange(20))

    def objective(self, x):
        two = 5 * x**2 * (x - 1.6) ** 2 + self.tilt * x
        return jnp.where(jnp.arange(20) == self.year, two, 10 * x**2).sum()


@pytest.mark.parametrize("year", [0, 7, 19])
@pytest.mark.parametrize("tilt", [-0.5, 0.5])
def test_the_better_of_two_optima_is_taken_and_the_other_is_its_rival(year, tilt):
    target = Wells(np.array(year), np.array(tilt))
    best = best_of_starts(target, minimise(target, np.zeros(20)), seed=0)
    ends = np.sort(np.roots([20, -48, 25.6, tilt]))[[0, 2]]
    assert [best.x[year], best.rival.x[year]] == pytest.approx(ends[:: 1 if tilt > 0 else -1], 1e-4)


def test_a_rival_that_would_change_the_advice_is_named_and_loses_from_either_start():
    told = check(hj.fit(STOCKS["HG"], "easm-2"), "other optima")
    assert told.status == "warn" and "1955" in told.message
    assert "unfished biomass is 50,972 t and not 59,200 t" in told.message
    assert check(hj.fit(STOCKS["SOG"], "easm-2"), "other optima").status == "pass"

    task = Task.build(STOCKS["HG"], hj.load_model("easm-2"))
    best = solve_task(task)
    assert best_of_starts(task.problem, best.rival, 0).objective == pytest.approx(best.objective)


@pytest.fixture(scope="module")
def with_seals():
    stock = STOCKS["SOG"]
    seals = 1 / (1 + np.exp(-(stock.years - 1975) / 5))
    effect = {"on": "mortality", "covariate": "seals", "adds": True}
    model = hj.load_model("nasm-rw").replace({"effects.seals": effect})
    return replace(stock, covariates={"seals": seals}), model


@pytest.mark.slow
def test_draws_of_a_weak_effect_on_m_agree_with_the_fit(with_seals):
    fit = hj.fit(*with_seals)
    assert check(fit, "draws").status == "pass"
    own = fit.biomass.iloc[-1]
    drawn = fit.reference_points().set_index("quantity").loc["spawning_biomass_t"]
    assert [drawn.lower, drawn.upper] == pytest.approx([own.lower_t, own.upper_t], rel=0.15)


def test_draws_that_stray_from_the_fit_are_flagged_wherever_they_are_used(monkeypatch):
    assert check(hj.fit(STOCKS["SOG"], "easm-2"), "draws").status == "pass"
    factor = normal_approximation.cholesky
    monkeypatch.setattr(normal_approximation, "cholesky", lambda hessian: factor(hessian / 4))
    fit = hj.fit(STOCKS["SOG"], "easm-2")
    assert check(fit, "draws").status == "warn"
    with pytest.warns(hj.ConvergenceWarning, match="Draws from the fit put"):
        fit._points(fit.get())
