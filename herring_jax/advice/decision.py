"""The decision for each stock: its status, its quota, and the chance of ending below the limit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.advice import estimator
from herring_jax.advice.forecast_rows import COMBINED, Row
from herring_jax.advice.forecast_tables import coarse
from herring_jax.advice.levels import LIMIT
from herring_jax.advice.paths import HasDraws
from herring_jax.advice.predictive import LEVELS
from herring_jax.advice.procedure import Procedure
from herring_jax.advice.risk import Futures
from herring_jax.assessment.data_checks import unsummed_parts
from herring_jax.assessment.ensembles import Ensemble, ensembles_of
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats
from herring_jax.errors import InputError
from herring_jax.execution.parallel_work import in_threads

_CHANCES = ("p_below_limit", "p_below_limit_no_catch", "p_below_limit_last_year")
_AGAINST_LIMIT = ("limit_t", "last_spawning_biomass_t", "last_depletion", *_CHANCES)
_LIMITS_DIFFER = 2.0
"""The ratio of two models' limits at which their mean is given with a warning."""
_MAY_BE_PARTS = (
    "THESE FIGURES MAY BE FAR OUT: they take the surface and the dive survey each for the whole "
    "stock. If those are parts of one total, say so in stocks.csv: surface_and_dive = parts."
)
COLUMNS = [
    *("stock", "year", "procedure", "forecast_t", "harvest_t", "limit_t", *_CHANCES[:2], "tested"),
    *("forecast_p05_t", "forecast_p95_t", "cutoff_t", "last_spawning_biomass_t", "last_depletion"),
    *(_CHANCES[2], "test", "warning"),
]


def decide(
    result: HasDraws,
    procedure: Procedure,
    latest: Sequence[Row],
    harvests_t: Sequence[float],
    has_backtest: bool,
) -> pd.DataFrame:
    """decision.csv, from every method's forecast of next year, and the quota for each stock."""

    def decision(row: Row, harvest_t: float) -> dict[str, Any]:
        cutoff_t = result.options.cutoff_t.get(row.stock)
        status = estimator.status_in(procedure, row, cutoff_t)
        test = procedure.test_on(row.stock, row.year - 1)
        why_not = _why_untested(procedure, test, cutoff_t, has_backtest)
        ends_t = np.exp(np.interp([0.05, 0.95], LEVELS, row.run)) if row.is_usable else [np.nan] * 2
        found = {
            "stock": row.stock,
            "year": row.year,
            "procedure": procedure.name,
            "forecast_t": status.forecast_t,
            "harvest_t": harvest_t,
            "tested": not why_not,
            "forecast_p05_t": ends_t[0],
            "forecast_p95_t": ends_t[1],
            "cutoff_t": status.cutoff_t,
            "test": why_not or _how_it_did(procedure, test or {}),
            "warning": row.warning,
        }
        if not row.is_usable:
            return found
        try:
            others = {each.model: each for each in latest if each.stock == row.stock}
            return found | _against_limit(result, procedure, others, harvest_t)
        except InputError as error:  # Such as a saved run whose own components are not loaded.
            return found | {"warning": f"{row.warning} No risks can be given: {error}".strip()}

    rows = [row for row in latest if row.model == procedure.method]
    made = in_threads(lambda pair: decision(*pair), list(zip(rows, harvests_t, strict=True)))
    return pd.DataFrame(list(made), columns=COLUMNS)


def _against_limit(
    result: HasDraws, procedure: Procedure, rows: Mapping[str, Row], harvest_t: float
) -> dict[str, Any]:
    """The mean over the models that judge the risk, each path against its own SB0."""
    row, found = rows[procedure.method], []
    judges = _judges([each for each in result if each.stock.name == row.stock], procedure)
    for fit in judges:
        futures = Futures(result, fit, 1)
        if futures.warning:
            raise InputError(futures.warning)
        limit_t, last_t = futures.tonnes(LIMIT), futures.past_t[:, -1]
        log_runs = row.run + _scale(rows, fit.model.name) if procedure.is_pooled else None
        fished_t, unfished_t = _spawners_t(futures, harvest_t, log_runs)
        # Written so that a path with no finite biomass counts as below.
        chances = [1 - futures.mean(each >= limit_t) for each in (fished_t, unfished_t, last_t)]
        medians = map(futures.quantiles, (limit_t, last_t, last_t / futures.unfished_t))
        found.append([*medians, *chances])
    means = np.average(found, axis=0, weights=list(judges.values()))
    figures = dict(zip(_AGAINST_LIMIT, [*means[:3], *coarse(means[3:])], strict=True))
    is_in_doubt = any(unsummed_parts(fit.stock, fit.model) for fit in judges)
    warnings = [_MAY_BE_PARTS * is_in_doubt, row.warning, _disagreement(list(judges), found)]
    return figures | {"warning": " ".join(filter(None, warnings))}


