"""arviz's R-hat and ESS for the items that decide a verdict. Only this module imports arviz."""

import warnings
from functools import cache
from types import ModuleType

import numpy as np
import xarray as xr

from herring_jax.inference.mixing import mixing

_WORST = 5


@cache
def load_arviz() -> ModuleType | None:
    """Version 0.23 writes to the home folder on import. If it cannot, no posterior is lost."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor")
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
