"""The Laplace approximation at one value of the outer parameters θ, and its exact gradient.

With û(θ) the mode of the random effects and H their Hessian there, the marginal objective is

    m(θ) = f(û, θ) + ½ ln det(H / 2π),

as in TMB (Kristensen et al. 2016). Call the right side L. The gradient of ln det H is that of the
sum of H's entries, each weighted by the same entry of H⁻¹, so it needs the inverse only where H is
not zero. Since û moves with θ, the gradient of m is L_θ − f_θu H⁻¹ L_u.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.inference.effects import sparse_cholesky as cholesky
from herring_jax.inference.effects.fronts import Fronts
from herring_jax.inference.effects.programs import without_repeats

_AIM, _NEAR_ENOUGH = 1e-20, 1e-8
"""The squared distance from the mode, in standard errors: sought, and accepted despite rounding."""
_ROUNDING = 1e-13
_MOST_ROUNDS, _BACKTRACK, _SHORTEST_STEP = 150, 0.3, 1e-14
_FIRST_RIDGE, _LARGEST_RIDGE = 1e-3, 1e9
_PATTERN_ERROR = 1e-10


class Integrand(eqx.Module):
    """A joint objective f in two stages, so that work on θ alone is done once for each θ."""

    @property
    def matrix_axes(self) -> int:
        """The most axes of any array that it factors or solves with. Over 2 is a stack."""
        return 0

    def given(self, outer: Array) -> tuple[Any, Any]:
        """What `joint` needs: the real numbers that vary with θ, and all else."""
        raise NotImplementedError

    def joint(self, varying: Any, constant: Any, effects: Array) -> Array:
        """The negative log density."""
        raise NotImplementedError


class Sparsity(eqx.Module):
    """How H is taken and factored. Its values are its products with the `seeds`, end to end."""

    fronts: Fronts
    seeds: Any
    """(batch, seed, effect): one for each colour. If there is a `trial`, a random one follows."""
    batches: Any
    """How many are in use."""
    place: Any
    """Of each value, in the store."""
    share: Any
    """One for a value that is read, or a half if it is on the diagonal."""
    trial: Any
    """If the pattern is right, the values times these add up to zero. None if H is dense."""


class Point(NamedTuple):
    """The approximation at one θ. `value` is NaN if the effects have no mode there."""

    value: Any
    gradient: Any
    effects: Any
    factor: Any
    laplace: Any
    """½ ln det(H / 2π)"""
    variances: Any
    """Of the effects, given θ."""
    skew: Any
    """To first order, the mean of the effects less their mode."""
    residual: Any
    """f_u, which is next to zero at a mode."""
    is_pattern_wrong: Any


def evaluate(
    integrand: Integrand, sparsity: Sparsity | None, outer: Array, effects: Array, factor: Any
) -> Point:
    """From the `effects` and the `factor` at a nearby θ. With no `sparsity` there are none."""
    varying, pull_back, constant = jax.vjp(integrand.given, outer, has_aux=True)
    joint = jax.jit(lambda varying, effects: integrand.joint(varying, constant, effects))
    if sparsity is None:
        value, by_varying = jax.value_and_grad(joint)(varying, effects)
        none = jnp.zeros_like(effects)
        return Point(value, *pull_back(by_varying), effects, (), 0.0, none, none, none, False)  # type: ignore[call-arg]

    fronts = sparsity.fronts
    mode = _find_mode(lambda effects: joint(varying, effects), sparsity, effects, factor)
    effects, inverse = mode.effects, cholesky.inverse_entries(fronts, mode.factor)
    weights = cholesky.take(inverse, sparsity.place) * sparsity.share

    def weighted_sum(varying: Any, effects: Array, batch: Any) -> Array:
        used = -1 if sparsity.trial is not None and len(weights) == 1 else None
        seeds = sparsity.seeds[batch][:used]
        products = hessian_products(lambda u: joint(varying, u), effects, seeds)
        return (products * weights[batch][:used]).sum()

    def add(batch: Any, total: Any) -> Any:
        slopes = without_repeats(jax.grad(lambda at: weighted_sum(*at, batch)))((varying, effects))  # type: ignore[call-arg]
        return jax.tree.map(jnp.add, total, slopes)

    zeros = jax.tree.map(jnp.zeros_like, (varying, effects))
    by_varying, by_effects = _over_batches(sparsity, add, zeros)
    by_effects = jnp.where(_is_effect(fronts), by_effects, 0.0)
    skew = -cholesky.solve(fronts, mode.factor, by_effects + mode.gradient)

    def along_path(varying: Any) -> Array:
        value, slope = jax.value_and_grad(joint, 1)(varying, effects)
        return value + slope @ skew

    (gradient,) = pull_back(jax.tree.map(jnp.add, by_varying, jax.grad(along_path)(varying)))
    laplace = (mode.log_determinant - _is_effect(fronts).sum() * np.log(2 * np.pi)) / 2
    # The last term makes up for the little by which the search fell short of the mode.
    value = jnp.where(mode.is_found, mode.value + laplace + skew @ mode.gradient, jnp.nan)
    variances = cholesky.take(inverse, fronts.diagonal)
    rest = laplace, variances, skew, mode.gradient, mode.is_pattern_wrong
    return Point(value, gradient, effects, mode.factor, *rest)


def hessian_products(function: Callable[[Array], Array], at: Array, vectors: Array) -> Array:
    """The Hessian times each row of `vectors`. Reverse mode alone serves a `custom_vjp` too."""
    return jax.vmap(jax.vjp(jax.grad(function), at)[1])(vectors)[0]


def _over_batches(sparsity: Sparsity, add: Callable[[Any, Any], Any], first: Any) -> Any:
    if len(sparsity.seeds) == 1:
        return add(0, first)
    return jax.lax.fori_loop(0, sparsity.batches, add, first)


def _is_effect(fronts: Fronts) -> Array:
    return fronts.slot_of_row < len(fronts.row_of_slot) - 1


class _Mode(NamedTuple):
    effects: Array
    value: Any
    gradient: Array
    factor: Any
    log_determinant: Any
    rounds: Any
    is_finished: Any
    is_found: Any
    is_pattern_wrong: Any


def _find_mode(
    joint: Callable[[Array], Array], sparsity: Sparsity, start: Array, old: Any
) -> _Mode:
    """Newton's method, with several steps on each factor. The last is taken at the mode itself."""
    fronts, seeds = sparsity.fronts, sparsity.seeds
    steps = min(5 + seeds.shape[0] * seeds.shape[1] // 2, 50)  # About the cost of a new factor.

    def one_round(before: _Mode) -> _Mode:
        end = _descend(joint, fronts, before.factor, before.effects, steps)

        def more(batch: Any, values: Array) -> Array:
            products = without_repeats(partial(hessian_products, joint))(end.effects, seeds[batch])
            return values.at[batch].set(products)

        values = _over_batches(sparsity, more, jnp.zeros(seeds.shape))
        factor, log_determinant, ridge = _safe_factor(fronts, values.ravel(), before.factor)
        is_wrong = jnp.array(False)
        if sparsity.trial is not None:
            terms = jnp.where(sparsity.trial != 0, sparsity.trial * values, 0.0)
            is_wrong = abs(terms.sum()) > _PATTERN_ERROR * abs(terms).sum()

        # The distance was measured by the old factor, so see that the new one is not far softer.
        softening = [
            (_scales(a) / _scales(b)).max() for a, b in zip(factor, before.factor, strict=True)
        ]
        has_arrived = (end.distance < _AIM) & (jnp.array(softening).max() < 10)
        has_stalled = (before.rounds > 0) & ~(end.value < before.value - _noise(end.value))
        is_finished = has_arrived | has_stalled | ~jnp.isfinite(end.value + log_determinant)
        is_found = (has_arrived | has_stalled) & (end.distance < _NEAR_ENOUGH) & (ridge == 0)
        is_finished |= before.rounds >= _MOST_ROUNDS
        found = end.effects, end.value, end.gradient, factor, log_determinant
        return _Mode(*found, before.rounds + 1, is_finished, is_found, is_wrong)

    no, zero = jnp.array(False), jnp.zeros(())
    first = _Mode(start, zero, jnp.zeros_like(start), old, zero, 0, no, no, no)
    return jax.lax.while_loop(lambda now: ~now.is_finished, one_round, first)


def _safe_factor(fronts: Fronts, values: Array, like: Any) -> tuple[Any, Array, Array]:
    """With the least ridge that makes the matrix positive definite."""

    def attempt(before: Any) -> Any:
        ridge = jnp.where(before[2] < 0, 0.0, jnp.maximum(10 * before[2], _FIRST_RIDGE))
        return *cholesky.factorise(fronts, values, ridge), ridge

    def has_failed(now: Any) -> Array:
        return ~jnp.isfinite(now[1]) & (now[2] < _LARGEST_RIDGE)

    return jax.lax.while_loop(has_failed, attempt, (like, jnp.array(jnp.nan), jnp.array(-1.0)))


def _scales(block: Array) -> Array:
    return jnp.diagonal(block, axis1=1, axis2=2)


def _noise(value: Array) -> Array:
    return _ROUNDING * (abs(value) + 100)


class _Step(NamedTuple):
    effects: Array
    value: Any
    gradient: Array
    newton: Array
    """The gradient times the inverse of the factored matrix."""
    direction: Array
    distance: Any


def _descend(
    joint: Callable[[Array], Array], fronts: Fronts, factor: Any, start: Array, steps: int
) -> _Step:
    """Newton's steps by a factor that may be stale, each mended by one update of BFGS."""

    def attempt(state: Any) -> Any:
        old, length, count = state
        is_first, move = count < 0, length * old.direction
        value, gradient = jax.value_and_grad(joint)(old.effects + move)
        gradient = jnp.where(_is_effect(fronts), gradient, 0.0)
        newton = cholesky.solve(fronts, factor, gradient)
        change, expected = gradient - old.gradient, newton - old.newton
        bend, along = change @ move, gradient @ move
        scaled = (newton - along / bend * expected) * bend / (change @ expected)
        mended = scaled + (along - change @ scaled) / bend * move
        direction = -jnp.where((bend > 0) & (gradient @ mended > 0), mended, newton)
        new = _Step(old.effects + move, value, gradient, newton, direction, gradient @ newton)
        enough = old.value + 1e-4 * old.gradient @ move + _noise(old.value)
        is_good = is_first | ((value <= enough) & jnp.isfinite(value + new.distance))
        kept = jax.tree.map(lambda *each: jnp.where(is_good, *each), new, old)
        return kept, jnp.where(is_good, 1.0, length * _BACKTRACK), count + is_good

    def is_going(state: Any) -> Array:
        now, length, count = state
        return (now.distance > _AIM) & (count < steps) & (length > _SHORTEST_STEP)

    zeros, one = jnp.zeros_like(start), jnp.ones(())
    first = _Step(start, one, zeros, zeros, zeros, one)
    return jax.lax.while_loop(is_going, attempt, (first, one, jnp.array(-1)))[0]
