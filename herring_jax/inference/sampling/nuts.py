"""Blocks of numpyro's NUTS transitions in a whitened frame, as one compiled function."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro.infer.hmc_util import IntegratorState, build_tree

from herring_jax.execution.compiling import compiled
from herring_jax.inference.sampling.frame import Frame
from herring_jax.inference.target import Target

BLOCK = 50
MAX_TREE_DEPTH = 9

_UNKNOWN = 1e30
"""The potential of a new chain, whose first transition only evaluates its start."""


class Point(NamedTuple):
    z: Any
    potential: Any
    gradient: Any

    @classmethod
    def unevaluated(cls, z: np.ndarray) -> "Point":
        return cls(z, np.array(_UNKNOWN), np.zeros_like(z))


class Noise(NamedTuple):
    """The random numbers of each transition in a block."""

    momentum: Any
    seed: Any

    @classmethod
    def draw(cls, random: np.random.Generator, frame: Frame) -> "Noise":
        momentum, size = np.zeros((BLOCK, len(frame.centre))), int(frame.spread.size)
        momentum[:, :size] = random.standard_normal((BLOCK, size))
        return cls(momentum, random.integers(2**32, size=(BLOCK, 2), dtype=np.uint32))


def _transition(target: Target, frame: Frame, point: Point, step: Array, noise: Noise) -> Any:
    """numpyro's tree of one transition. The frame makes the mass matrix the identity."""

    def leapfrog(step: Array, _: Array, state: Any) -> Any:
        z, momentum, _, gradient = state
        half = momentum - step / 2 * gradient
        z = z + step * half
        potential, gradient = frame.potential(target.objective, z)[:2]
        return IntegratorState(z, half - step / 2 * gradient, potential, gradient)

    known = point.potential < _UNKNOWN
    return build_tree(
        leapfrog,
        lambda _, momentum: (momentum**2).sum() / 2,
        IntegratorState(point.z, noise.momentum, point.potential, point.gradient),
        jnp.ones_like(point.z),
        step * known,
        jax.random.wrap_key_data(noise.seed, impl="threefry2x32"),
        max_tree_depth=(jnp.where(known, MAX_TREE_DEPTH, 1), MAX_TREE_DEPTH),
    )


@compiled
def run_block(
    target: Target,
    frame: Frame,
    point: Point,
    noise: Noise,
    step_size: Float[Array, ""],
    learning: Float[Array, " draw"],
    wanted_acceptance: Float[Array, ""],
) -> tuple[Point, dict[str, Array]]:
    """`BLOCK` transitions. Returns the last point, and `x` and the sampler's statistics for each.

    After each, the log step size moves by `learning` times the excess of acceptance.
    """

    def one_draw(carry: tuple[Point, Array], inputs: tuple[Noise, Array]) -> tuple[Any, Any]:
        (point, step), (noise, rate) = carry, inputs
        known, tree = point.potential < _UNKNOWN, _transition(target, frame, point, step, noise)
        z, potential = tree.z_proposal, tree.z_proposal_pe
        acceptance = tree.sum_accept_probs / tree.num_proposals
        of_frame, _, x, _ = frame.potential(lambda x: jnp.zeros(()), z)
        # A start that has no density is drawn in towards the mode.
        new = Point(jnp.where(potential < _UNKNOWN, z, z / 2), potential, tree.z_proposal_grad)
        return (new, step * jnp.exp(known * rate * (acceptance - wanted_acceptance))), {
            "z": new.z.astype(jnp.float32),
            "x": x,
            "lp": of_frame - potential,
            "energy": tree.z_proposal_energy,
            "diverging": tree.diverging,
            "acceptance_rate": acceptance,
            "n_steps": tree.num_proposals,
            "cut_short": ~tree.turning & ~tree.diverging,
            "step_size": step,
        }

    (point, _), draws = jax.lax.scan(one_draw, (point, step_size), (noise, learning))
    return point, draws
