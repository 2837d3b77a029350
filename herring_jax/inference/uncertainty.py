"""The normal approximation around a solution, worked through the sparse factor.

The effects are û(θ) + e, where e has the precision H and θ has the marginal's Hessian. So every
variance has a part from e and a part from θ, as in TMB's `sdreport` (Kristensen et al. 2016).
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array
from scipy import sparse
from scipy.special import logsumexp

from herring_jax.execution.compiler import compiled, compiled_for_speed
from herring_jax.inference.effects import sparse_cholesky as cholesky
from herring_jax.inference.effects.fronts import check_memory
from herring_jax.inference.effects.pattern import colours, sparse_rows
from herring_jax.inference.solution import Solution

Quantities = Callable[[Array, Array], Array]
"""A vector, from the outer vector and the effects."""

_AT_ONCE = 32
_MANY, _PROBES = 512, 64
"""For so many quantities, it pays to find those that depend on only a few neighbouring effects."""


def _each(
    function: Callable[..., Any], count: int, rows: Callable[[np.ndarray], Any]
) -> Iterator[Any]:
    """`function` of a batch of rows at a time. Batches have one size, and so compile once."""
    for first in range(0, count, _AT_ONCE):
        numbers = np.minimum(first + np.arange(_AT_ONCE), count - 1)
        yield np.asarray(function(rows(numbers)))[: count - first]


def _units(places: np.ndarray, size: int) -> np.ndarray:
    return 1.0 * (places[:, None] == np.arange(size))


@compiled
def _whitened(fronts: Any, factor: Any, rows: Array) -> Array:
    return jax.vmap(lambda row: cholesky.whiten(fronts, factor, row))(rows)


@compiled
def _spread(fronts: Any, factor: Any, rows: Array) -> Array:
    return jax.vmap(lambda row: cholesky.spread(fronts, factor, row))(rows)


_inverse_entries = compiled(cholesky.inverse_entries)


def _factored(found: Solution) -> tuple[Any, Any]:
    assert found.plan is not None
    return found.plan.sparsity.fronts, jax.device_put(found.point.factor)


def _independent_steps(found: Solution) -> Iterator[np.ndarray]:
    """Batches of rows whose products add up to H⁻¹."""
    fronts, factor = _factored(found)
    size, slots = len(fronts.row_of_slot) - 1, np.asarray(fronts.slot_of_row)
    slots = slots[slots < size]
    return _each(
        lambda rows: _spread(fronts, factor, rows), len(slots), lambda n: _units(slots[n], size)
    )


def covariance(found: Solution) -> np.ndarray:
    """Of the free elements, as a dense matrix."""
    naming, free = found.naming, found.naming.is_free
    check_memory(free.sum() ** 2 // 2, free.sum())
    matrix = found.spread[:, free].T @ found.spread[:, free]
    if found.plan and found.converged:
        steps, is_random = np.vstack(list(_independent_steps(found))), naming.is_random[free]
        steps = steps[:, found.plan.is_effect]
        matrix[np.ix_(is_random, is_random)] += steps.T @ steps
    return matrix


def joint_precision(found: Solution) -> sparse.csr_array:
    """The inverse of `covariance`. A value that counts as known has an infinite diagonal entry."""
    naming, size = found.naming, len(found.values)
    moving = found.places[~found.at_edge[found.places]]
    pick = sparse.eye_array(size, format="csr")
    matrix = pick[moving].T @ sparse.csr_array(found.curvature) @ pick[moving]
    if found.plan:
        random = np.flatnonzero(naming.is_random)
        to_error = pick[random] - sparse.csr_array(found.path[:, random].T) @ pick[moving]
        hessian = found.plan.hessian(found.density, *naming.parts(found.values))
        matrix += to_error.T @ hessian @ to_error
    matrix += sparse.diags_array(np.where(found.at_edge, np.inf, 0.0))
    return sparse.csr_array(matrix)[naming.is_free][:, naming.is_free]


def delta_errors(found: Solution, function: Quantities) -> tuple[np.ndarray, np.ndarray]:
    """Each quantity's standard error, and whether it depends on a value that is at an edge."""
    at, edges = found.naming.parts(found.values), np.flatnonzero(found.at_edge)
    steps = found.naming.parts(np.vstack([found.spread, _units(edges, len(found.values))]))
    slopes = np.asarray(jax.vmap(lambda *step: jax.jvp(function, at, step)[1])(*steps))
    variances = (slopes[: len(found.spread)] ** 2).sum(axis=0)
    if found.plan and found.converged:
        variances += _given_outer(found, lambda effects: function(at[0], effects), len(variances))
    return np.sqrt(variances), (slopes[len(found.spread) :] != 0).any(axis=0)


def _given_outer(found: Solution, function: Callable[[Array], Array], count: int) -> np.ndarray:
    """gᵀH⁻¹g for the gradient g of each quantity."""
    (fronts, factor), effects = _factored(found), found.point.effects
    variances = np.full(count, np.nan)
    if count > _MANY:
        variances = _local_variances(found, function, count)
    left = np.flatnonzero(np.isnan(variances))
    if len(left):
        gradients = jax.vmap(jax.vjp(function, effects)[1])

        def lengths(units: np.ndarray) -> np.ndarray:
            return (np.asarray(_whitened(fronts, factor, gradients(units)[0])) ** 2).sum(axis=1)

        variances[left] = np.hstack(
            list(_each(lengths, len(left), lambda n: _units(left[n], count)))
        )
    return variances


