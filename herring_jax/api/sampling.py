"""`sample`: NUTS posteriors for stocks × models, run until they pass their checks."""

import time
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from herring_jax.api.fitting import check_seed
from herring_jax.api.posterior_result import Posterior
from herring_jax.assessment import per_draw
from herring_jax.assessment import posterior_tree as groups
from herring_jax.assessment.assessing import assess, plan
from herring_jax.assessment.posterior_estimates import posterior_estimates
from herring_jax.assessment.prior_draws import draw_prior
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.data.load import load
from herring_jax.errors import InputError
from herring_jax.execution.batching import cores, in_threads
from herring_jax.execution.progress import track
from herring_jax.inference.chains import Chains, Draws, join, select
from herring_jax.inference.geometry import Frame, whiten
from herring_jax.inference.optimise import Optimum, minimise
from herring_jax.inference.sampling_checks import (
    Verdict,
    judge,
    plainly_too_few,
    too_many_divergences,
)
from herring_jax.model import priors
from herring_jax.model.library import DEFAULT_MODELS, ModelLike, load_models

MAX_DRAWS = 16_000

_PILOT = 400
_FIRST_CHECK = 1_000
_MOST_KEPT = 2_000
"""For each chain. Longer chains are thinned, and the checks apply to the draws that are kept."""
_MOST_RETUNES = 4
_PREDICTIVE_DRAWS = 400


@dataclass(frozen=True)
class Effort:
    """How much to sample. Counts are for each chain; `draws` of None goes on until checks pass."""

    chains: int = 4
    draws: int | None = None
    max_draws: int = MAX_DRAWS

    def __post_init__(self) -> None:
        limits = {"chains": (1, 64), "draws": (8, 100_000), "max_draws": (8, 1_000_000)}
        for name, (least, most) in limits.items():
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, Integral) and least <= int(value) <= most
            ):
                raise InputError(
                    f"{name} is {value!r}. Give a whole number from {least} to {most:,}."
                )


class Sampled(NamedTuple):
    draws: Draws
    computed: dict[str, Any]
    """`draws.quantities` of each."""
    group: xr.Dataset
    verdict: Verdict


def sample(
    stocks: Any,
    model: ModelLike | Iterable[ModelLike] = DEFAULT_MODELS,
    *,
    seed: int = 0,
    chains: int = 4,
    draws: int | None = None,
    max_draws: int = MAX_DRAWS,
    progress: bool = False,
) -> Posterior:
    """Sample the posterior of one or several models for each stock.

    Args:
        stocks: What `load` returns, or anything that it reads.
        model: A name, a TOML path or a `Model`; or a list of them.
        seed: The same seed gives the same draws.
        draws: Exactly this many for each chain. By default, sampling goes on until R-hat, ESS and
            divergences pass their checks, or until `max_draws` for each chain.
        progress: Report on stderr.

    A posterior that fails its checks is returned marked as such, with a `ConvergenceWarning`.
    """
    effort, seed = Effort(chains, draws, max_draws), check_seed(seed)
    tasks = plan(load(stocks), load_models(model))
    for task in tasks:
        check_proper(task)
    with (
        track("Compiling and sampling", len(tasks), show=progress) as advance,
        ThreadPoolExecutor(cores()) as pool,
    ):

        def one(task: Task) -> tuple[Assessment, xr.DataTree]:
            label = f"{task.stock.name} {task.model.name}"
            result = _posterior_of(task, seed, effort, pool, lambda s: advance(f"{label}: {s}", 0))
            advance(f"{label}: done")
            return result

        assessments, trees = zip(*in_threads(one, tasks, stop=pool.shutdown), strict=True)
    posterior = Posterior(assessments, seed, trees=trees)
    posterior._warn_if_unconverged("Their draws are not to be trusted")
    return posterior


def check_proper(task: Task) -> None:
    """Refuse a model with a free parameter that has no prior."""
    parameters = task.problem.parameters
    for slot in parameters.slots:
        flat = parameters.is_free[slot.span] & (parameters.prior_b[slot.span] == 0)
        if slot.prior == priors.WORKING_NORMAL and not slot.kind.process and flat.any():
            raise InputError(
                f"{task.model.source}: parameters.{slot.name} is free and has no prior, and a "
                "posterior needs one. Give it a prior, or fix it."
            )


