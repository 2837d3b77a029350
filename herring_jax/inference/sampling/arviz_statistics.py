"""R-hat, ESS and leave-one-out densities from arviz. Only this module imports arviz."""

from contextlib import suppress
from functools import cache
from types import ModuleType

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from herring_jax.inference.sampling.mixing import mixing
from herring_jax.notices import ignoring

_WORST = 5


@cache
def load_arviz() -> ModuleType | None:
    """Version 0.23 writes to the home folder on import. If it cannot, no posterior is lost."""
    try:
        with ignoring(r"\s*ArviZ is undergoing a major refactor"):
            import arviz
    except OSError:
        return None
    return arviz


@np.errstate(all="ignore")
def checked_mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """`mixing` screens all of (chain, draw, item), and arviz gives the figures of the worst."""
    found, az = mixing(draws), load_arviz()
    usable = np.flatnonzero(np.isfinite(list(found.values())).all(axis=0))
    if az is None or len(draws) == 1 or not len(usable):
        return found
    badness = (-found["rhat"], found["bulk_ess"], found["tail_ess"])
    worst = np.unique([usable[np.argsort(each[usable])[:_WORST]] for each in badness])
    data = xr.Dataset({"x": (("chain", "draw", "item"), draws[..., worst].astype(float))})
    found["rhat"][worst] = az.rhat(data, method="rank")["x"]
    found["bulk_ess"][worst] = az.ess(data, method="bulk")["x"]
    found["tail_ess"][worst] = az.ess(data, method="tail", prob=(0.05, 0.95))["x"]
    return found


@np.errstate(all="ignore")
def leave_one_out(log_likelihood: np.ndarray, relative_ess: float) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's elpd and Pareto k (Vehtari et al. 2017), from (chain, draw, observation).

    Where no tail can be fitted, as with few draws, the weights are not smoothed and k is infinite.
    """
    chains, draws, count = log_likelihood.shape
    elpd = np.log(chains * draws) - logsumexp(-log_likelihood, axis=(0, 1))
    pareto_k, az = np.full(count, np.inf), load_arviz()
    if az is None:
        return elpd, pareto_k
    varies = np.ptp(log_likelihood, axis=(0, 1)) > 0
    varies &= np.isfinite(log_likelihood).all(axis=(0, 1))
    group = xr.Dataset({"y": (("chain", "draw", "observation"), log_likelihood[..., varies])})
    groups, is_old = {"posterior": group, "log_likelihood": group}, az.__version__.startswith("0.")
    with ignoring(module="arviz"), suppress(ValueError, IndexError):  # The caller reports high k.
        data = az.InferenceData(**groups) if is_old else xr.DataTree.from_dict(groups)
        found = az.loo(data, pointwise=True, reff=relative_ess)
        elpd[varies], pareto_k[varies] = found.loo_i if is_old else found.elpd_i, found.pareto_k
    return elpd, pareto_k
