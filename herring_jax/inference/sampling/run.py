"""Running chains until their draws pass the checks."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from herring_jax import units
from herring_jax.inference.sampling.chains import Chains, Draws, join, select
from herring_jax.inference.sampling.frame import Frame
from herring_jax.inference.sampling.verdict import (
    Remedies,
    Verdict,
    judge,
    plainly_too_few,
    too_many_divergences,
)
from herring_jax.inference.target import Target

MAX_DRAWS = 16_000
SAMPLE = ("chain", "draw")

_STATISTICS = ("lp", "energy", "diverging", "acceptance_rate", "n_steps", "step_size")
_PILOT = 400
_FIRST_CHECK = 1_000
_MOST_KEPT = 2_000
"""For each chain. Longer chains are thinned, and R-hat and ESS are those of the draws kept."""
_MOST_RETUNES = 4


@dataclass(frozen=True)
class Effort:
    """How much to sample. Counts are for each chain; `draws` of None goes on until checks pass."""

    chains: int = 4
    draws: int | None = None
    max_draws: int = MAX_DRAWS

    def __post_init__(self) -> None:
        units.Count(1, 64).read(self.chains, "chains")
        units.Count(8, 1_000_000).read(self.max_draws, "max_draws")
        if self.draws is not None:
            units.Count(8, 100_000).read(self.draws, "draws")


class Sampled(NamedTuple):
    """The draws that were kept, the two results of `describe` for them, and their checks."""

    draws: Draws
    group: xr.Dataset
    computed: Any
    verdict: Verdict


def run_chains(
    target: Target,
    frame: Frame,
    effort: Effort,
    random: np.random.Generator,
    pool: Executor,
    *,
    describe: Callable[[np.ndarray], tuple[xr.Dataset, Any]],
    remedies: Remedies,
    report: Callable[[str], None] = lambda note: None,
) -> Sampled:
    """Warm up, then draw until the checks pass or the effort is spent.

    `describe` takes coordinates (chain, draw, parameter). It returns the labelled quantities that
    are to be checked, and anything else that its caller wants back.
    """
    state = "warming up"
    chains = Chains(target, frame, effort.chains, random, pool, lambda: report(state))

    def examine() -> Sampled:
        group, computed = describe(kept["x"])
        fixed_length = effort.draws is not None
        verdict = judge(group, **troubles, fixed_length=fixed_length, remedies=remedies)
        return Sampled(kept, group, computed, verdict)

    limit = effort.draws or effort.max_draws
    kept: Draws = {}
    troubles: Draws = {}
    made, every, retunes = 0, 1, 0
    while True:
        goal = _PILOT if not made else effort.draws or max(_FIRST_CHECK, 3 * made // 2)
        goal = min(goal, limit)
        state = f"drawing to {goal:,} in each chain"
        more = select(chains.draw(goal - made), slice(0, goal - made))
        # Troubles are counted on every draw, so that thinning hides none.
        new = {name: more[name] for name in ("diverging", "cut_short")}
        more = select(more, slice(-made % every, None, every))
        kept, troubles = (join([kept, more]), join([troubles, new])) if made else (more, new)
        made = goal
        if effort.draws is None and kept["x"].shape[1] > _MOST_KEPT:
            kept, every = select(kept, slice(None, None, 2)), 2 * every

        if made == limit:
            return examine()
        diverging = too_many_divergences(troubles["diverging"])
        if made > _PILOT and not diverging and not plainly_too_few(kept["x"][..., target.is_free]):
            report("checking")
            sampled = examine()
            if sampled.verdict.passed:
                return sampled
        state = "warming up again"
        if retunes < _MOST_RETUNES and chains.retune(kept, diverging=diverging):
            made, every, retunes = 0, 1, retunes + 1


def statistics_group(draws: Draws) -> xr.Dataset:
    """The group that arviz calls `sample_stats`."""
    variables = {name: (SAMPLE, draws[name]) for name in _STATISTICS}
    variables["tree_depth"] = (SAMPLE, np.ceil(np.log2(draws["n_steps"] + 1)).astype(int))
    return xr.Dataset(variables, dict(zip(SAMPLE, map(np.arange, draws["lp"].shape), strict=True)))
