"""Whitened L-BFGS from jaxopt. Only this module imports it, as it is no longer maintained."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.inference.triangular import solve_lower

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt

_HISTORY = 10
_BACKTRACK = 0.3
_SHORTEST_STEP = 1e-9
_ROUNDING = 1e-13
"""Near the optimum the objective moves by less than this share of itself, which is its rounding
error. Steps within that are accepted, so that the gradient can go on shrinking."""


class Descent(NamedTuple):
    x: Float[Array, " parameter"]
    objective: Float[Array, ""]
    gradient: Float[Array, " parameter"]
    travelled: Float[Array, ""]
    """From the start, in whitened coordinates: standard errors, if `root` is the Hessian's."""
    remaining: Float[Array, ""]
    """The length of the whitened gradient, which is about the distance still to go."""
    evaluations: Array


class _Progress(NamedTuple):
    state: Any
    """jaxopt's. Its `aux` is x and the gradient in x."""
    moved: Array
    step: Array
    evaluations: Array


def descend(
    objective: Callable[[Array], Array],
    start: Array,
    root: Float[Array, "parameter parameter"],
    *,
    tolerance: float,
    budget: Callable[[Array], Array | int],
) -> Descent:
    """Descend in the coordinates z of x = start + root⁻ᵀ z, until the gradient in x is within
    `tolerance`. `budget` gives the evaluations allowed, from the distance still to go.

    jaxopt proposes each step and this loop backtracks. With jaxopt's own line search and start-up
    the objective would be compiled three times over, and compiling dominates a first run.
    """
    # Products with this matrix would cost several gradients in double precision. Each step is
    # measured from the last point, so single precision blurs only its direction, and not x.
    inverse = solve_lower(root.astype(jnp.float32), jnp.eye(len(start), dtype=jnp.float32))
    value_and_grad, here = jax.jit(jax.value_and_grad(objective)), jnp.zeros_like(start)

    def times(left: Array, right: Array) -> Array:
        single = (left.astype(jnp.float32), right.astype(jnp.float32))
        return jnp.dot(*single, precision="highest").astype(start.dtype)

    def solver(function: Callable[[Array], Any], step: Array) -> Any:
        return jaxopt.LBFGS(
            function,
            value_and_grad=True,
            has_aux=True,
            stepsize=lambda _: step,
            history_size=_HISTORY,
            implicit_diff=False,
            jit=False,
        )

    def going(now: _Progress) -> Array:
        arrived = abs(now.state.aux[1]).max() < tolerance
        return ~arrived & (now.evaluations < budget(now.state.error)) & (now.step > _SHORTEST_STEP)

    def attempt(now: _Progress) -> _Progress:
        old = now.state

        def evaluate(z: Array) -> Any:
            x = old.aux[0] + jnp.where(old.iter_num > 0, times(z, inverse), 0.0)
            value, gradient = value_and_grad(x)
            return (value, (x, gradient)), times(inverse, gradient)

        z, new = solver(evaluate, now.step).update(here, old)
        # Forget a pair that shows negative curvature.
        gamma = jnp.where(new.gamma > 0, new.gamma, old.gamma)
        new = new._replace(rho_history=jnp.maximum(new.rho_history, 0.0), gamma=gamma)
        enough = old.value + 1e-4 * old.grad @ z + _ROUNDING * abs(old.value)
        good = (new.value <= enough) & jnp.isfinite(new.error)
        taken = (new, now.moved + z, jnp.ones(()))
        refused = (old, now.moved, jnp.where(old.iter_num > 0, now.step * _BACKTRACK, 0.0))
        state, moved, step = jax.tree.map(lambda yes, no: jnp.where(good, yes, no), taken, refused)
        return _Progress(state, moved, step, now.evaluations + 1)

    # With no gradient yet, the first step has length zero and only evaluates the start.
    def unknown(z: Array) -> Any:
        return (jnp.full((), jnp.inf), (start, jnp.full_like(z, jnp.inf))), jnp.zeros_like(z)

    one = jnp.ones(())
    first = _Progress(solver(unknown, one).init_state(here), here, one, jnp.zeros((), int))
    state, moved, _, evaluations = jax.lax.while_loop(going, attempt, first)
    x, gradient = state.aux
    return Descent(x, state.value, gradient, jnp.linalg.norm(moved), state.error, evaluations)