def _scale(rows: Mapping[str, Row], model: str) -> float:
    """The log of a model's tonnes over the base case's, for one and the same survey."""

    def shift(row: Row) -> float:
        return float(np.median(row.run) - np.median(row.surveyed_run))

    return float(np.nan_to_num(shift(rows[model]) - shift(rows[COMBINED])))


def _disagreement(fits: Sequence[Assessment], figures: Sequence[Sequence[Any]]) -> str:
    """A sentence, if the models differ much on the limit, or on which side of it the stock is."""
    limits_t, _, depletions = np.transpose(figures)[:3]
    is_split = depletions.min() < LIMIT.share <= depletions.max()
    if not is_split and limits_t.max() < _LIMITS_DIFFER * limits_t.min():
        return ""
    views = [
        f"{fit.model.name} has a limit of {limit_t:,.0f} t and spawners at {share:.0%} of unfished"
        for fit, limit_t, share in zip(fits, limits_t, depletions, strict=True)
    ]
    return f"The models disagree: {'; '.join(views)}."


def _judges(fits: Sequence[Assessment], procedure: Procedure) -> dict[Assessment, float]:
    """The estimator's converged fits, with their weights. An ensemble counts as one model.

    If one model sets the quota and the run also has an ensemble, the ensemble judges the risk.
    """
    names = [each.name for each in procedure.models]
    own = [each for each in fits if each.model.name in names]
    ensembles: list[Ensemble] = ensembles_of(fits if procedure.is_one_model else own)
    weights = {
        member: weight
        for ensemble in ensembles
        for member, weight in zip(ensemble.members, ensemble.weights, strict=True)
        if ensemble.converged
    }
    if weights and not procedure.is_pooled:
        return weights
    members = {each for ensemble in ensembles for each in ensemble.members}
    is_alone = {each: procedure.is_one_model or each not in members for each in own}
    return weights | {each: 1.0 for each in own if each.converged and is_alone[each]}


def _spawners_t(futures: Futures, catch_t: float, log_runs: Floats | None) -> tuple[Floats, Floats]:
    """Next year's spawners on each path, after the catch and with none.

    With `log_runs`, the quantiles of a forecast that is not the model's own, each path takes the
    run of the same rank in that forecast. It keeps its SB0, and the spawners that the catch costs.
    """
    closed = futures.under([0.0])
    unfished_t, run_t = closed["spawning_biomass_t"][0], closed["prefishery_biomass_t"][0]
    cost_t = unfished_t - futures.under([catch_t])["spawning_biomass_t"][0] if catch_t else 0.0
    if log_runs is not None:
        ranks = (np.argsort(np.argsort(run_t)) + 0.5) / len(run_t)
        with np.errstate(all="ignore"):
            unfished_t = unfished_t / run_t * np.exp(np.interp(ranks, LEVELS, log_runs))
    return unfished_t - cost_t, unfished_t


def _why_untested(
    procedure: Procedure, test: Mapping[str, Any] | None, cutoff_t: float | None, has_backtest: bool
) -> str:
    """A sentence, or nothing if the quota comes from just what was tested."""
    if test is None:
        is_edited = any(each["checksum"] != procedure._checksum for each in procedure.record)
        since = " Its estimator or rule differs from that of its record." * is_edited
        return f"{procedure.name} has not been tested on this stock.{since}"
    if procedure.is_pooled and not has_backtest:
        return f"{procedure.name} was tested with its backtest, and this run has none."
    reads_cutoff = "cutoff" in str(procedure.rule.table) or procedure.rule.function is not None
    if reads_cutoff and cutoff_t != test.get("cutoff_t"):
        return f"{procedure.name} was tested on this stock with another cutoff."
    return ""


def _how_it_did(procedure: Procedure, test: Mapping[str, Any]) -> str:
    is_safe = test.get("meets_limit")
    verdict = {True: ", and met", False: ", and FAILED"}.get(is_safe, "")  # type: ignore[arg-type]
    scores = [f"spawners stayed above the limit in {test['p_above_limit']:.0%} of years"]
    if "mean_catch_t" in test:
        scores.append(f"the mean catch was {test['mean_catch_t']:,.0f} t")
    if "aav" in test:
        too_much = ", more than its objective allows" * (test.get("meets_aav") is False)
        scores.append(f"the catch changed by {test['aav']:.0%} a year{too_much}")
    how = " in quick mode, with no refits" * bool(test.get("quick"))
    return (
        f"{procedure.name} was tested on this stock's data to {test['last_year']}{how}"
        f"{verdict}{' the objective for the limit' * bool(verdict)}: {'; '.join(scores)}."
    )
