"""A set of NUTS chains on one target: starting, tuning and extending them."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from herring_jax.execution.algebra import plain_algebra
from herring_jax.execution.compiler import preparation
from herring_jax.execution.parallel_work import map_batched, uses_vmap
from herring_jax.inference.sampling.frame import Frame, fitted_to, whiten
from herring_jax.inference.sampling.nuts import (
    BLOCK,
    LONGEST_STEP,
    Noise,
    Point,
    Tuning,
    run_block,
)
from herring_jax.inference.target import Target

Draws = dict[str, np.ndarray]
"""Arrays that start with (chain, draw): `x`, `z`, its `gradient`, and the sampler's statistics."""

_ACCEPTANCES = (0.9, 0.96, 0.99)
"""Rates to aim for: the first, and the next if there are divergences."""
_ROUGH_ACCEPTANCE = 0.8
"""While the frame is being learnt, longer steps save more than they lose."""
_DISPERSION = 1.5
"""Chains start this many times wider than the normal approximation."""
_FIRST_STEP = 0.25
_SLOW_CORRELATION = 0.85
"""Between successive draws of the slowest parameter."""
_LESSONS, _LESSON_DRAWS = 2, 100
_LEARNING = 2.0 / np.sqrt(1 + np.arange(BLOCK))


def sampler_preparation(target: Target, start: np.ndarray) -> Callable[[], object]:
    """The job of compiling the sampler, which needs the shapes of a frame but not the mode."""
    frame = whiten(target, start, np.eye(len(start)))
    noise, tuning = Noise.draw(np.random.default_rng(0), frame), Tuning(1.0, 1.0, _LEARNING)
    return preparation(run_block, target, frame, Point.unevaluated(start), noise, tuning)


class Chains:
    """Chains that share a frame and a step size. They warm up when made.

    Args:
        target: The density to sample.
        frame: The first frame, which warm-up improves.
        count: The number of chains.
        random: Each chain takes a stream of its own from it.
        pool: The threads that run the chains.
        on_block: Called as the chains advance.
    """

    def __init__(
        self,
        target: Target,
        frame: Frame,
        count: int,
        random: np.random.Generator,
        pool: Executor,
        on_block: Callable[[], None],
    ) -> None:
        self._target, self._frame = jax.device_put(target), frame
        self._is_free = np.asarray(target.is_free)
        self._randoms, self._pool, self._on_block = random.spawn(count), pool, on_block
        self._acceptance, self._step = _ROUGH_ACCEPTANCE, _FIRST_STEP
        starts = [_DISPERSION * self._noise(chain).momentum[0] for chain in range(count)]
        self._points = [Point.unevaluated(z) for z in starts]
        self._find_step()
        for _ in range(_LESSONS):
            draws = self.draw(_LESSON_DRAWS)
            self._correct_step(draws)
            self._learn(draws)
        self._acceptance = _ACCEPTANCES[0]
        self._correct_step(self.draw(BLOCK))

    def _noise(self, chain: int) -> Noise:
        return Noise.draw(self._randoms[chain], self._frame)

    def draw(self, count: int, *, adapt: bool = False) -> Draws:
        """The next `count` draws of every chain, rounded up to whole blocks."""
        frame, wanted = jax.device_put(self._frame), -(-count // BLOCK)
        tuning = Tuning(self._step, self._acceptance, adapt * _LEARNING)
        blocks: list[list[Draws]] = [[] for _ in self._points]

        def arguments(chain: int) -> tuple[Any, ...]:
            return self._target, frame, self._points[chain], self._noise(chain), tuning

        def run(chain: int) -> int:
            self._points[chain], block = jax.device_get(run_block(*arguments(chain)))
            blocks[chain].append(block)
            return chain

        if uses_vmap("auto"):
            for _ in range(wanted):
                calls = [arguments(chain) for chain in range(len(blocks))]
                for chain, (point, block) in enumerate(map_batched(run_block, calls)):
                    self._points[chain] = point
                    blocks[chain].append(block)  # type: ignore[arg-type]
                self._on_block()
        else:
            # No chain waits for another: a free core takes the next block of whichever is ready.
            running = {self._pool.submit(run, chain) for chain in range(len(blocks))}
            while running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                chains = [future.result() for future in done]
                running |= {self._pool.submit(run, c) for c in chains if len(blocks[c]) < wanted}
                self._on_block()
        return {
            name: np.stack([np.concatenate([block[name] for block in chain]) for chain in blocks])
            for name in blocks[0][0]
        }

    def retune(self, draws: Draws, *, diverging: bool) -> bool:
        """Warm up again if `draws` diverged or mixed slowly. If true, they must be discarded."""
        higher = [each for each in _ACCEPTANCES if diverging and each > self._acceptance]
        if not (higher or self._slowest(draws) > _SLOW_CORRELATION):
            return False
        self._acceptance = min(higher, default=self._acceptance)
        self._learn(draws)
        self._find_step()
        for _ in range(2):
            self._correct_step(self.draw(BLOCK))
        return True

    def _slowest(self, draws: Draws) -> float:
        """The highest correlation between successive draws of any parameter."""
        x = draws["x"][..., self._is_free]
        with plain_algebra():
            correlations = 1 - (np.diff(x, axis=1) ** 2).mean((0, 1)) / (2 * x.var((0, 1)))
        return float(np.nan_to_num(correlations, nan=1.0).max())

    def _learn(self, draws: Draws) -> None:
        """Fit the frame to the draws."""
        self._frame, carry = fitted_to(
            self._frame, np.concatenate(draws["z"]), np.concatenate(draws["gradient"])
        )
        self._points = [Point.unevaluated(carry(point.z)) for point in self._points]

    def _find_step(self) -> None:
        """Each chain finds a rough step size, and then all share one."""
        self._step = float(np.median(self.draw(BLOCK, adapt=True)["step_size"][:, -10:]))

    def _correct_step(self, draws: Draws) -> None:
        """In many dimensions, acceptance = 2 Φ(−c step²) (Beskos et al. 2013)."""
        quantile = NormalDist().inv_cdf
        accepted = np.median(draws["acceptance_rate"].mean(axis=1)).clip(0.01, 0.9999)
        ratio = quantile(self._acceptance / 2) / quantile(accepted / 2)
        self._step = min(self._step * float(np.clip(np.sqrt(ratio), 0.3, 1.3)), LONGEST_STEP)


def join(parts: list[Draws]) -> Draws:
    """Stretches of the same chains, end to end."""
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def select(draws: Draws, which: slice) -> Draws:
    """The same draws of every chain."""
    return {name: values[:, which] for name, values in draws.items()}
