"""`mse`: closed-loop tests of harvest rules, on operating models from saved posteriors."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from math import isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from herring_jax.advice import closed_loop
from herring_jax.advice import paths as draws
from herring_jax.advice.harvest_rules import Rule, Rules, Status, load_rules
from herring_jax.advice.harvest_table import cutoff_of
from herring_jax.advice.levels import LIMIT, LevelLike, upper_reference
from herring_jax.advice.reference_points import upper_by_stock
from herring_jax.advice.risk import MOST_YEARS, whole_number
from herring_jax.api.closed_loop_result import ClosedLoop
from herring_jax.api.selection import Member, members_of
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.same_equations import model_for_job
from herring_jax.errors import InputError
from herring_jax.execution.batching import in_threads
from herring_jax.execution.executor import Job, check_placement, run_jobs
from herring_jax.execution.progress import track
from herring_jax.model.library import ModelLike, load_model
from herring_jax.model.problem import Problem

if TYPE_CHECKING:
    from herring_jax.api.posterior_result import Posterior

WEIGHTED = "weighted"
"""The name of the operating model that mixes several."""

_REPLICATES_PER_JOB = {"refit": 5, "other": 100}


@dataclass(frozen=True, eq=False)
class _Operating:
    """One posterior's part of an operating model."""

    name: str
    assessment: Assessment
    replicates: range
    inputs: dict[str, Any]
    """For `closed_loop.simulate`, with the `points` of all replicates."""
    levels_t: dict[str, np.ndarray]
    """Reference points for each replicate."""
    upper_reference: str
    statuses: list[Status]
    """Next year, by each of a sample of posterior draws."""


