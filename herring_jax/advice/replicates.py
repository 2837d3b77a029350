"""Running the replicates of a closed loop: with a stand-in for the estimator, or with real refits.

Each function gives arrays by name, as (replicate, year).
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from herring_jax.advice.closed_loop import Ahead, StandIn, run_years
from herring_jax.advice.estimator import Assessor, a_year_later
from herring_jax.advice.harvest_rules import NO_FISHING, Rule, Status
from herring_jax.advice.monitoring import Monitoring, Seen, with_data
from herring_jax.advice.operating import Block, Truth
from herring_jax.advice.procedure import Procedure
from herring_jax.advice.stress import Stress
from herring_jax.assessment.same_equations import model_in_job
from herring_jax.data.stock import Floats
from herring_jax.execution.compiler import unchanging_code
from herring_jax.execution.parallel_work import stack

Arrays = dict[str, np.ndarray]

BLOCK = 100
"""Replicates that go through compiled code at once with a stand-in."""
REFITTED_BLOCK = 20
"""And with refits, when they make one job."""

_NO_RULE = stack([Rule(NO_FISHING, {"kind": NO_FISHING}).control])


def joined(parts: Sequence[Arrays], axis: int = 0) -> Arrays:
    return {name: np.concatenate([each[name] for each in parts], axis) for name in parts[0]}


def with_stand_in(
    truth: Truth, rules: Sequence[Rule], stress: Stress, stand_in: StandIn
) -> list[Arrays]:
    """The replicates of each rule. All the built-in ones run together."""
    ahead, blocks = Ahead(stress.factors(truth.years)), list(truth.blocks(BLOCK))
    built_in = [rule for rule in rules if rule.function is None]
    if built_in:
        controls, unset = stack([rule.control for rule in built_in]), np.full(BLOCK, np.nan)
        loop: Any = partial(run_years, controls)
        firsts = [(each.replicates, each.first_carry(len(built_in))) for each in blocks]
        together = joined([loop(*first, ahead, stand_in, unset)[1] for first in firsts], axis=1)

    found = []
    for rule in rules:
        if rule.function is None:
            arrays = {name: values[built_in.index(rule)] for name, values in together.items()}
        else:
            arrays = joined([_python_rule(truth, each, rule, ahead, stand_in) for each in blocks])
        if not rule.needs_assessment:
            arrays["forecast_t"] = np.full_like(arrays["forecast_t"], np.nan)
        found.append({name: values[: len(truth.numbers)] for name, values in arrays.items()})
    return found


class _Stepper:
    """The closed loop of one block, a year at a time, with quotas that are set outside it."""

    def __init__(self, block: Block, ahead: Any, stand_in: StandIn) -> None:
        self._block, self._ahead, self._stand_in = block, ahead, stand_in
        self.carry, self.years = block.first_carry(1), list[dict[str, Any]]()

    def peek(self, quotas_t: Sequence[float]) -> tuple[Any, dict[str, Any]]:
        """The carry and the events of the next year, which is not yet taken."""
        now, truth = slice(len(self.years), len(self.years) + 1), self._block.replicates
        truth = truth._replace(noise=truth.noise[:, now], keys=truth.keys[:, now])
        ahead = jax.tree.map(lambda leaf: leaf[now], self._ahead)
        given_t: Any = np.resize(np.array(quotas_t, float), len(truth.noise))
        carry, year = run_years(_NO_RULE, truth, self.carry, ahead, self._stand_in, given_t)
        return carry, jax.tree.map(lambda leaf: np.asarray(leaf)[0, : self._block.count, 0], year)

    def take(self, quotas_t: Sequence[float]) -> dict[str, Any]:
        self.carry, year = self.peek(quotas_t)
        self.years.append(year)
        return year

    def arrays(self) -> Arrays:
        return {name: np.stack([year[name] for year in self.years], 1) for name in self.years[0]}


def _python_rule(truth: Truth, block: Block, rule: Rule, ahead: Any, stand_in: StandIn) -> Arrays:
    stock, loop = truth.stock, _Stepper(block, ahead, stand_in)
    catch_t = np.full(block.count, block.last_catch_t)
    for year in (stock.years[-1] + 1 + np.arange(truth.years)).tolist():
        seen = loop.peek([0.0])[1]
        cutoff_t = stand_in.cutoff[0] + stand_in.cutoff[1] * seen["unfished_t"]
        known = np.column_stack([seen["forecast_t"], seen["unfished_t"], cutoff_t, catch_t])
        quotas_t = [rule(Status(stock.name, year, *row)) for row in known.tolist()]
        catch_t = loop.take(quotas_t)["catch_t"]
    return loop.arrays()


def seen_in(arrays: Arrays) -> Seen:
    """The simulated data among the results of `with_refits`."""
    return Seen(*(arrays[f"seen_{name}"] for name in Seen._fields))


def monitoring_of(truth: Truth) -> Monitoring:
    conditions = jax.tree.map(lambda leaf: leaf[0], truth.start.conditions)
    return Monitoring(truth.stock, truth.task.model, conditions, truth.years)


@unchanging_code()
def with_refits(
    *,
    truth: dict[str, Any],
    procedure: dict[str, Any],
    models: list[dict[str, Any]],
    stress: list[tuple[str, float]],
    solutions: list[Floats],
    cutoff_t: float | None,
    seed: int,
    holds_spreads: bool,
    intervals: bool,
    function: Callable[[Status], float] | None = None,
) -> Arrays:
    """One job: up to `REFITTED_BLOCK` replicates, with an assessment in each of their years.

    Args:
        truth: As `Truth.to_dict` gives it.
        procedure: As `Procedure.to_dict` gives it.
        models: The estimator's, as `model_for_job` gives them.
        stress: Each kind with its size.
        solutions: Of the estimator's models, for the real data.
        cutoff_t: None for a share of each year's estimate of SB0.
        seed: Of the assessments.
        holds_spreads: Keep process standard deviations as the real data put them.
        intervals: Record the interval for the true run even where the quota does not need it.
        function: The rule, if it is in Python.
    """
    true = Truth.from_dict(**truth)
    tested = Procedure.from_dict(procedure | ({"rule": function} if function else {}))
    stock, monitoring = true.stock, monitoring_of(true)
    for each in models:
        model_in_job(each, stock)  # Refuses a worker whose own code gives other equations.
    first = Assessor.start(tested, stock, true.years, seed, holds_spreads, solutions)
    if intervals or not tested.is_one_model:
        first = first.with_history()

    (block,) = true.blocks(REFITTED_BLOCK)
    ahead = Ahead(Stress(dict(stress)).factors(true.years), monitoring.designs())
    loop = _Stepper(block, ahead, StandIn.simple(0.0, 0.0))
    shares = block.replicates.conditions.catch_share[: block.count]
    assessors, advice = [first] * block.count, [first.advice(cutoff_t)] * block.count
    quotas_t, data = [block.last_catch_t] * block.count, list[Seen]()
    for at in range(true.years):
        if at:
            so_far = Seen(*(np.stack(each, axis=1) for each in zip(*data, strict=True)))
            by_replicate = map(Seen._make, zip(*so_far, strict=True))
            longer = [with_data(monitoring.planned, len(stock.years), own) for own in by_replicate]
            assessors = a_year_later(assessors, longer)
            advice = [each.advice(cutoff_t) for each in assessors]
        statuses, intervals_t = zip(*advice, strict=True)
        # Without an accepted assessment, last year's quota stands.
        quotas_t = [
            tested.rule(status) if np.isfinite(status.forecast_t) else last_t
            for status, last_t in zip(statuses, quotas_t, strict=True)
        ]
        year = loop.take(quotas_t)
        by_fleet_t = year["catch_t"][:, None] * shares
        data.append(monitoring.recorded(year.pop("drawn"), by_fleet_t, ahead.factors.survey[at]))
        main = data[-1].surveys[:, monitoring.is_main]
        year["index"] = np.where(np.isnan(main).all(axis=1), np.nan, np.nansum(main, axis=1))
        year["forecast_t"] = np.array([each.forecast_t for each in statuses])
        year["unfished_t"] = np.array([each.unfished_biomass_t for each in statuses])
        year["run_low_t"], year["run_high_t"] = np.transpose(intervals_t)
        year |= {f"seen_{name}": values for name, values in data[-1]._asdict().items()}
    return loop.arrays()
