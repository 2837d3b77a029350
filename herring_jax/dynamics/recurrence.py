"""A loop over years whose derivatives cost little.

The gradient of a plain `scan` stores every intermediate value and steps back through them all,
one tiny operation at a time. Here only the states come from the loop. They solve s[t+1] = f(s[t]),
so their derivatives follow from those of f, which are found for all years at once.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

States = Float[Array, "year state"]


def states_before(step: Callable[[Any, Any], Any], first: Any, years: Any) -> Any:
    """The state as each year begins, with the same derivatives of every order as a `scan`.

    Args:
        step: From a state and one year's inputs to the next state.
        first: The first state: an array of real numbers, or a tree of them.
        years: The inputs, as a tree of arrays whose first axis is the year.
    """
    start, unravel = ravel_pytree(first)
    count, size = len(jax.tree.leaves(years)[0]), len(start)

    def advance(state: Array, year: Any) -> Array:
        return ravel_pytree(step(unravel(state), year))[0]

    def mismatch(states: States) -> States:
        return states - jnp.vstack([start, jax.vmap(advance)(states, years)[:-1]])

    def solve(_: Any, __: States) -> States:
        return jax.lax.scan(lambda state, year: (advance(state, year), state), start, years)[1]

    def solve_linear(linear: Callable[[States], States], changes: States) -> States:
        """Each year depends only on the last, so one probe for each element gives all slopes."""
        probes = jnp.broadcast_to(jnp.eye(size)[:, None], (size, count, size))
        slopes = jnp.moveaxis(probes - jax.vmap(linear)(probes), 0, -1)

        def carried(last: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            now = (year[0] * last).sum(axis=1) + year[1]
            return now, now

        return jax.lax.scan(carried, jnp.zeros(size), (slopes, changes))[1]

    states = jax.lax.custom_root(mismatch, jnp.zeros((count, size)), solve, solve_linear)
    return jax.vmap(unravel)(states)
