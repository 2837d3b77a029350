"""`diagnose`: fit, then run every refit that was asked for over the cores."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import pandas as pd

from herring_jax import units
from herring_jax.advice.harvest_table import AdviceOptions
from herring_jax.api.diagnosis_result import Diagnosis
from herring_jax.api.fit_result import Fit
from herring_jax.assessment.fit_tasks import assess, plan
from herring_jax.assessment.solve import Task, solve_all
from herring_jax.assessment.tables import titled
from herring_jax.data.load import TableSource, load
from herring_jax.data.loads import Loads, read_loads
from herring_jax.diagnostics import hindcast, jitter, resampling, retrospective
from herring_jax.diagnostics import profiles as profiling
from herring_jax.diagnostics.findings import findings
from herring_jax.diagnostics.profile_targets import Profiles, Target, find_targets
from herring_jax.diagnostics.refits import Base, Job, Tables
from herring_jax.errors import InputError
from herring_jax.execution.parallel_work import in_threads
from herring_jax.execution.progress import track
from herring_jax.files.faults import warn
from herring_jax.model.library import DEFAULT_MODELS, ModelLike, load_models

_MOST_REFITS = 10_000
_FEWEST_YEARS = 5
"""A peel keeps at least this many years."""


def diagnose(
    stocks: Any,
    model: ModelLike | Iterable[ModelLike] | None = None,
    *,
    peels: int = 10,
    hindcasts: int = 10,
    jitters: int = 20,
    jitter_sd: float = 0.5,
    profiles: Profiles = ("natural_mortality", "current_biomass"),
    bootstraps: int = 20,
    loads: TableSource | None = None,
    self_tests: int = 20,
    seed: int = 0,
    progress: bool = False,
) -> Diagnosis:
    """Fit each stock and model, and test the fit. A count of zero leaves that part out.

    Args:
        stocks: What `load` returns, anything that it reads, or a `Fit`.
        model: As for `fit`. A `Fit` brings its own.
        peels: Refits without the last 1, 2, … years.
        hindcasts: Recent years whose index and mean ages are predicted from the years before.
        jitters: Refits from shaken starts.
        jitter_sd: The size of the shake on each parameter's working scale, mostly the log.
        profiles: Names of parameters, `current_biomass` or `forecast_biomass`; or a mapping from
            each name to its values.
        bootstraps: Refits to resampled data.
        loads: A table of `stock, year, fleet` and fish at each age, with a row for each load that
            was sampled. The bootstrap then draws loads, and fish within them.
        self_tests: Refits to data simulated from the fit.
        seed: Of all random numbers.
        progress: Report on stderr while compiling and fitting.

    Returns:
        The fits, with a table for each test.
    """
    counts = {
        "peels": peels,
        "hindcasts": hindcasts,
        "jitters": jitters,
        "bootstraps": bootstraps,
        "self_tests": self_tests,
    }
    _check(counts, jitter_sd, seed)
    settings: dict[str, Any] = {name: int(count) for name, count in counts.items()}
    settings["jitter_sd"], seed = float(jitter_sd), int(seed)
    tasks = _tasks(stocks, model)
    targets = find_targets(tasks, profiles or ())
    settings["profiles"] = {each.name: each.values for own in targets for each in own}
    counted = None if loads is None else read_loads(loads)
    sampled = [None if counted is None else Loads.of(task.stock, counted) for task in tasks]
    if loads is not None:
        settings["samples_with_loads"] = {e.stock.name: len(e.counts) for e in sampled if e}

    bases = []
    with track("Compiling and fitting", len(tasks), show=progress) as advance:
        for task, optimum in zip(tasks, solve_all(tasks, seed=seed), strict=True):
            bases.append(Base.build(task, optimum, assess(task, optimum), seed))
            advance(bases[-1].assessment.label)
    jobs = [_jobs(*each, settings) for each in zip(bases, targets, sampled, strict=True)]
    found = _run(jobs, progress)

    assessments, refits = [], dict[str, list[pd.DataFrame]]()
    for base, tables in zip(bases, found, strict=True):
        own = base.assessment
        assessments.append(replace(own, checks=(*own.checks, *findings(own, tables))))
        for name, rows in tables.items():
            refits.setdefault(name, []).append(titled(own, rows))
    options = stocks.options if isinstance(stocks, Fit) else AdviceOptions()
    result = Diagnosis(tuple(assessments), seed, options, _joined(refits), settings)
    result._warn_if_unconverged("Their estimates are not to be trusted")
    return result


def _check(counts: dict[str, int], jitter_sd: float, seed: int) -> None:
    for name, count in counts.items():
        units.Count(0, _MOST_REFITS).read(count, name)
    units.Measure("a number above 0 and up to 5", (1e-300, 5)).read(jitter_sd, "jitter_sd")
    units.SEED.read(seed, "The seed")


def _tasks(stocks: Any, model: ModelLike | Iterable[ModelLike] | None) -> list[Task]:
    if not isinstance(stocks, Fit):
        return plan(load(stocks), load_models(DEFAULT_MODELS if model is None else model))
    if model is not None:
        raise InputError("A Fit is diagnosed with its own models. Give stocks to use another.")
    n_years = max(len(each.stock.years) for each in stocks)
    return [Task.of(each, n_years) for each in stocks]


def _jobs(
    base: Base, targets: list[Target], loads: Loads | None, settings: dict[str, Any]
) -> list[Job]:
    stock = base.task.stock
    most = max(len(stock.years) - _FEWEST_YEARS, 0)
    if max(settings["peels"], settings["hindcasts"]) > most:
        warn(
            f"{stock.name} has {len(stock.years)} years and a refit keeps at least "
            f"{_FEWEST_YEARS}, so peels and hindcasts stop at {most}."
        )
    jobs = [
        *retrospective.jobs(base, min(settings["peels"], most)),
        *hindcast.jobs(base, min(settings["hindcasts"], most)),
        *jitter.jobs(base, settings["jitters"], settings["jitter_sd"]),
    ]
    if not base.fit.converged:
        return jobs
    draw: resampling.Draw = resampling.resampled
    if loads and loads.counts:
        draw = partial(resampling.two_stage, base.task.model, loads)
    return [
        *profiling.jobs(base, targets),
        *jobs,
        *resampling.jobs(base, "bootstrap", draw, settings["bootstraps"]),
        *resampling.jobs(base, "self_test", resampling.simulated, settings["self_tests"]),
    ]


def _run(jobs: Sequence[list[Job]], progress: bool) -> list[Tables]:
    """Each base's tables. The bases take turns, so that their models compile side by side."""
    queue = [(owner, job) for turn in zip_longest(*jobs) for owner, job in enumerate(turn) if job]
    found: list[dict[str, list[pd.DataFrame]]] = [{} for _ in jobs]
    with track("Refitting", len(queue), show=progress and bool(queue)) as advance:
        for owner, tables in in_threads(lambda entry: (entry[0], entry[1]()), queue):
            for name, rows in tables.items():
                found[owner].setdefault(name, []).append(rows)
            advance()
    return [_joined(own) for own in found]


def _joined(parts: dict[str, list[pd.DataFrame]]) -> Tables:
    return {name: pd.concat(rows, ignore_index=True) for name, rows in parts.items()}
