"""What is computed from draws, against arviz; and what is counted before thinning."""

import subprocess
import sys

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import norm

from herring_jax.inference.sampling import arviz_statistics, run
from herring_jax.inference.sampling.arviz_statistics import leave_one_out
from herring_jax.inference.sampling.mixing import mixing
from herring_jax.inference.sampling.verdict import Remedies


@pytest.mark.parametrize("shape", [(4, 1000), (2, 51), (3, 8)])
def test_rhat_and_ess_are_those_of_arviz(shape):
    noise = np.random.default_rng(0).standard_normal((20, *shape))
    memories = np.linspace(-0.6, 0.995, 20)
    draws = np.dstack([lfilter([1], [1, -m], e) for m, e in zip(memories, noise, strict=True)])
    draws[0, :, 3] += 1
    draws[..., 4] = draws[..., 4].round(1)
    data, found = xr.Dataset({"x": (("chain", "draw", "item"), draws)}), mixing(draws)
    np.testing.assert_allclose(found["rhat"], az.rhat(data)["x"])
    np.testing.assert_allclose(found["bulk_ess"], az.ess(data, method="bulk")["x"])
    tail = az.ess(data, method="tail", prob=(0.05, 0.95))["x"]
    np.testing.assert_allclose(found["tail_ess"], tail)


def test_what_never_moves_or_is_not_finite_has_no_figures():
    draws = np.ones((4, 100, 2))
    draws[..., 1] = np.random.default_rng(0).standard_normal((4, 100))
    draws[0, 0, 1] = np.nan
    found = mixing(draws)
    assert np.isnan(found["bulk_ess"]).all() and not (found["rhat"] < 2).any()


@pytest.mark.filterwarnings("error")
def test_leave_one_out_is_that_of_a_normal_mean_worked_out_exactly():
    random = np.random.default_rng(0)
    y = random.standard_normal(30)
    means = random.normal(y.mean(), 30**-0.5, (4, 1000, 1))
    values = np.dstack([norm.logpdf(y, means), np.full(means.shape, -1.0)])
    elpd, pareto_k = leave_one_out(values, 1.0)
    exact = norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29))
    np.testing.assert_allclose(elpd, [*exact, -1], atol=0.02)
    assert (pareto_k[:-1] < 0.5).all()
    assert np.isinf(leave_one_out(values[:1, :8], 1.0)[1]).all()


def test_thinning_hides_no_divergence_and_no_tree_cut_short(monkeypatch):
    class Stuck:
        """Chains that never mix, with trouble only in the draws that thinning drops."""

        def __init__(self, *_):
            self.made = 0

        def draw(self, count):
            number = np.tile(self.made + np.arange(count), (2, 1))
            self.made += count
            return {"x": 1.0 * number[..., None], "diverging": number % 2 == 1} | {
                "cut_short": number % 4 == 1
            }

        def retune(self, *_, **__):
            return False

    monkeypatch.setattr(run, "Chains", Stuck)
    sampled = run.run_chains(
        *(None, None, run.Effort(2, max_draws=3000), None, None),
        describe=lambda x: (xr.Dataset({"x": (run.SAMPLE, x[..., 0])}), None),
        remedies=Remedies(),
    )
    assert not sampled.draws["diverging"].any()
    checks = {check.name: check for check in sampled.verdict.checks}
    assert checks["divergences"].status == "fail"
    assert checks["divergences"].message.startswith("3000 of 6000 draws")
    assert checks["tree depth"].status == "warn"
    assert checks["tree depth"].message.startswith("1500 of 6000 draws")


def test_sampling_needs_no_library_that_writes_to_the_home_folder():
    code = "import sys, herring_jax.api.sample, herring_jax.assessment.loo; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "herring_jax.assessment.loo" in done.stdout and "arviz" not in done.stdout.split()


def test_a_verdict_is_reached_where_arviz_cannot_be_imported(monkeypatch):
    draws = np.random.default_rng(0).standard_normal((4, 200, 30))
    checked = arviz_statistics.checked_mixing(draws)
    monkeypatch.setattr(arviz_statistics, "load_arviz", lambda: None)
    for name, values in arviz_statistics.checked_mixing(draws).items():
        np.testing.assert_allclose(values, checked[name])
