"""Blocks of Hamiltonian Monte Carlo transitions in a whitened frame, as one compiled function.

In the frame the posterior is nearly a unit normal, whose paths are circles. Each step follows the
circle exactly, and corrects for the rest of the density (Casas et al. 2022). A path has a length
that was learnt in warm-up, or else it is ended by numpyro's No-U-Turn rule, which takes twice the
steps for the same move but suits any posterior.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc_util import IntegratorState, build_tree

from herring_jax.execution.compiling import compiled
from herring_jax.inference.sampling.frame import Frame
from herring_jax.inference.target import Target

BLOCK = 50
"""Draws in one call."""
MAX_TREE_DEPTH = 9
MOST_STEPS = 2**MAX_TREE_DEPTH - 1
QUARTER_TURN = np.pi / 2
"""The length of path that gives independent draws of a unit normal."""

_DIVERGENT = 1000.0
"""A path has diverged if its energy grows by this much, as in Stan and numpyro."""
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
    """For NUTS. The rest are for paths of a set length."""
    step_factor: Any
    """Some steps are short, so that a chain can get into a narrow place and out again."""
    length_rank: Any
    """From 0 to 1. Most paths are short, and a few long ones serve the slowest parameters."""
    allowed_error: Any
    """The path's end is accepted if its energy has grown by less."""

    @classmethod
    def draw(cls, random: np.random.Generator, frame: Frame) -> "Noise":
        """For one block of one chain."""
        momentum, size = np.zeros((BLOCK, len(frame.centre))), int(frame.spread.size)
        momentum[:, :size] = random.standard_normal((BLOCK, size))
        return cls(
            momentum,
            seed=random.integers(2**32, size=(BLOCK, 2), dtype=np.uint32),
            step_factor=1 - 0.7 * random.uniform(size=BLOCK) ** 8,
            length_rank=random.uniform(size=BLOCK),
            allowed_error=random.exponential(size=BLOCK),
        )


class Tuning(eqx.Module):
    """How paths are followed. Steps and lengths are in radians of the unit normal's circle."""

    step: Any
    length: Any
    """The mean length of a path. None leaves it to NUTS."""
    acceptance: Any
    """The rate to aim for."""
    learning: Any
    """After each draw, the log of the step moves by this times the excess of acceptance."""


Advance = Callable[[Array, IntegratorState], IntegratorState]
Transition = tuple[Point, dict[str, Array]]


def _kinetic(momentum: Array) -> Array:
    return (momentum**2).sum() / 2


def _of_set_length(
    advance: Advance, start: IntegratorState, step: Array, steps: Array, noise: Noise
) -> Transition:
    energy = start.potential_energy + _kinetic(start.r)

    def going(path: tuple[Array, IntegratorState]) -> Array:
        return (path[0] < steps) & (path[1].potential_energy < energy + _DIVERGENT) | (path[0] == 0)

    taken, end = jax.lax.while_loop(going, lambda p: (p[0] + 1, advance(step, p[1])), (0, start))
    error = end.potential_energy + _kinetic(end.r) - energy
    error = jnp.where(jnp.isfinite(error), error, jnp.inf)
    new = jax.tree.map(lambda *each: jnp.where(error < noise.allowed_error, *each), end, start)
    return Point(new.z, new.potential_energy, new.z_grad), {
        "energy": new.potential_energy + _kinetic(new.r),
        "diverging": error > _DIVERGENT,
        "acceptance_rate": jnp.exp(-jnp.maximum(error, 0.0)),
        "n_steps": taken,
        "cut_short": taken == MOST_STEPS,
    }


def _to_u_turn(
    advance: Advance, start: IntegratorState, step: Array, depth: Array, noise: Noise
) -> Transition:
    tree = build_tree(
        lambda step, _, state: advance(step, IntegratorState(*state)),
        lambda _, momentum: _kinetic(momentum),
        start,
        jnp.ones_like(start.z),
        step,
        jax.random.wrap_key_data(noise.seed, impl="threefry2x32"),
        max_delta_energy=_DIVERGENT,
        max_tree_depth=(depth, MAX_TREE_DEPTH),
    )
    return Point(tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad), {
        "energy": tree.z_proposal_energy,
        "diverging": tree.diverging,
        "acceptance_rate": tree.sum_accept_probs / tree.num_proposals,
        "n_steps": tree.num_proposals,
        "cut_short": ~tree.turning & ~tree.diverging,
    }


@compiled
def run_block(
    target: Target, frame: Frame, point: Point, noise: Noise, tuning: Tuning
) -> Transition:
    """`BLOCK` transitions. Returns the last point, and `x` and the statistics of each."""

    def advance(step: Array, state: IntegratorState) -> IntegratorState:
        momentum = state.r - step / 2 * (state.z_grad - state.z)
        cos, sin = jnp.cos(step), jnp.sin(step)
        z, momentum = cos * state.z + sin * momentum, cos * momentum - sin * state.z
        potential, gradient = frame.potential(target.objective, z)[:2]
        return IntegratorState(z, momentum - step / 2 * (gradient - z), potential, gradient)

    def one_draw(carry: tuple[Point, Array], inputs: tuple[Noise, Array]) -> tuple[Any, Any]:
        (point, step), (noise, learning) = carry, inputs
        is_known = point.potential < _UNKNOWN
        start = IntegratorState(point.z, noise.momentum, point.potential, point.gradient)
        if tuning.length is None:
            depth = jnp.where(is_known, MAX_TREE_DEPTH, 1)
            new, found = _to_u_turn(advance, start, is_known * step, depth, noise)
        else:
            rank, extra = noise.length_rank, tuning.length - QUARTER_TURN
            length = QUARTER_TURN * (0.75 + rank / 2) + extra * 4 * rank**3
            own_step = step * noise.step_factor
            steps = jnp.ceil(length / own_step).clip(1, MOST_STEPS)
            own_step = is_known * jnp.minimum(own_step, length / steps)
            new, found = _of_set_length(advance, start, own_step, is_known * steps, noise)
        of_frame, _, x, _ = frame.potential(lambda x: jnp.zeros(()), new.z)
        found |= {"x": x, "lp": of_frame - new.potential, "step_size": step}
        found |= {"z": new.z.astype(jnp.float32), "gradient": new.gradient.astype(jnp.float32)}
        # A start that has no density is drawn in towards the mode.
        new = new._replace(z=jnp.where(new.potential < _UNKNOWN, new.z, new.z / 2))
        change = is_known * learning * (found["acceptance_rate"] - tuning.acceptance)
        return (new, jnp.minimum(step * jnp.exp(change), jnp.maximum(tuning.step, 1.0))), found

    (point, _), draws = jax.lax.scan(one_draw, (point, tuning.step), (noise, tuning.learning))
    return point, draws
