"""Blocks of transitions of the No-U-Turn sampler, as one compiled function.

This is NUTS (Hoffman & Gelman 2014) with multinomial draws from the trajectory (Betancourt 2017),
built without recursion (Phan et al. 2019). The frame makes the mass matrix the identity, and the
random numbers are drawn beforehand. That leaves little to do between gradients, whereas numpyro's
general version spent longer on its tree than on a herring model's gradient.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import export
from jaxtyping import Array, Float

from herring_jax.execution.compiling import compiled
from herring_jax.inference.geometry import Frame
from herring_jax.inference.target import Target

BLOCK = 50
MAX_TREE_DEPTH = 9

_DIVERGENT = 1000.0
"""A trajectory has diverged once its energy has risen by this much."""
_UNKNOWN = 1e30
"""The potential of a new chain, whose first transition only evaluates its start."""
_SPANS = 2 ** np.arange(1, MAX_TREE_DEPTH)
"""The sizes of the subtrees that may turn back on themselves."""
_Tree = TypeVar("_Tree")


class Point(NamedTuple):
    z: Any
    potential: Any
    gradient: Any
    x: Any
    objective: Any

    @classmethod
    def unevaluated(cls, z: np.ndarray) -> "Point":
        return cls(z, np.array(_UNKNOWN), np.zeros_like(z), np.zeros_like(z), np.array(np.nan))


export.register_namedtuple_serialization(Point, serialized_name="herring_jax.Point")


class Noise(NamedTuple):
    """The random numbers of each transition in a block."""

    momentum: Any
    by_doubling: Any
    """Uniform: one row to choose the direction, and one to choose between old tree and new."""
    by_step: Any

    @classmethod
    def draw(cls, random: np.random.Generator, frame: Frame) -> "Noise":
        momentum, size = np.zeros((BLOCK, len(frame.centre))), int(frame.spread.size)
        momentum[:, :size] = random.standard_normal((BLOCK, size))
        shapes = (BLOCK, 2, MAX_TREE_DEPTH), (BLOCK, 2**MAX_TREE_DEPTH)
        return cls(momentum, *map(random.random, shapes))


class _End(NamedTuple):
    """An end of the trajectory, with its momentum pointing outwards."""

    z: Array
    momentum: Array
    gradient: Array


class _Path(NamedTuple):
    """A stretch of trajectory."""

    front: _End
    chosen: Point
    energy: Array
    log_weight: Array
    steps: Array
    """Since the transition began, as is `accepted`."""
    accepted: Array
    turned: Array
    diverged: Array


def _choose(condition: Array, yes: _Tree, no: _Tree) -> _Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _extend(
    evaluate: Callable[[Array], Point], old: _Path, step: Array, start_energy: Array, luck: Array
) -> _Path:
    """A stretch as long as all of `old`, from its front; or until it turns or diverges."""

    def going(carry: tuple[_Path, Array]) -> Array:
        return (carry[0].steps <= 2 * old.steps) & ~carry[0].turned & ~carry[0].diverged

    def leap(carry: tuple[_Path, Array]) -> tuple[_Path, Array]:
        path, firsts = carry
        half = path.front.momentum - step / 2 * path.front.gradient
        point = evaluate(path.front.z + step * half)
        momentum = half - step / 2 * point.gradient
        energy = point.potential + (momentum**2).sum() / 2
        gain = jnp.where(jnp.isfinite(energy), start_energy - energy, -jnp.inf)
        log_weight = jnp.logaddexp(path.log_weight, gain)
        take = luck[path.steps] < jnp.exp(gain - log_weight)

        # `firsts` has z and the momentum at the first point of the open subtree of each span.
        place = (path.steps - old.steps) % _SPANS
        firsts = jnp.where((place == 0)[:, None], jnp.stack([point.z, momentum])[:, None], firsts)
        across = point.z - firsts[0]
        back = (across @ momentum <= 0) | (jnp.einsum("sp,sp->s", across, firsts[1]) <= 0)
        return _Path(
            _End(point.z, momentum, point.gradient),
            *_choose(take, (point, energy), (path.chosen, path.energy)),
            log_weight,
            path.steps + 1,
            path.accepted + jnp.exp(jnp.minimum(gain, 0.0)),
            (back & (place == _SPANS - 1)).any(),
            gain < -_DIVERGENT,
        ), firsts

    empty = old._replace(log_weight=jnp.full((), -jnp.inf))
    firsts = jnp.zeros((2, len(_SPANS), len(old.front.z)))
    return jax.lax.while_loop(going, leap, (empty, firsts))[0]


def _transition(
    evaluate: Callable[[Array], Point], point: Point, step: Array, noise: Noise
) -> _Path:
    energy = point.potential + (noise.momentum**2).sum() / 2

    def going(carry: tuple[_Path, _End, Array]) -> Array:
        return (carry[2] < MAX_TREE_DEPTH) & ~carry[0].turned & ~carry[0].diverged

    def double(carry: tuple[_Path, _End, Array]) -> tuple[_Path, _End, Array]:
        old, rear, depth = carry
        turn, luck = noise.by_doubling[:, depth]
        front, rear = _choose(turn < 0.5, (old.front, rear), (rear, old.front))
        new = _extend(evaluate, old._replace(front=front), step, energy, noise.by_step)
        take = ~new.turned & ~new.diverged & (luck < jnp.exp(new.log_weight - old.log_weight))
        chosen, its_energy = _choose(take, (new.chosen, new.energy), (old.chosen, old.energy))
        across = new.front.z - rear.z
        back = (across @ new.front.momentum <= 0) | (across @ rear.momentum >= 0)
        log_weight = jnp.logaddexp(old.log_weight, new.log_weight)
        whole = new._replace(
            chosen=chosen, energy=its_energy, log_weight=log_weight, turned=new.turned | back
        )
        return whole, rear, depth + 1

    front, rear = (_End(point.z, sign * noise.momentum, point.gradient) for sign in (1, -1))
    zero, none, no = jnp.zeros(()), jnp.zeros((), int), jnp.array(False)
    first = _Path(front, point, energy, zero, none, zero, no, no)
    return jax.lax.while_loop(going, double, (first, rear, none))[0]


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

    def evaluate(z: Array) -> Point:
        return Point(z, *frame.potential(target.objective, z))

    def one_draw(carry: tuple[Point, Array], inputs: tuple[Noise, Array]) -> tuple[Any, Any]:
        (point, step), (noise, rate) = carry, inputs
        known = point.potential < _UNKNOWN
        path = _transition(evaluate, point, step * known, noise)
        new, acceptance = path.chosen, path.accepted / path.steps
        # A start that has no density is drawn in towards the mode.
        new = new._replace(z=jnp.where(new.potential < _UNKNOWN, new.z, new.z / 2))
        return (new, step * jnp.exp(known * rate * (acceptance - wanted_acceptance))), {
            "z": new.z.astype(jnp.float32),
            "x": new.x,
            "lp": -new.objective,
            "energy": path.energy,
            "diverging": path.diverged,
            "acceptance_rate": acceptance,
            "n_steps": path.steps,
            "cut_short": ~path.turned & ~path.diverged,
            "step_size": step,
        }

    (point, _), draws = jax.lax.scan(one_draw, (point, step_size), (noise, learning))
    return point, draws
