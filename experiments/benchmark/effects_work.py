"""Our side of the rows on random effects, each in a process of its own. It prints JSON.

python -m experiments.benchmark.effects_work WORK ARGUMENT REPEATS
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from runpy import run_path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm, poisson
from scipy import sparse

import herring_jax as hj

SUITE = Path(__file__).resolve().parents[3] / "shared" / "tmb-suite"
_GROUPS, _EACH = 20, 5


def _timed(fit: Callable[[], list[hj.Estimate]], repeats: int) -> dict[str, Any]:
    """The first time includes compiling. Every time includes the errors of all the values."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        found = fit()
        errors = [each.standard_errors for each in found]
        times.append(time.perf_counter() - began)
    return {
        "first": times[0],
        "times": times[1:],
        "objective": [each.objective for each in found],
        "converged": len(errors) == sum(each.converged for each in found),
    }


def example(name: str, repeats: int) -> dict[str, Any]:
    """One of TMB's examples, from its start."""
    suite = run_path(str(SUITE / "cases.py"))
    log_density, start, random, fixed, bounds = suite["CASES"][name]()
    if name == "spde":
        log_density = _survival_on_a_mesh(suite["load"](name)[0], len(start["x"]))
    options = {"random": random, "fixed": fixed, "bounds": bounds}
    return _timed(lambda: [hj.estimate(log_density, start, **options)], repeats)


def _survival_on_a_mesh(data: Any, nodes: int) -> Callable[..., Any]:
    """Weibull times with a Matérn frailty (Lindgren et al. 2011), by a sparse determinant."""
    matrices = []
    for k in range(3):
        row, column, value = (
            getattr(data, f"spde_M{k}_{part}") for part in ("row", "col", "value")
        )
        matrices.append(
            sparse.csr_array((value, (row.astype(int), column.astype(int))), (nodes,) * 2)
        )

    def log_density(p: dict[str, Any]) -> Any:
        square, shape = jnp.exp(2 * p["log_kappa"]), jnp.exp(p["log_omega"])
        field = hj.densities.GaussianField(matrices, [square**2, 2 * square, 1])
        frailty = p["x"][data.meshidxloc.astype(int)] / jnp.exp(p["log_tau"])
        log_total = data.X @ p["beta"] + frailty + shape * np.log(data.time)
        log_hazard = log_total + jnp.log(shape / data.time)
        return field.log_density(p["x"]) + (data.notcens * log_hazard - jnp.exp(log_total)).sum()

    return log_density


def grouped_sets(count: int) -> list[dict[str, np.ndarray]]:
    random, group, sets = np.random.default_rng(0), np.arange(_GROUPS * _EACH) // _EACH, []
    for _ in range(count):
        covariate = random.standard_normal(len(group))
        log_mean = 1 + 0.3 * covariate + 0.7 * random.standard_normal(_GROUPS)[group]
        sets.append(
            {"counts": random.poisson(np.exp(log_mean)), "covariate": covariate, "group": group}
        )
    return sets


def grouped(count: str, repeats: int) -> dict[str, Any]:
    """Many small mixed models."""

    def log_density(p: dict[str, Any], data: dict[str, Any]) -> Any:
        log_mean = p["intercept"] + p["slope"] * data["covariate"] + p["effects"][data["group"]]
        effects = norm.logpdf(p["effects"], 0, jnp.exp(p["log_sd"])).sum()
        return effects + poisson.logpmf(data["counts"], jnp.exp(log_mean)).sum()

    sets = grouped_sets(int(count))
    start = {"intercept": 0.0, "slope": 0.0, "log_sd": 0.0, "effects": np.zeros(_GROUPS)}
    return _timed(lambda: hj.estimate_each(log_density, start, sets, random="effects"), repeats)


def counts(size: str, repeats: int) -> dict[str, Any]:
    """Poisson counts around an AR(1) series, or on a lattice if `size` is like 200x200."""
    shape = tuple(map(int, size.split("x")))

    def field(correlations: Any, sd: Any) -> hj.densities.Separable:
        sds = [sd, *[1.0] * (len(shape) - 1)]
        return hj.densities.Separable(*map(hj.densities.AR1, correlations, sds))

    def log_density(p: dict[str, Any], seen: Any) -> Any:
        effects = field(jnp.tanh(p["atanh_rho"]), jnp.exp(p["log_sd"])).log_density(p["effects"])
        return effects + poisson.logpmf(seen, jnp.exp(p["mean"] + p["effects"])).sum()

    truth = field([0.8] * len(shape), 0.6).draw(jax.random.key(0), shape)
    seen = np.random.default_rng(0).poisson(np.exp(1 + truth))
    start = {
        "mean": 0.0,
        "log_sd": 0.0,
        "atanh_rho": np.zeros(len(shape)),
        "effects": np.zeros(shape),
    }
    return _timed(lambda: [hj.estimate(log_density, start, random="effects", data=seen)], repeats)


if __name__ == "__main__":
    sys.dont_write_bytecode = True
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2], int(sys.argv[3]))))
