"""Blocks of numpyro's NUTS transitions in whitened coordinates, as one compiled function."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import export
from jaxtyping import Array, Bool, Float
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from herring_jax.execution.compiling import compiled
from herring_jax.inference.geometry import Frame
from herring_jax.inference.target import Target

BLOCK = 50
MAX_TREE_DEPTH = 9


class Chain(NamedTuple):
    """Where a chain stands between blocks."""

    z: Float[Array, " parameter"]
    potential: Float[Array, ""]
    gradient: Float[Array, " parameter"]
    step_size: Float[Array, ""]


export.register_namedtuple_serialization(Chain, serialized_name="herring_jax.Chain")


@compiled
def run_block(
    problem: Target,
    frame: Frame,
    chain: Chain,
    seed: Array,
    adapt: Bool[Array, ""],
    target_acceptance: Float[Array, ""],
) -> tuple[Chain, dict[str, Array]]:
    """`BLOCK` transitions. Returns the chain, and `x` and the sampler's statistics for each."""

    def potential(z: Array) -> Array:
        x, log_jacobian = frame.place(z)
        return problem.objective(x) - log_jacobian

    begin, transition = hmc(potential, algo="NUTS")
    state = begin(
        ParamInfo(chain.z, chain.potential, chain.gradient),
        num_warmup=BLOCK,
        step_size=chain.step_size,
        adapt_mass_matrix=False,
        target_accept_prob=target_acceptance,
        trajectory_length=None,
        max_tree_depth=MAX_TREE_DEPTH,
        rng_key=jax.random.wrap_key_data(seed, impl="threefry2x32"),
    )

    def one_draw(state: HMCState, _: None) -> tuple[HMCState, dict[str, Array]]:
        new = transition(state)
        return new, {
            "z": new.z,
            "lp": -new.potential_energy,
            "energy": new.energy,
            "diverging": new.diverging,
            "acceptance_rate": new.accept_prob,
            "n_steps": new.num_steps,
            "step_size": new.adapt_state.step_size,
        }

    state, draws = jax.lax.scan(
        one_draw, state._replace(i=jnp.where(adapt, 0, BLOCK)), length=BLOCK
    )
    draws["x"] = jax.vmap(lambda z: frame.place(z)[0])(draws["z"])
    return Chain(state.z, state.potential_energy, state.z_grad, state.adapt_state.step_size), draws
