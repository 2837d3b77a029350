"""The quicker ways through the years give what a family's one `step` gives."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import herring_jax as hj
from herring_jax.model.reconstruction import reconstruct
from tests.helpers import build, shaken

SOG = hj.load("bc1991")["SOG"]
KELP = {"fleets.seine.death_share": 0.6}
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("easm-2", {}),
        ("nasm-3", {"catch.exact": True} | KELP),
        pytest.param("nasm-ddm", KELP, marks=SLOW),
        pytest.param("iscam", {}, marks=SLOW),
    ],
)
def test_stepping_over_ages_equals_the_step_over_years(name, changes, monkeypatch):
    problem = build(SOG, name, changes)
    # The 1960s had an F of over 2, for which the search for F needs more than its usual steps.
    monkeypatch.setattr(type(problem.family), "catch_iterations", 100)
    observed, years = problem.observed, problem.observed.is_year

    @jax.jit
    def both(x):
        quick = problem.population(x)
        caught = quick.fishing[:, None] * quick.season.vulnerable * quick.numbers
        catch = (caught * observed.catch_per_fish).sum(axis=1)
        if not problem.structure.exact_catch:
            taken = replace(observed, log_catch=jnp.log(jnp.where(observed.has_catch, catch, 1)))
            return quick, reconstruct(replace(problem, observed=taken), quick.values)
        return quick, reconstruct(problem, quick.values)

    quick, stepped = both(shaken(problem, spread=0.05))
    for key in ("numbers", "fishing", "spawning_biomass_t", "prefishery_biomass_t"):
        assert_allclose(getattr(quick, key)[..., years], getattr(stepped, key)[..., years], 1e-6)
    assert_allclose(quick.last_state, stepped.last_state, rtol=1e-6)