def frame_at_mode(task: Task, fitted: Optimum) -> Frame:
    """The sampler's first frame.

    Free process standard deviations are held at their fitted values to find the mode, since a
    joint mode would shrink them towards zero.
    """
    problem = task.problem.for_sampling()
    start = fitted.x if np.isfinite(fitted.objective) else problem.start()
    held = problem.is_outer
    problem = problem.holding(problem.is_outer, start)
    mode = jax.device_get(minimise(problem, np.where(held, 0.0, start)))
    if not np.isfinite(mode.hessian).all():
        return whiten(problem, start, np.eye(len(start)))
    # Given its n deviations, the log of a standard deviation has information 2 n.
    hessian = mode.hessian + np.diag(held * 2.0 * len(task.stock.years))
    return whiten(problem, np.where(held, start, mode.x), hessian)


def run_chains(
    task: Task,
    frame: Frame,
    effort: Effort,
    random: np.random.Generator,
    pool: Executor,
    report: Callable[[str], None] = lambda note: None,
) -> Sampled:
    """Warm up, then draw until the checks pass or the effort is spent."""
    problem, state = task.problem.for_sampling(), "warming up"
    chains = Chains(problem, frame, effort.chains, random, pool, lambda: report(state))

    def examine(kept: Draws) -> Sampled:
        x = kept["x"].reshape(-1, kept["x"].shape[2])
        computed = per_draw.for_each(per_draw.quantities, problem, x)
        group = groups.parameter_group(task, computed, effort.chains)
        verdict = judge(group, kept["diverging"], fixed_length=effort.draws is not None)
        return Sampled(kept, computed, group, verdict)

    limit = effort.draws or effort.max_draws
    kept: Draws = {}
    made, every, retunes = 0, 1, 0
    while True:
        goal = _PILOT if not made else effort.draws or max(_FIRST_CHECK, 3 * made // 2)
        goal = min(goal, limit)
        state = f"drawing to {goal:,} in each chain"
        more = select(chains.draw(goal - made), slice(0, goal - made))
        more = select(more, slice(-made % every, None, every))
        kept, made = join([kept, more]) if made else more, goal
        if effort.draws is None and kept["x"].shape[1] > _MOST_KEPT:
            kept, every = select(kept, slice(None, None, 2)), 2 * every

        if made == limit:
            return examine(kept)
        diverging = too_many_divergences(kept["diverging"])
        if made > _PILOT and not diverging and not plainly_too_few(kept["x"]):
            report("checking")
            if (sampled := examine(kept)).verdict.passed:
                return sampled
        state = "warming up again"
        if retunes < _MOST_RETUNES and chains.retune(kept, diverging=diverging):
            made, every, retunes = 0, 1, retunes + 1


def _posterior_of(
    task: Task, seed: int, effort: Effort, pool: Executor, report: Callable[[str], None]
) -> tuple[Assessment, xr.DataTree]:
    began = time.perf_counter()
    # The stream depends on the stock, not on its place in the list.
    random = np.random.default_rng([seed, zlib.crc32(task.stock.name.encode())])
    report("finding the mode")
    fitted = solve_task(task, seed)
    sampled = run_chains(task, frame_at_mode(task, fitted), effort, random, pool, report)

    def predict(x: np.ndarray) -> dict[str, Any]:
        seeds = random.integers(2**32, size=(len(x), 2), dtype=np.uint32)
        return per_draw.for_each(per_draw.predictions, task.problem.for_sampling(), x, seeds)

    x, chains = sampled.draws["x"], effort.chains
    every = -(-x.shape[0] * x.shape[1] // _PREDICTIVE_DRAWS)
    predicted = predict(x[:, ::every].reshape(-1, x.shape[2]))
    prior = draw_prior(task.problem.for_sampling(), _PREDICTIVE_DRAWS // 2, random)
    prior_computed = per_draw.for_each(per_draw.quantities, task.problem.for_sampling(), prior)
    tree = xr.DataTree.from_dict(
        {
            "posterior": sampled.group,
            "sample_stats": groups.statistics_group(sampled.draws),
            "log_likelihood": groups.likelihood_group(
                task, sampled.computed["log_likelihood"], chains
            ),
            "observed_data": groups.observed_group(task),
            "posterior_predictive": groups.predictive_group(
                task, predicted["simulated"], chains, every
            ),
            "prior": groups.parameter_group(task, prior_computed, 1),
            "prior_predictive": groups.predictive_group(task, predict(prior)["simulated"], 1),
        }
    )

    at_mode = assess(task, fitted)
    estimates = posterior_estimates(task, at_mode.estimates, sampled.computed, predicted["details"])
    estimates = estimates.assign(sampled.verdict.figures | {"seconds": time.perf_counter() - began})
    # The draws are judged by their own checks; a mode that was not found is only a warning.
    of_mode = [
        replace(check, status="warn", message=f"At the mode: {check.message}")
        for check in at_mode.checks
        if check.status != "pass"
    ]
    return Assessment(task.stock, task.model, estimates, (*sampled.verdict.checks, *of_mode)), tree
