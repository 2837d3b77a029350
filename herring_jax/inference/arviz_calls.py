"""The only module that imports arviz, whose interface differs between versions 0.23 and 1."""

import logging
import warnings
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
import xarray as xr


@cache
def _arviz() -> ModuleType:
    logging.getLogger("arviz").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        import arviz

    return arviz


def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Rank-normalised R-hat and bulk and tail ESS (Vehtari et al. 2021) of (chain, draw, item).

    A single chain is compared between its halves.
    """
    az = _arviz()
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    data = xr.Dataset({"x": (("chain", "draw", "item"), draws)})
    with np.errstate(all="ignore"):
        found = {
            "rhat": az.rhat(data, method="rank"),
            "bulk_ess": az.ess(data, method="bulk"),
            "tail_ess": az.ess(data, method="tail", prob=(0.05, 0.95)),
        }
    return {name: result["x"].values for name, result in found.items()}


class LeaveOneOut(NamedTuple):
    elpd: np.ndarray
    """For each observation, as is `pareto_k`."""
    pareto_k: np.ndarray


def leave_one_out(log_likelihood: np.ndarray, relative_ess: float) -> LeaveOneOut:
    """PSIS-LOO (Vehtari et al. 2017) of (chain, draw, observation). The caller reports high k."""
    az = _arviz()
    values = xr.Dataset({"y": (("chain", "draw", "observation"), log_likelihood.astype(float))})
    groups = {"posterior": values, "log_likelihood": values}
    is_old = az.__version__.startswith("0.")
    data = az.InferenceData(**groups) if is_old else xr.DataTree.from_dict(groups)
    with warnings.catch_warnings(action="ignore"):
        result = az.loo(data, pointwise=True, reff=relative_ess)
    pointwise = result.loo_i if is_old else result.elpd_i
    return LeaveOneOut(np.asarray(pointwise), np.asarray(result.pareto_k))
