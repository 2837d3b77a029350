"""Blocks of numpyro's NUTS transitions in a whitened frame, as one compiled function.

In the frame the posterior is nearly a unit normal, whose paths are circles. Each step follows the
circle exactly, and corrects for the rest of the density (Casas et al. 2022). It can therefore be
about twice as long as a leapfrog step, at the same cost.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc_util import IntegratorState, build_tree

from herring_jax.execution.compiler import compiled
from herring_jax.inference.sampling.frame import Frame
from herring_jax.inference.target import Target

BLOCK = 50
"""Draws in one call."""
MAX_TREE_DEPTH = 9
LONGEST_STEP = 0.8
"""In radians of the circle. A path turns back after π."""

_UNKNOWN = 1e30
"""The potential of a new chain, whose first transition only evaluates its start."""


class Point(NamedTuple):
    """Where a chain is. The potential is the negative log density of z."""

    z: Any
    potential: Any
    gradient: Any

    @classmethod
    def unevaluated(cls, z: np.ndarray) -> "Point":
        """The start of a chain."""
        return cls(z, np.array(_UNKNOWN), np.zeros_like(z))


class Noise(NamedTuple):
    """The random numbers of each transition in a block."""

    momentum: Any
    seed: Any
    step_factor: Any
    """Some steps are short, so that a chain can get into a narrow place and out again."""

    @classmethod
    def draw(cls, random: np.random.Generator, frame: Frame) -> "Noise":
        """For one block of one chain."""
        momentum, size = np.zeros((BLOCK, len(frame.centre))), int(frame.spread.size)
        momentum[:, :size] = random.standard_normal((BLOCK, size))
        seed = random.integers(2**32, size=(BLOCK, 2), dtype=np.uint32)
        return cls(momentum, seed, 1 - 0.6 * random.uniform(size=BLOCK) ** 12)


class Tuning(NamedTuple):
    """The step size, and how it adapts."""

    step: Any
    acceptance: Any
    """The rate to aim for."""
    learning: Any
    """After each draw, the log of the step moves by this times the excess of acceptance."""


def _transition(target: Target, frame: Frame, point: Point, step: Array, noise: Noise) -> Any:
    """numpyro's tree of one transition. The frame makes the mass matrix the identity."""

    def advance(step: Array, _: Array, state: Any) -> IntegratorState:
        z, momentum, _, gradient = state
        momentum -= step / 2 * (gradient - z)
        cos, sin = jnp.cos(step), jnp.sin(step)
        z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
        potential, gradient = frame.potential(target.objective, z)[:2]
        return IntegratorState(z, momentum - step / 2 * (gradient - z), potential, gradient)

    is_known = point.potential < _UNKNOWN
    return build_tree(
        advance,
        lambda _, momentum: (momentum**2).sum() / 2,
        IntegratorState(point.z, noise.momentum, point.potential, point.gradient),
        jnp.ones_like(point.z),
        is_known * step * noise.step_factor,
        jax.random.wrap_key_data(noise.seed, impl="threefry2x32"),
        max_tree_depth=(jnp.where(is_known, MAX_TREE_DEPTH, 1), MAX_TREE_DEPTH),
    )


@compiled
def run_block(
    target: Target, frame: Frame, point: Point, noise: Noise, tuning: Tuning
) -> tuple[Point, dict[str, Array]]:
    """`BLOCK` transitions. Returns the last point, and `x` and the statistics of each."""

    def one_draw(carry: tuple[Point, Array], inputs: tuple[Noise, Array]) -> tuple[Any, Any]:
        (point, step), (noise, learning) = carry, inputs
        tree = _transition(target, frame, point, step, noise)
        z, potential = tree.z_proposal, tree.z_proposal_pe
        acceptance = tree.sum_accept_probs / tree.num_proposals
        of_frame, _, x, _ = frame.potential(lambda x: jnp.zeros(()), z)
        # A start that has no density is drawn in towards the mode.
        new = Point(jnp.where(potential < _UNKNOWN, z, z / 2), potential, tree.z_proposal_grad)
        change = (point.potential < _UNKNOWN) * learning * (acceptance - tuning.acceptance)
        return (new, jnp.minimum(step * jnp.exp(change), LONGEST_STEP)), {
            "z": z.astype(jnp.float32),
            "gradient": new.gradient.astype(jnp.float32),
            "x": x,
            "lp": of_frame - potential,
            "energy": tree.z_proposal_energy,
            "diverging": tree.diverging,
            "acceptance_rate": acceptance,
            "n_steps": tree.num_proposals,
            "cut_short": ~tree.turning & ~tree.diverging,
            "step_size": step,
        }

    (point, _), draws = jax.lax.scan(one_draw, (point, tuning.step), (noise, tuning.learning))
    return point, draws
