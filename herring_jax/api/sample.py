"""`sample`: NUTS posteriors for stocks × models, run until they pass their checks."""

import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from herring_jax.api.fit import check_seed
from herring_jax.api.posterior_result import Posterior
from herring_jax.assessment import per_draw
from herring_jax.assessment import posterior_tree as groups
from herring_jax.assessment.fit_tasks import assess, assessing_preparations, plan
from herring_jax.assessment.posterior_estimates import posterior_estimates
from herring_jax.assessment.prior_draws import draw_prior
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.data.load import load
from herring_jax.errors import InputError
from herring_jax.execution.parallel_work import cores, in_threads, meanwhile, uses_vmap
from herring_jax.execution.progress import track
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.inference.sampling.arviz_statistics import load_arviz
from herring_jax.inference.sampling.chains import sampler_preparation
from herring_jax.inference.sampling.frame import Frame, frame_at
from herring_jax.inference.sampling.run import MAX_DRAWS, Effort, run_chains, statistics_group
from herring_jax.inference.sampling.verdict import Remedies
from herring_jax.inference.search import solve_from
from herring_jax.model import priors
from herring_jax.model.library import DEFAULT_MODELS, ModelLike, load_models

_PREDICTIVE_DRAWS = 400
_REMEDIES = Remedies(
    fixed_length="Leave out --draws, so that sampling goes on",
    longer="Raise --max-draws",
    divergences="Narrow the priors on fishing and selectivity, fix free standard deviations, "
    "raise a very small catch_sd, or use catch.exact = false.",
)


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

    A posterior that fails its checks is returned marked as such, with a `ConvergenceWarning`.

    Args:
        stocks: What `load` returns, or anything that it reads.
        model: A name, a TOML path or a `Model`; or a list of them.
        seed: The same seed gives the same draws.
        draws: Exactly this many for each chain. By default, sampling goes on until R-hat, ESS and
            divergences pass their checks, or until `max_draws` for each chain.
        progress: Report on stderr.
        chains: For each stock and model.
        max_draws: The most for each chain, when `draws` is not given.

    Returns:
        The draws, their checks, and the medians and intervals that a fit would have.
    """
    effort, seed = Effort(chains, draws, max_draws), check_seed(seed)
    tasks = plan(load(stocks), load_models(model))
    for task in tasks:
        check_proper(task)
    load_arviz()  # In this thread, since it sets the warning filters aside.
    with (
        track("Compiling and sampling", len(tasks), show=progress) as advance,
        ThreadPoolExecutor(cores()) as pool,
        meanwhile(_preparations(tasks)),
    ):

        def one(task: Task) -> tuple[Assessment, xr.DataTree]:
            label = f"{task.stock.name} {task.model.name}"
            result = _posterior_of(task, seed, effort, pool, lambda s: advance(f"{label}: {s}", 0))
            advance(f"{label}: done")
            return result

        assessments, trees = zip(*in_threads(one, tasks, stop=pool.shutdown), strict=True)
    posterior = Posterior(assessments, seed, trees=trees, _effort=asdict(effort))
    posterior._warn_if_unconverged("Their draws are not to be trusted")
    return posterior


def _preparations(tasks: list[Task]) -> Iterator[Callable[[], object]]:
    """What the first posteriors will need once their modes are found, in that order."""
    problems = [task.problem.for_sampling() for task in tasks[: cores()]]
    if not uses_vmap("auto"):
        yield from (sampler_preparation(problem, problem.start()) for problem in problems)
    for problem in problems:
        yield from per_draw.preparations(problem)
    yield from assessing_preparations(tasks[: cores()])


def check_proper(task: Task) -> None:
    """Refuse a model with a free parameter that has no prior."""
    parameters = task.problem.parameters
    for slot in parameters.slots:
        flat = parameters.is_free[slot.span] & (parameters.prior_b[slot.span] == 0)
        if slot.kind.may_be_flat and task.model.parameters[slot.name].bounds:
            continue
        if slot.prior == priors.WORKING_NORMAL and not slot.kind.process and flat.any():
            raise InputError(
                f"{task.model.source}: parameters.{slot.name} is free and has no prior, and a "
                "posterior needs one. Give it a prior, or fix it."
            )


def frame_at_mode(task: Task, fitted: Optimum) -> Frame:
    """The sampler's first frame. A posterior has Jacobians, and so a mode of its own."""
    problem = task.problem.for_sampling()
    start = fitted.x if np.isfinite(fitted.objective) else problem.start()
    return frame_at(problem, solve_from(problem, start, near=fitted))


def _posterior_of(
    task: Task, seed: int, effort: Effort, pool: Executor, report: Callable[[str], None]
) -> tuple[Assessment, xr.DataTree]:
    began = time.perf_counter()
    # The stream depends on the stock, not on its place in the list.
    random = np.random.default_rng([seed, zlib.crc32(task.stock.name.encode())])
    report("finding the mode")
    fitted, problem = solve_task(task, seed), task.problem.for_sampling()

    def describe(x: np.ndarray) -> tuple[xr.Dataset, Any]:
        computed = per_draw.for_each(per_draw.quantities, problem, x.reshape(-1, x.shape[2]))
        return groups.parameter_group(task, computed, len(x)), computed

    frame = frame_at_mode(task, fitted)
    sampled = run_chains(
        problem, frame, effort, random, pool, describe=describe, remedies=_REMEDIES, report=report
    )

    x, chains = sampled.draws["x"], effort.chains
    every = -(-x.shape[0] * x.shape[1] // _PREDICTIVE_DRAWS)
    predicted = per_draw.predict(problem, x[:, ::every].reshape(-1, x.shape[2]), random)
    prior = draw_prior(problem, _PREDICTIVE_DRAWS // 2, random)
    prior_computed = per_draw.for_each(per_draw.quantities, problem, prior)
    prior_predicted = per_draw.predict(problem, prior, random)
    tree = xr.DataTree.from_dict(
        {
            "posterior": sampled.group,
            "sample_stats": statistics_group(sampled.draws),
            "log_likelihood": groups.likelihood_group(
                task, sampled.computed["log_likelihood"], chains
            ),
            "observed_data": groups.observed_group(task),
            "posterior_predictive": groups.predictive_group(
                task, predicted["simulated"], chains, every
            ),
            "prior": groups.parameter_group(task, prior_computed, 1),
            "prior_predictive": groups.predictive_group(task, prior_predicted["simulated"], 1),
        }
    )

    at_mode = assess(task, fitted)
    estimates = posterior_estimates(task, at_mode.estimates, sampled.computed, predicted["details"])
    estimates = estimates.assign(sampled.verdict.figures | {"seconds": time.perf_counter() - began})
    # The draws are judged by their own checks; a mode that was not found is only a warning.
    of_mode = [
        replace(check, status="warn", message=f"At the mode: {check.message}")
        for check in at_mode.checks
        if check.status != "pass" and check.name != "draws"
    ]
    return Assessment(task.stock, task.model, estimates, (*sampled.verdict.checks, *of_mode)), tree
