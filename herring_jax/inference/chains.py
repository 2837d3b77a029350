"""A set of NUTS chains on one problem: starting, tuning and extending them."""

from collections.abc import Callable
from concurrent.futures import Executor

import jax
import numpy as np
from scipy.special import ndtri

from herring_jax.execution.batching import map_batched, uses_vmap
from herring_jax.inference.geometry import Frame, stretch
from herring_jax.inference.nuts import BLOCK, Chain, run_block
from herring_jax.inference.target import Target

Draws = dict[str, np.ndarray]
"""Arrays that start with (chain, draw): `x`, `z` and the sampler's statistics."""

TARGETS = (0.85, 0.95, 0.99)
"""Acceptance rates to aim for: the first, and the next if there are divergences."""

_DISPERSION = 1.5
"""Chains start this many times wider than the normal approximation."""
_TUNING_BLOCKS = 2
_UNKNOWN_POTENTIAL = 1e30
"""A new chain claims this, so that its first move is accepted and no start need be evaluated."""


class Chains:
    def __init__(
        self,
        problem: Target,
        frame: Frame,
        count: int,
        random: np.random.Generator,
        pool: Executor,
        on_block: Callable[[], None],
    ) -> None:
        self._problem, self._frame = jax.device_put(problem), frame
        self._random, self._pool, self._on_block = random, pool, on_block
        self._level = 0
        self._chains: list[Chain] = []
        self._warm_up(_DISPERSION * random.standard_normal((count, len(frame.centre))))

    def draw(self, count: int, *, adapt: bool = False) -> Draws:
        """The next `count` draws of every chain, rounded up to whole blocks."""
        frame, target = jax.device_put(self._frame), np.array(TARGETS[self._level])
        blocks = []
        for _ in range(-(-count // BLOCK)):
            seeds = self._random.integers(2**32, size=(len(self._chains), 2), dtype=np.uint32)
            calls = [
                (self._problem, frame, chain, seed, np.array(adapt), target)
                for chain, seed in zip(self._chains, seeds, strict=True)
            ]
            if uses_vmap("auto"):
                results = list(map_batched(run_block, calls))
            else:
                results = list(self._pool.map(lambda c: jax.device_get(run_block(*c)), calls))
            self._chains = [chain for chain, _ in results]
            blocks.append({name: np.stack([r[1][name] for r in results]) for name in results[0][1]})
            self._on_block()
        return join(blocks)

    def retune(self, draws: Draws, *, diverging: bool) -> bool:
        """Learn what `draws` can teach. If true, the chains warmed up anew: discard the draws."""
        positions = np.stack([chain.z for chain in self._chains])
        stretched = stretch(self._frame, draws["z"].reshape(-1, positions.shape[1]))
        if stretched is not None:
            self._frame, positions = stretched[0], positions @ stretched[1].T
        careful = diverging and self._level + 1 < len(TARGETS)
        self._level += careful
        if stretched is None and not careful:
            return False
        self._warm_up(positions)
        return True

    def _warm_up(self, positions: np.ndarray) -> None:
        """numpyro finds a rough step size for each chain; then all share one, refined together."""
        self._chains = [
            Chain(z, np.array(_UNKNOWN_POTENTIAL), np.zeros_like(z), np.array(0.05))  # type: ignore[arg-type]
            for z in positions
        ]
        self.draw(BLOCK, adapt=True)
        step = np.median([chain.step_size for chain in self._chains])
        for _ in range(_TUNING_BLOCKS):
            self._use_step(step)
            accepted = np.median(self.draw(BLOCK)["acceptance_rate"].mean(axis=1))
            # In many dimensions, acceptance = 2 Φ(−c step²) (Beskos et al. 2013).
            ratio = ndtri(TARGETS[self._level] / 2) / ndtri(np.clip(accepted, 0.01, 0.9999) / 2)
            step *= np.clip(np.sqrt(ratio), 0.3, 2.0)
        self._use_step(step)

    def _use_step(self, step: float) -> None:
        self._chains = [chain._replace(step_size=np.array(step)) for chain in self._chains]  # type: ignore[arg-type]


def join(parts: list[Draws]) -> Draws:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def select(draws: Draws, which: slice) -> Draws:
    return {name: values[:, which] for name, values in draws.items()}
