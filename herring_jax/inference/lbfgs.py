"""L-BFGS from jaxopt. This is the only module that imports it, as it is no longer maintained."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt

_HISTORY = 10
_BACKTRACK = 0.3
_SHORTEST_STEP = 1e-9
_ROUNDING = 1e-13
"""Near the optimum the objective moves by less than this share of itself, which is its rounding
error. Steps within that are accepted, so that the gradient can go on shrinking."""

Evaluation = tuple[tuple[Array, Array], Array]
"""((objective, a gradient to test against the tolerance), the gradient to descend)"""


class Descent(NamedTuple):
    point: Array
    state: Any
    """jaxopt's, with `value`, `error` (the gradient's norm), `aux` and `iter_num`."""
    step: Array
    evaluations: Array


def descend(
    evaluate: Callable[[Array], Evaluation], start: Array, *, budget: Array, tolerance: float
) -> Descent:
    """Descend until the tested gradient is within `tolerance`, or `budget` evaluations are used.

    jaxopt proposes each step and this loop backtracks. With jaxopt's own line search and start-up
    the objective would be compiled three times over, and compiling dominates a first run.
    """
    evaluate = jax.jit(evaluate)

    def solver(function: Callable[[Array], Evaluation], step: Array) -> Any:
        return jaxopt.LBFGS(
            function,
            value_and_grad=True,
            has_aux=True,
            stepsize=lambda _: step,
            history_size=_HISTORY,
            implicit_diff=False,
            jit=False,
        )

    def going(now: Descent) -> Array:
        arrived = abs(now.state.aux).max() < tolerance
        return ~arrived & (now.evaluations < budget) & (now.step > _SHORTEST_STEP)

    def attempt(now: Descent) -> Descent:
        old = now.state
        point, new = solver(evaluate, now.step).update(now.point, old)
        # Forget a pair that shows negative curvature.
        gamma = jnp.where(new.gamma > 0, new.gamma, old.gamma)
        new = new._replace(rho_history=jnp.maximum(new.rho_history, 0.0), gamma=gamma)
        enough = old.value + 1e-4 * old.grad @ (point - now.point) + _ROUNDING * abs(old.value)
        good = (new.value <= enough) & jnp.isfinite(new.error)
        taken = (point, new, jnp.ones(()))
        refused = (now.point, old, jnp.where(old.iter_num > 0, now.step * _BACKTRACK, 0.0))
        point, new, step = jax.tree.map(lambda yes, no: jnp.where(good, yes, no), taken, refused)
        return Descent(point, new, step, now.evaluations + 1)

    # With no gradient yet, the first step has length zero and only evaluates the start.
    def unknown(point: Array) -> Evaluation:
        return (jnp.full((), jnp.inf), jnp.full_like(point, jnp.inf)), jnp.zeros_like(point)

    one = jnp.ones(())
    first = Descent(start, solver(unknown, one).init_state(start), one, jnp.zeros((), int))
    return jax.lax.while_loop(going, attempt, first)
