"""The loop over years, against a plain scan."""

import jax
import jax.numpy as jnp
import numpy as np

from herring_jax.dynamics.recurrence import states_before


def test_states_and_two_orders_of_derivatives_equal_those_of_a_scan():
    def plain(step, first, years):
        return jax.lax.scan(lambda state, year: (step(state, year), state), first, years)[1]

    def total(loop, x):
        def step(state, year):
            fish, level = state
            return jnp.tanh(fish[::-1] * x[0] + year) * level, 1 + (fish.sum() * x[1]) ** 2 / 9

        fish, level = loop(step, (x[2:4], x[4]), x[5:])
        return (fish**2).sum() + jnp.log(level).sum()

    def orders(loop):
        def function(x):
            return total(loop, x)

        return jax.jit(lambda x: (*jax.value_and_grad(function)(x), jax.hessian(function)(x)))(x)

    x = np.random.default_rng(0).uniform(0.3, 1, 11)
    for ours, theirs in zip(orders(states_before), orders(plain), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-13)
