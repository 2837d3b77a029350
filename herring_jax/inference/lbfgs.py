"""L-BFGS from jaxopt. This is the only module that imports it, as it is no longer maintained."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt


def descend(
    value_and_gradient: Callable[[Array], tuple[Array, Array]],
    start: Array,
    *,
    max_steps: int,
    tolerance: float,
) -> tuple[Array, Any]:
    """Take steps until the gradient's norm is under `tolerance`. A failed step is not taken.

    Returns the point, and a state with its `value`, gradient norm `error` and `iter_num`.
    """

    def with_aux(point: Array) -> tuple[tuple[Array, None], Array]:
        value, gradient = value_and_gradient(point)
        return (value, None), gradient

    # A huge c2 turns off Wolfe's curvature condition, which backtracking cannot always meet.
    # That leaves Armijo's, but unlike "armijo" it compiles only one copy of the objective.
    line_search = jaxopt.BacktrackingLineSearch(
        with_aux,
        value_and_grad=True,
        has_aux=True,
        condition="wolfe",
        c2=1e30,
        decrease_factor=0.4,
        maxiter=25,
        unroll=False,
    )
    solver = jaxopt.LBFGS(
        value_and_gradient,
        value_and_grad=True,
        linesearch=line_search,
        linesearch_init="max",
        history_size=10,
        implicit_diff=False,
        unroll=False,
    )

    def going(carry: tuple[Array, Any]) -> Array:
        state = carry[1]
        return (state.error > tolerance) & (state.iter_num < max_steps) & ~state.failed_linesearch

    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        point, state = solver.update(*carry)
        better = (state.value <= carry[1].value) & jnp.isfinite(state.error)
        stopped = (carry[0], carry[1]._replace(failed_linesearch=jnp.asarray(True)))
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), (point, state), stopped)

    return jax.lax.while_loop(going, step, (start, solver.init_state(start)))
