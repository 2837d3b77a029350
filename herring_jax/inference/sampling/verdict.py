"""The checks on a posterior. They cover every parameter and every reported quantity."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from herring_jax.inference.check import Check
from herring_jax.inference.sampling.arviz_statistics import checked_mixing
from herring_jax.inference.sampling.mixing import plain_ess
from herring_jax.inference.sampling.nuts import MAX_TREE_DEPTH
from herring_jax.wording import some_of

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.005
MAX_CUT_SHORT_SHARE = 0.01

_WORST = 3


@dataclass(frozen=True)
class Remedies:
    """The words of advice that depend on the model and on how it was called."""

    fixed_length: str = "Leave out `draws`, so that sampling goes on"
    longer: str = "Raise `max_draws`"
    divergences: str = (
        "Give every parameter a proper prior, state bounds with `bounds`, and write random effects "
        "that the data say little about as a standard deviation times unit normals."
    )


@dataclass(frozen=True)
class Verdict:
    """The worst R-hat and ESS and the counts of draws, and the checks on them."""

    figures: dict[str, float]
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        return all(check.status != "fail" for check in self.checks)


def too_many_divergences(diverging: np.ndarray) -> bool:
    """From a flag for each draw."""
    return bool(diverging.mean() >= MAX_DIVERGENT_SHARE)


def plainly_too_few(x: np.ndarray) -> bool:
    """A quick look at (chain, draw, parameter), to spare the full checks when they would fail."""
    return bool((plain_ess(x) < 0.7 * MIN_ESS).any())


def judge(
    posterior: xr.Dataset,
    diverging: np.ndarray,
    cut_short: np.ndarray,
    *,
    fixed_length: bool,
    remedies: Remedies,
) -> Verdict:
    """`diverging` and `cut_short` cover all draws, even if `posterior` has been thinned."""
    names, columns = [], []
    for name, values in posterior.data_vars.items():
        labels = [values[dim].values for dim in values.dims[2:]]
        for place in np.ndindex(values.shape[2:]):
            where = ", ".join(str(axis[i]) for axis, i in zip(labels, place, strict=True))
            names.append(f"{name}[{where}]" if place else str(name))
        columns.append(values.values.reshape(*values.shape[:2], -1))
    found = checked_mixing(np.concatenate(columns, axis=2))
    # A chain that never moved gives NaN, which must count as the worst.
    rhat = np.nan_to_num(found["rhat"], nan=np.inf, posinf=np.inf)
    bulk, tail = np.nan_to_num(found["bulk_ess"]), np.nan_to_num(found["tail_ess"])

    longer = remedies.fixed_length if fixed_length else remedies.longer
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
        "draws": posterior.sizes["chain"] * posterior.sizes["draw"],
    }
    checks = (
        check("R-hat", rhat, ".3f", MAX_RHAT, most=True),
        check("bulk ESS", bulk, ".0f", MIN_ESS, most=False),
        check("tail ESS", tail, ".0f", MIN_ESS, most=False),
        _divergences(diverging, remedies.divergences),
        _tree_depth(cut_short),
    )
    return Verdict(figures, checks)


def _divergences(diverging: np.ndarray, remedy: str) -> Check:
    message = f"{diverging.sum()} of {diverging.size} draws diverged; the limit is 0.5%."
    if not too_many_divergences(diverging):
        return Check("divergences", "pass", message)
    return Check("divergences", "fail", f"{message} {remedy}")


def _tree_depth(cut_short: np.ndarray) -> Check:
    """Short trajectories slow the chains but do not bias them, so this only warns."""
    message = (
        f"{cut_short.sum()} of {cut_short.size} draws were cut short at the greatest tree depth, "
        f"{MAX_TREE_DEPTH}; the limit is 1%."
    )
    if cut_short.mean() < MAX_CUT_SHORT_SHARE:
        return Check("tree depth", "pass", message)
    remedy = "The chains may miss the tails. Narrow the widest priors, or fix those parameters."
    return Check("tree depth", "warn", f"{message} {remedy}")