def _local_variances(found: Solution, function: Callable[[Array], Array], count: int) -> np.ndarray:
    """From the entries of H⁻¹ that the factor gives. NaN for a quantity that needs others."""
    plan, effects = found.plan, found.point.effects
    assert plan is not None
    slopes = jax.jit(jax.vmap(lambda step: jax.jvp(function, (effects,), (step,))[1]))

    def products(steps: np.ndarray) -> np.ndarray:
        return np.vstack(list(_each(slopes, len(steps), steps.__getitem__)))

    places = np.flatnonzero(plan.is_effect)
    row, column, crowded = sparse_rows(products, np.arange(count), places, len(effects), _PROBES)
    is_crowded = np.bincount(row, minlength=count) > _PROBES // 3
    is_crowded[crowded] = True
    order = np.flatnonzero(~is_crowded[row])[np.argsort(row[~is_crowded[row]], kind="stable")]
    row, column = row[order], column[order]
    colour = colours(sparse.csr_array((np.ones(len(row)), (column, row)), (len(effects), count)))
    slope = products(1.0 * (colour == np.arange(colour.max() + 1)[:, None]))[colour[column], row]
    inverse = np.append(np.asarray(_inverse_entries(*_factored(found)))[:-1], np.nan)
    variances = np.where(is_crowded, np.nan, 0.0)
    for apart in range(np.bincount(row).max(initial=0)):
        one = np.flatnonzero(row[: len(row) - apart] == row[apart:])
        shared = inverse[plan.layout.places(column[one], column[one + apart])]
        terms = (1 + (apart > 0)) * slope[one] * slope[one + apart] * shared
        variances += np.bincount(row[one], terms, count)
    return variances


def bias(found: Solution, function: Quantities) -> np.ndarray | float:
    """Each quantity's mean over the effects, less its value at their mode.

    This is the epsilon method (Thorson & Kristensen 2016), with its derivative taken by hand: the
    slope along the skew, plus half the trace of H⁻¹ times the quantity's own Hessian.
    """
    if found.plan is None or not found.has_mode:
        return 0.0
    (outer, effects), sparsity = found.naming.parts(found.values), found.plan.sparsity

    def slope(effects: Array, step: Array) -> Array:
        return jax.jvp(lambda effects: function(outer, effects), (effects,), (step,))[1]

    bends = jax.jit(
        jax.vmap(lambda two: jax.jvp(lambda u: slope(u, two[0]), (effects,), (two[1],))[1])
    )

    def summed(one: Any, other: Any, size: Callable[[Any], Any] = np.asarray) -> Any:
        pairs = np.stack([one, other], axis=-2).reshape(-1, 2, len(effects))
        return sum(size(each).sum(axis=0) for each in _each(bends, len(pairs), pairs.__getitem__))

    weights = np.asarray(_inverse_entries(*_factored(found)))[sparsity.place] * sparsity.share
    half_trace = summed(sparsity.seeds, weights)
    # That holds only for quantities whose own Hessians lie within H's pattern.
    if sparsity.trial is not None:
        miss, size = (summed(sparsity.seeds, sparsity.trial, each) for each in (np.asarray, abs))
        if (abs(miss) > 1e-9 * size).any():
            half_trace = sum(summed(steps, steps) for steps in _independent_steps(found)) / 2
    return half_trace + np.asarray(slope(effects, found.point.skew))


def importance_sample(found: Solution, pairs: int, random: np.random.Generator) -> dict[str, float]:
    """The marginal objective at the estimate, from mirrored pairs of draws of the effects."""
    (fronts, factor), (outer, effects) = _factored(found), found.naming.parts(found.values)
    is_real = np.asarray(fronts.row_of_slot[:-1]) < len(effects)

    def log_weights(noise: np.ndarray) -> np.ndarray:
        steps = np.asarray(_spread(fronts, factor, noise))  # type: ignore[arg-type]
        joint = [_joints(found.density, outer, effects + sign * steps) for sign in (1, -1)]
        least = found.point.value - found.point.laplace
        return least + (noise**2).sum(axis=1)[:, None] / 2 - np.column_stack(joint)

    def noise(numbers: np.ndarray) -> np.ndarray:
        return random.standard_normal((len(numbers), len(is_real))) * is_real

    logs = np.nan_to_num(np.vstack(list(_each(log_weights, pairs, noise))), nan=-np.inf)
    log_mean = logsumexp(logs) - np.log(logs.size)
    weights = np.exp(logs - log_mean)
    return {
        "laplace": float(found.point.value),
        "sampled": float(found.point.value - log_mean),
        "difference": float(-log_mean),
        "se": float(weights.mean(axis=1).std(ddof=1) / np.sqrt(pairs)),
        "effective_draws": float(weights.size / (weights**2).mean()),
    }


@compiled_for_speed
def _joints(density: Any, outer: Array, effects: Array) -> Array:
    given = density.given(outer)
    return jax.lax.map(lambda each: density.joint(*given, each), effects)
