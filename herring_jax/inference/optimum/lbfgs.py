"""Whitened L-BFGS from jaxopt. Only this module imports it, as it is no longer maintained."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.inference.triangular import Triangle
from herring_jax.notices import ignoring

with ignoring("JAXopt is no longer maintained"):
    import jaxopt

_HISTORY = 10
_BACKTRACK = 0.3
_SHORTEST_STEP = 1e-9
_ROUNDING = 1e-13
"""Near the optimum the objective moves by less than this share of itself, which is its rounding
error. Steps within that are accepted, so that the gradient can go on shrinking."""
NEAR = 0.3
"""In standard errors. This close to the optimum, going on costs less than a new matrix does."""
_LONGER_WHEN_NEAR = 3


class Descent(NamedTuple):
    """Where a descent ended, and how many gradients it took."""

    x: Float[Array, " parameter"]
    objective: Float[Array, ""]
    gradient: Float[Array, " parameter"]
    travelled: Float[Array, ""]
    """From the start, in whitened coordinates: standard errors, if the Hessian whitens."""
    remaining: Float[Array, ""]
    """The length of the whitened gradient, which is about the distance still to go."""
    evaluations: Array


class _Progress(NamedTuple):
    state: Any
    """jaxopt's. Its `aux` is x and the gradient in x, and its `grad` is whitened."""
    moved: Array
    length: Array
    evaluations: Array


def descend(
    objective: Callable[[Array], Array],
    start: Array,
    whitener: Triangle,
    moving: Bool[Array, " parameter"],
    tolerance: Array | float,
    budget: Array | int,
) -> Descent:
    """Descend in the z of x = start + z whitener, until the gradient by the `moving` coordinates
    is within `tolerance` or `budget` evaluations are spent.

    In double precision the whitening would cost several gradients. Each step is measured from the
    last point, so single precision blurs only its direction, and not x.

    jaxopt proposes each step and this loop backtracks, so that the objective is compiled once. On
    `easm-2`, jaxopt's own line search took six times as long to compile, and twice the gradients.
    """
    value_and_grad, here = jax.jit(jax.value_and_grad(objective)), jnp.zeros_like(start)

    def solver(function: Callable[[Array], Any], length: Array) -> Any:
        return jaxopt.LBFGS(
            function,
            value_and_grad=True,
            has_aux=True,
            stepsize=lambda _: length,
            history_size=_HISTORY,
            implicit_diff=False,
            jit=False,
        )

    def going(now: _Progress) -> Array:
        arrived = jnp.where(moving, abs(now.state.aux[1]), 0.0).max() < tolerance
        longer = (now.state.error < NEAR) & (budget > 1)
        allowed = budget * jnp.where(longer, _LONGER_WHEN_NEAR, 1)
        wanted = ~arrived & (now.evaluations < allowed) & (now.length > _SHORTEST_STEP)
        return wanted | (now.evaluations == 0)

    def attempt(now: _Progress) -> _Progress:
        # With no gradient yet, the first step has length zero and only evaluates the start.
        old, first = now.state, now.evaluations == 0

        def evaluate(z: Array) -> Any:
            x = old.aux[0] + jnp.where(first, 0.0, whitener.by_coordinate(whitener.after(z)))
            value, gradient = value_and_grad(x)
            slope = whitener.times(whitener.by_row(jnp.where(moving, gradient, 0.0)))
            return (value, (x, gradient)), slope

        z, new = solver(evaluate, now.length).update(here, old)
        # Forget a pair that shows negative curvature.
        gamma = jnp.where(new.gamma > 0, new.gamma, old.gamma)
        new = new._replace(rho_history=jnp.maximum(new.rho_history, 0.0), gamma=gamma)
        enough = old.value + 1e-4 * old.grad @ z + _ROUNDING * abs(old.value)
        good = (new.value <= enough) & jnp.isfinite(new.value + new.error)
        state, moved = jax.tree.map(
            lambda *each: jnp.where(good | first, *each), (new, now.moved + z), (old, now.moved)
        )
        length = jnp.where(good, 1.0, jnp.where(first, 0.0, now.length * _BACKTRACK))
        return _Progress(state, moved, length, now.evaluations + 1)

    def unknown(z: Array) -> Any:
        return (jnp.full((), jnp.inf), (start, here)), jnp.zeros_like(z)

    one = jnp.ones(())
    begin = _Progress(solver(unknown, one).init_state(here), here, one, jnp.zeros((), int))
    state, moved, _, evaluations = jax.lax.while_loop(going, attempt, begin)
    x, gradient = state.aux
    return Descent(x, state.value, gradient, jnp.linalg.norm(moved), state.error, evaluations)
