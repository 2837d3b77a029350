"""The checklist of a fit to a user's density: what went wrong, where, and what to try."""

import numpy as np

from herring_jax.inference.check import Check
from herring_jax.inference.optimum.joint_mode import GRADIENT_TOLERANCE
from herring_jax.inference.solution import Solution
from herring_jax.wording import some_of

_SIGN = " Is it a negative log likelihood, as in TMB? Then change its sign: it is maximised."


@np.errstate(all="ignore")
def checks(found: Solution) -> tuple[Check, ...]:
    """The checklist of a fit. If it has one on bounds, that is the last."""
    if not found.has_mode:
        return (_effects(found),)
    return _gradient(found), _hessian(found), _bounds(found)


def _named(found: Solution, weights: np.ndarray, places: np.ndarray | None = None) -> str:
    """The elements with the largest weights."""
    places = found.places if places is None else places
    weights = np.nan_to_num(weights, nan=1e300)
    order = np.argsort(-weights, kind="stable")
    return some_of(found.naming.labels[places[order[weights[order] >= 0.3 * weights.max()]]])


def seems_negated(found: Solution) -> bool:
    """Whether the search ran away as it would on a negative log likelihood.

    Such an objective has no floor, and it is usually below zero from the start.
    """
    first = found.first_value
    gain = first - found.point.value
    return bool(gain > 1e3 * (1 + abs(first)) or gain > -first > 0)


def _sign(found: Solution) -> str:
    return _SIGN if seems_negated(found) else ""


def _effects(found: Solution) -> Check:
    if found.refusal or found.plan is None:
        return Check("gradient", "fail", found.refusal or "The start has no finite density.")
    point, places = found.point, np.flatnonzero(found.naming.is_random & found.naming.is_free)
    slopes = (point.residual**2 * point.variances)[found.plan.is_effect]
    suspects = point.variances[found.plan.is_effect] if slopes.max() < 1e-8 else slopes
    return Check(
        "hessian",
        "fail",
        "At the start, the density has no peak in the random effects. Not identified: "
        f"{_named(found, suspects, places)}. Each needs a distribution of its own, and the "
        f"density must be smooth in them.{_SIGN}",
    )


def _gradient(found: Solution) -> Check:
    size = f"The largest gradient, per standard error, is {found.distance:.1e}"
    if found.distance < GRADIENT_TOLERANCE:
        return Check("gradient", "pass", f"{size}, under 1e-4.")
    remedy = "Start nearer, give bounds, or check that the density is smooth and has a maximum."
    if found.search.is_cut_short[found.row]:
        remedy = f"The search reached `max_steps`, at the best point so far. {remedy}"
    worst = _named(found, abs(found.search.scaled_gradient[found.row]))
    message = f"{size}, for {worst}; it must be under 1e-4. {remedy}{_sign(found)}"
    return Check("gradient", "fail", message)


def _hessian(found: Solution) -> Check:
    if not found.doubt.any():
        return Check("hessian", "pass", "The Hessian is positive definite.")
    if found.search.is_cut_short[found.row]:
        return Check("hessian", "fail", "The Hessian is not yet that of a maximum.")
    hint = _sign(found) if found.distance < GRADIENT_TOLERANCE else ""
    return Check(
        "hessian",
        "fail",
        "The Hessian is not positive definite, or changes with the least move. Not identified: "
        f"{_named(found, found.doubt)}. Fix one of these, or give it a prior.{hint}",
    )


def _bounds(found: Solution) -> Check:
    if not found.at_edge.any():
        return Check("bounds", "pass", "No parameter is at a bound.")
    findings, row = [], found.row
    at_bound = found.search.at_bound[row]
    if at_bound.any():
        findings.append(f"At a bound: {_named(found, 1.0 * at_bound)}.")
    at_limit = found.search.at_limit[row]
    if at_limit.any():
        findings.append(
            f"With no finite estimate: {_named(found, 1.0 * at_limit)}. That is usual for the "
            "log of a variance whose estimate is zero."
        )
    remedy = "Fix the values, give them priors, or drop what they govern."
    if not found.has_vanished:
        remedy = "Widen the bounds, or fix the values."
        remedy += _SIGN * bool(found.at_edge[found.places].all() or _sign(found))
    known = "These have no standard errors, and the other errors treat them as known."
    return Check("bounds", "warn", " ".join([*findings, known, remedy]))
