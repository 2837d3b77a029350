"""TMB's own examples, and the kinds of step that its other examples take."""

import json
from runpy import run_path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import multivariate_normal, norm
from numpy.testing import assert_allclose
from scipy import stats

import herring_jax as hj

pytestmark = pytest.mark.slow
EXAMPLES = "linreg", "orange", "simple", "thetalog", "mvrw", "sam", "ar1xar1", "orange_big", "spde"


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_has_the_objective_estimates_and_errors_of_tmb(shared, name):
    folder = shared / "tmb-suite"
    log_density, start, random, fixed, bounds = run_path(folder / "cases.py")["CASES"][name]()
    tmb = json.loads((folder / "expected.json").read_text(encoding="utf-8"))[name]
    found = hj.estimate(log_density, start, random=random, fixed=fixed, bounds=bounds)
    assert found.converged and found.objective == pytest.approx(tmb["objective"], abs=1e-5)
    values, errors = tmb["estimate"], tmb["se"]
    if random and name != "orange":
        with np.load(folder / "data" / f"{name}.npz") as stored:
            values[random[0]], errors[random[0]] = stored["tmb.mode"], stored["tmb.mode_se"]
    for key in values:
        ours, our_errors = (np.ravel(a[key], "F") for a in (found.values, found.standard_errors))
        assert (abs(ours - values[key]) < 0.01 * np.array(errors[key])).all()
        assert_allclose(our_errors, errors[key], rtol=0.01)


def test_a_stack_of_covariances_and_a_rule_for_reverse_mode_give_the_closed_form():
    """Two such stacks in two threads can block each other for ever."""
    random, shape = np.random.default_rng(0), np.array([[1, 0.5], [0.5, 1]])
    sizes = random.uniform(0.2, 1, (3000, 1, 1))
    noise = np.linalg.cholesky(sizes * shape) @ random.standard_normal((3000, 2, 1))
    y = noise[..., 0] + random.standard_normal((3000, 2))
    same = jax.custom_vjp(lambda x: x)
    same.defvjp(lambda x: (same(x), None), lambda _, slope: (slope,))

    def log_density(p):
        seen = multivariate_normal.logpdf(y, same(p["u"]), jnp.exp(p["noise"]) * sizes * shape)
        return seen.sum() + norm.logpdf(p["u"], 0, jnp.exp(p["spread"] / 2)).sum()

    found = hj.estimate(log_density, {"noise": 1.0, "spread": 1.0, "u": 0 * y}, random="u")
    totals = np.exp(found.values["noise"]) * sizes * shape
    totals += np.exp(found.values["spread"]) * np.eye(2)
    exact = sum(stats.multivariate_normal.logpdf(a, cov=b) for a, b in zip(y, totals, strict=True))
    assert found.converged and found.objective == pytest.approx(-exact, abs=1e-7)
