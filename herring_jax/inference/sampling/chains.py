"""A set of NUTS chains on one target: starting, tuning and extending them."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from herring_jax.execution.algebra import plain_algebra
from herring_jax.execution.batching import map_batched, uses_vmap
from herring_jax.execution.compiling import preparation
from herring_jax.inference.sampling.frame import Frame, stretch, whiten
from herring_jax.inference.sampling.nuts import BLOCK, Noise, Point, run_block
from herring_jax.inference.target import Target

Draws = dict[str, np.ndarray]
"""Arrays that start with (chain, draw): `x`, `z` and the sampler's statistics."""

TARGETS = (0.85, 0.95, 0.99)
"""Acceptance rates to aim for: the first, and the next if there are divergences."""

_DISPERSION = 1.5
"""Chains start this many times wider than the normal approximation."""
_TUNING_BLOCKS = 2
_FIRST_STEP = 0.5
"""In one dimension. Steps must shrink with the fourth root of their number."""
_LEARNING = 2.0 / np.sqrt(1 + np.arange(BLOCK))


def sampler_preparation(target: Target, start: np.ndarray) -> Callable[[], object]:
    """The job of compiling the sampler, which needs the shapes of a frame but not the mode."""
    frame, step = whiten(target, start, np.eye(len(start))), np.array(0.0)
    noise = Noise.draw(np.random.default_rng(0), frame)
    return preparation(
        run_block, target, frame, Point.unevaluated(start), noise, step, _LEARNING, step
    )


class Chains:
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
        self._randoms, self._pool, self._on_block = random.spawn(count), pool, on_block
        self._level = 0
        self._points: list[Point] = []
        self._step = 0.0
        self._warm_up(_DISPERSION * np.stack([self._noise(c).momentum[0] for c in range(count)]))

    def _noise(self, chain: int) -> Noise:
        return Noise.draw(self._randoms[chain], self._frame)

    def draw(self, count: int, *, adapt: bool = False) -> Draws:
        """The next `count` draws of every chain, rounded up to whole blocks."""
        frame, wanted = jax.device_put(self._frame), -(-count // BLOCK)
        settings = np.array(self._step), adapt * _LEARNING, np.array(TARGETS[self._level])
        blocks: list[list[Draws]] = [[] for _ in self._points]

        def arguments(chain: int) -> tuple[Any, ...]:
            return self._target, frame, self._points[chain], self._noise(chain), *settings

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
        """Learn what `draws` can teach. If true, the chains warmed up anew: discard the draws."""
        positions = np.stack([point.z for point in self._points])
        with plain_algebra():
            stretched = stretch(self._frame, draws["z"].reshape(-1, positions.shape[1]))
        if stretched is not None:
            self._frame, positions = stretched[0], stretched[1](positions)
        careful = diverging and self._level + 1 < len(TARGETS)
        self._level += careful
        if stretched is None and not careful:
            return False
        self._warm_up(positions)
        return True

    def _warm_up(self, positions: np.ndarray) -> None:
        """Each chain finds a rough step size; then all share one, refined together."""
        self._points = [Point.unevaluated(z) for z in positions]
        self._step = _FIRST_STEP / float(self._frame.spread.size) ** 0.25
        self._step = float(np.median(self.draw(BLOCK, adapt=True)["step_size"][:, -10:]))
        quantile = NormalDist().inv_cdf
        for _ in range(_TUNING_BLOCKS):
            accepted = np.median(self.draw(BLOCK)["acceptance_rate"].mean(axis=1))
            # In many dimensions, acceptance = 2 Φ(−c step²) (Beskos et al. 2013).
            ratio = quantile(TARGETS[self._level] / 2) / quantile(accepted.clip(0.01, 0.9999) / 2)
            self._step *= float(np.clip(np.sqrt(ratio), 0.3, 2.0))


def join(parts: list[Draws]) -> Draws:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def select(draws: Draws, which: slice) -> Draws:
    return {name: values[:, which] for name, values in draws.items()}