def mse(
    posteriors: "Posterior | str | os.PathLike[str] | Iterable[Posterior | str | os.PathLike[str]]",
    rules: Rules | None = None,
    *,
    replicates: int = 100,
    years: int = 15,
    stocks: Iterable[str] | None = None,
    models: Iterable[str] | None = None,
    weights: Mapping[str, float] | None = None,
    estimation_model: ModelLike | None = None,
    quick: bool = False,
    forecast_sd: float = 0.3,
    forecast_correlation: float = 0.4,
    future: Literal["recent", "average"] = "recent",
    upper: LevelLike | Mapping[str, LevelLike] | None = None,
    seed: int | None = None,
    resume: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> ClosedLoop:
    """Test harvest rules by simulation, with a new assessment in every year.

    Args:
        posteriors: One or several, or their run folders. Each stock and model is an operating
            model, unless there are `weights`.
        rules: A TOML file, or a mapping from names to tables or to functions that turn a `Status`
            into tonnes. By default the cutoff rule at 20% and hockey sticks at 10% and 20%.
        replicates: Each has one posterior draw. All rules get the same random numbers.
        years: The length of each replicate.
        stocks: Only these.
        models: Only these operating models, by name.
        weights: By model name. Replicates are shared out by weight, as one operating model.
        estimation_model: The model to refit. By default, that of the replicate's own draw.
        quick: No refits. The forecast is the expected run with lognormal error; SB0 is known.
        forecast_sd: Of that error, on the log scale.
        forecast_correlation: Of that error, from one year to the next.
        future: Weights and M are the means of `recent` years, or the `average` of all years.
        upper: The upper stock reference, for all stocks or by stock.
        seed: By default, the first posterior's.
        resume: A folder that keeps finished replicates, so that a rerun does only the rest.
        workers: Local processes. By default, threads of this process use every core.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`.
        progress: Report on stderr.
    """
    replicates = whole_number(replicates, "The number of replicates", 100_000)
    years = whole_number(years, "The number of years", MOST_YEARS)
    _check_options(future, forecast_sd, forecast_correlation, seed)
    check_placement(workers, scheduler)
    if quick and estimation_model is not None:
        raise InputError("Quick mode refits no estimation model. Leave out one of the two.")
    chosen = load_rules(rules)
    assumed = None if estimation_model is None else load_model(estimation_model)
    members = members_of(posteriors, stocks, models)
    seed = int(members[0].posterior.seed if seed is None else seed)
    uppers = upper_by_stock(upper, [each.assessment.stock.name for each in members])
    error = [float(forecast_sd), float(forecast_correlation)] if quick else None

    operating = []
    for member, numbers in _share_out(members, weights, replicates):
        assessment, stock = member.assessment, member.assessment.stock
        cutoff_t = cutoff_of(assessment, member.posterior.options)[0]
        last_t = _last_catch_t(assessment)
        loop = closed_loop.Loop(years, seed, cutoff_t, last_t, future == "recent", error)
        if assumed is not None:
            Problem.build(stock, assumed)  # Refuses a model that does not suit the stock.
        name = WEIGHTED if weights else assessment.model.name
        operating.append(_prepare(name, member, numbers, loop, assumed, uppers.get(stock.name)))

    procedures = _procedures(operating, chosen)  # Also tries each rule before the long part.
    where = {"workers": 0 if workers is None and scheduler is None else workers}
    paths = _run(operating, chosen, quick, resume, progress, where | {"scheduler": scheduler})
    settings = {
        "replicates": replicates,
        "years": years,
        "seed": seed,
        "data": sorted({member.assessment.stock.source for member in members}),
        "future": future,
        "forecast_error": error,
        "weights": weights and {name: float(weight) for name, weight in weights.items()},
        "estimation_model": assumed and assumed.to_dict(),
        "rules": {rule.name: rule.table or "a Python function" for rule in chosen},
    }
    result = ClosedLoop(paths, procedures, settings)
    result._warn()
    return result


def _check_options(future: Any, sd: Any, correlation: Any, seed: Any) -> None:
    if future not in ("recent", "average"):
        raise InputError(f"The future is {future!r}. Use recent or average.")
    if not isinstance(sd, Real) or not 0 <= float(sd) <= 3:
        raise InputError(f"The forecast SD is {sd!r}. Give 0 to 3, on the log scale.")
    if not isinstance(correlation, Real) or not -1 <= float(correlation) <= 1:
        raise InputError(f"The forecast correlation is {correlation!r}. Give -1 to 1.")
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise InputError(f"The seed is {seed!r}. Give a whole number, zero or more.")


def _share_out(
    members: list[Member], weights: Mapping[str, float] | None, replicates: int
) -> list[tuple[Member, range]]:
    """The numbers of each posterior's replicates."""
    if not weights:
        return [(member, range(replicates)) for member in members]
    if not all(isinstance(w, Real) and isfinite(w) and w > 0 for w in weights.values()):
        raise InputError(f"The weights are {dict(weights)}. Give numbers above zero.")
    shares = []
    for stock in dict.fromkeys(member.assessment.stock.name for member in members):
        own = [member for member in members if member.assessment.stock.name == stock]
        names = [member.assessment.model.name for member in own]
        if set(names) != set(weights):
            raise InputError(
                f"The weights are for {', '.join(weights)}, and {stock} has {', '.join(names)}. "
                "Give a weight for each model, or choose fewer models."
            )
        if len({member.assessment.stock.years[-1] for member in own}) > 1:
            raise InputError(f"The posteriors of {stock} end in different years. Weigh others.")
        running = np.cumsum([0, *(weights[name] for name in names)])
        edges = np.round(replicates * running / running[-1]).astype(int).tolist()
        for member, first, last in zip(own, edges, edges[1:], strict=False):
            if first == last:
                raise InputError(
                    f"With {replicates} replicates, {member.assessment.label} would get none. "
                    "Ask for more, or raise its weight."
                )
            shares.append((member, range(first, last)))
    return shares


def _last_catch_t(assessment: Assessment) -> float:
    """As reported; or as fitted, where some of it was reported in fish."""
    stock = assessment.stock
    if (stock.catch_n[-1] > 0).any():
        return float(assessment.estimates["catch_t"].isel(year=-1).sum())
    return float(np.nansum(stock.catch_t[-1]))


def _prepare(
    name: str,
    member: Member,
    numbers: range,
    loop: closed_loop.Loop,
    assumed: Any,
    upper: LevelLike | None,
) -> _Operating:
    assessment, stock = member.assessment, member.assessment.stock
    task, points = member.posterior._points(assessment)
    order = draws.random_numbers(loop.seed, stock.name, 2).permutation(len(points))
    points = np.asarray(points)[order[np.arange(max(len(numbers), draws.BLOCK)) % len(order)]]
    blocks = draws.in_blocks(task.problem, points)
    unfished_t, past_t, forecast_t = (
        draws.joined(blocks, field) for field in ("unfished_t", "spawning_biomass_t", "forecast_t")
    )
    level = upper_reference(stock, upper)
    levels_t = {
        column: each.by_draw(stock, past_t, unfished_t, loop.cutoff_t)[: len(numbers)]
        for column, each in {"limit_t": LIMIT, "upper_reference_t": level}.items()
    }
    statuses = [
        Status(stock.name, int(stock.years[-1]) + 1, run_t, sb0_t, loop.cutoff_t, loop.last_catch_t)
        for run_t, sb0_t in np.column_stack([forecast_t, unfished_t])[: draws.BLOCK].tolist()
    ]
    inputs = {
        "stock": stock.to_dict(),
        "operating_model": model_for_job(assessment.model, stock),
        "estimation_model": model_for_job(assumed or assessment.model, stock),
        "n_years": len(task.problem.observed.is_year),
        "points": points[: len(numbers)],
        "loop": asdict(loop),
    }
    return _Operating(name, assessment, numbers, inputs, levels_t, str(level), statuses)


def _run(
    operating: list[_Operating],
    rules: list[Rule],
    quick: bool,
    resume: str | Path | None,
    progress: bool,
    where: dict[str, Any],
) -> pd.DataFrame:
    """Every replicate of every rule. Users' functions run in this process, and are not kept."""
    pieces, refits = [], 0
    for part in operating:
        for rule in rules:
            refitted = rule.needs_assessment and not quick
            size = _REPLICATES_PER_JOB["refit" if refitted else "other"]
            count = len(part.replicates)
            pieces += [(part, rule, slice(at, at + size)) for at in range(0, count, size)]
            refits += refitted * count * part.inputs["loop"]["years"]

    def inputs(part: _Operating, rows: slice) -> dict[str, Any]:
        own = {"points": part.inputs["points"][rows], "replicates": list(part.replicates[rows])}
        return part.inputs | own

    jobs = {
        place: Job(
            f"{part.assessment.label} {rule.name}",
            closed_loop.simulate_job,
            inputs(part, rows) | {"rule": rule.table},
        )
        for place, (part, rule, rows) in enumerate(pieces)
        if rule.function is None
    }
    title = f"Closed loop with {refits:,} assessments" if refits else "Closed loop"
    outcomes = run_jobs(jobs.values(), resume, title=title, progress=progress, **where)
    if failed := [outcome for outcome in outcomes if outcome.error]:
        raise ChildProcessError(
            f"{len(failed)} of {len(outcomes)} jobs failed; the first is {failed[0].job.name}: "
            f"{failed[0].error}" + (f" The others are kept in {resume}." if resume else "")
        )
    found = {place: outcome.result() for place, outcome in zip(jobs, outcomes, strict=True)}

    def here(place: int) -> dict[str, np.ndarray]:
        part, rule, rows = pieces[place]
        return closed_loop.simulate(rule=rule, **inputs(part, rows))

    own = [place for place in range(len(pieces)) if place not in jobs]
    with track("Rules in Python", len(own), show=progress and bool(own)) as advance:
        for place, result in zip(own, in_threads(here, own), strict=True):
            found[place] = result
            advance(pieces[place][1].name)
    frames = [_frame(*piece, found[place]) for place, piece in enumerate(pieces)]
    return pd.concat(frames, ignore_index=True)


def _frame(part: _Operating, rule: Rule, rows: slice, found: dict[str, Any]) -> pd.DataFrame:
    stock, (count, years) = part.assessment.stock, found["catch_t"].shape
    columns = {
        "stock": stock.name,
        "model": part.name,
        "rule": rule.name,
        "replicate": np.repeat(np.array(part.replicates[rows]) + 1, years),
        "year": np.tile(stock.years[-1] + 1 + np.arange(years), count),
        **{name: found[name].ravel() for name in closed_loop.COLUMNS},
        **{name: np.repeat(tonnes[rows], years) for name, tonnes in part.levels_t.items()},
        "draw_from": part.assessment.model.name,
    }
    return pd.DataFrame(columns).astype({"refitted": bool, "failed": bool})


def _procedures(operating: Sequence[_Operating], rules: list[Rule]) -> pd.DataFrame:
    """What is known of each operating model and rule before any simulation."""
    groups: dict[tuple[str, str], list[_Operating]] = {}
    for part in operating:
        groups.setdefault((part.assessment.stock.name, part.name), []).append(part)
    rows = []
    for (stock, model), parts in groups.items():
        total = sum(len(part.replicates) for part in parts)
        statuses = [
            status
            for part in parts
            for status in part.statuses[: -(-draws.BLOCK * len(part.replicates) // total)]
        ]
        run_t = np.array([status.forecast_t for status in statuses])
        for rule in rules:
            catch_t = np.array([rule(status) for status in statuses])
            rows.append(
                {"stock": stock, "model": model, "rule": rule.name}
                | {"next_catch_t": np.median(catch_t)}
                | {"next_harvest_rate": np.median(catch_t / run_t)}
                | {"upper_reference": parts[0].upper_reference}
                | {"kind": rule.table.get("kind", "function"), "family": rule.family}
                | {"rate": rule.table.get("rate", 0.0)}
                | {"posterior_converged": all(part.assessment.converged for part in parts)}
            )
    return pd.DataFrame(rows)
