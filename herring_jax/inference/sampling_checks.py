"""The checks on a posterior. They cover every parameter and every reported quantity."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpyro.diagnostics import effective_sample_size

from herring_jax.inference.arviz_calls import mixing
from herring_jax.inference.check import Check
from herring_jax.wording import some_of

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.005

_WORST = 3


@dataclass(frozen=True)
class Verdict:
    figures: dict[str, float]
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        return all(check.status != "fail" for check in self.checks)


def too_many_divergences(diverging: np.ndarray) -> bool:
    return bool(diverging.mean() >= MAX_DIVERGENT_SHARE)


def plainly_too_few(x: np.ndarray) -> bool:
    """A quick look at (chain, draw, parameter), to spare the full checks when they would fail."""
    with np.errstate(all="ignore"):
        ess = effective_sample_size(x)
    return bool(((ess > 0) & (ess < 0.7 * MIN_ESS)).any())


def judge(posterior: xr.Dataset, diverging: np.ndarray, *, fixed_length: bool) -> Verdict:
    names, columns = [], []
    for name, values in posterior.data_vars.items():
        labels = [values[dim].values for dim in values.dims[2:]]
        for place in np.ndindex(values.shape[2:]):
            where = ", ".join(str(axis[i]) for axis, i in zip(labels, place, strict=True))
            names.append(f"{name}[{where}]" if place else str(name))
        columns.append(values.values.reshape(*values.shape[:2], -1))
    found = mixing(np.concatenate(columns, axis=2))
    # A chain that never moved gives NaN, which must count as the worst.
    rhat = np.nan_to_num(found["rhat"], nan=np.inf, posinf=np.inf)
    bulk, tail = np.nan_to_num(found["bulk_ess"]), np.nan_to_num(found["tail_ess"])

    longer = "Leave out --draws, so that sampling goes on" if fixed_length else "Raise --max-draws"
    remedy = f"{longer}; or narrow the priors of these parameters, or fix them."

    def check(name: str, values: np.ndarray, spec: str, limit: float, *, most: bool) -> Check:
        order = np.argsort(-values if most else values, kind="stable")
        failing = [i for i in order if (values[i] > limit if most else values[i] < limit)]
        extreme = f"The {'largest' if most else 'smallest'} {name} is {values[order[0]]:{spec}}"
        if not failing:
            return Check(name, "pass", f"{extreme}; the limit is {limit}.")
        worst = some_of([f"{names[i]} {values[i]:{spec}}" for i in failing], _WORST)
        return Check(name, "fail", f"{extreme}; the limit is {limit}. Worst: {worst}. {remedy}")

    figures = {
        "max_rhat": float(rhat.max()),
        "min_bulk_ess": float(bulk.min()),
        "min_tail_ess": float(tail.min()),
        "divergences": int(diverging.sum()),
        "draws": diverging.size,
    }
    checks = (
        check("R-hat", rhat, ".3f", MAX_RHAT, most=True),
        check("bulk ESS", bulk, ".0f", MIN_ESS, most=False),
        check("tail ESS", tail, ".0f", MIN_ESS, most=False),
        _divergences(diverging),
    )
    return Verdict(figures, checks)


def _divergences(diverging: np.ndarray) -> Check:
    message = f"{diverging.sum()} of {diverging.size} draws diverged; the limit is 0.5%."
    if not too_many_divergences(diverging):
        return Check("divergences", "pass", message)
    return Check(
        "divergences",
        "fail",
        f"{message} Narrow the priors on fishing and selectivity, fix free standard deviations, "
        "raise a very small catch_sd, or use catch.exact = false.",
    )
