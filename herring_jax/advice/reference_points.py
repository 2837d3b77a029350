"""Reference points and stock status, with intervals from draws."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from herring_jax.advice import paths
from herring_jax.advice.equilibrium import Equilibrium, failed_check, maximum_yield, some_draws
from herring_jax.advice.harvest_table import _by_stock, cutoff_of
from herring_jax.advice.levels import LIMIT, Level, LevelLike, upper_reference
from herring_jax.advice.long_simulation import YEARS, largest_yield, simulator
from herring_jax.advice.projection import Conditions
from herring_jax.advice.risk import by_assessment, reference_mask
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.assessment.ensembles import Ensemble, quantiles
from herring_jax.assessment.record import Assessment
from herring_jax.errors import InputError
from herring_jax.execution.compiler import compiled
from herring_jax.model.next_year import recent
from herring_jax.model.parts import parts_of

_STREAM = 24
_MSY_DRAWS = 500


class Quantity(NamedTuple):
    """One row of the table, for one model."""

    draws: Any
    """One number, where there is no interval."""
    meaning: str
    failure: str = ""
    """Why it is no basis for advice. It then gets no estimate."""
    weight_years: str = ""
    """If they are not the reference years."""


def reference_points(
    result: paths.HasDraws,
    *,
    years: tuple[int, int] | None = None,
    upper: LevelLike | Mapping[str, LevelLike] | None = None,
) -> pd.DataFrame:
    """One row for each stock, model and quantity. See `Fit.reference_points`."""
    if years is not None and (np.shape(years) != (2,) or np.array(years).dtype.kind != "i"):
        raise InputError(f"years is {years!r}. Give the first and the last, such as (1990, 2020).")
    years = result.options.reference_years if years is None else years
    uppers = upper_by_stock(upper, [each.stock.name for each in result])
    for level in uppers.values():  # A slip is named before the long part.
        Level.read(level, "The upper stock reference")
    known: dict[Assessment, dict[str, Quantity]] = {}

    def table(ensemble: Ensemble) -> pd.DataFrame:
        stock = ensemble.stock
        for each in set(ensemble.members) - set(known):
            known[each] = _quantities(result, each, years, uppers.get(stock.name))
        members = [known[each] for each in ensemble.members]
        shared = [name for name in members[0] if all(name in each for each in members)]
        span = "{}-{}".format(*(years or stock.years[[0, -1]]))
        rows = [_row(name, [each[name] for each in members], ensemble, span) for name in shared]
        of_mortality = dict.fromkeys(_mortality_years(each, span) for each in ensemble.members)
        return pd.DataFrame(rows).assign(mortality_years=", ".join(of_mortality))

    return by_assessment(result, table)


def upper_by_stock(given: Any, stocks: list[str]) -> dict[str, LevelLike]:
    """The user's upper stock references, given for all stocks or by stock, by the stock's name."""
    return _by_stock(given, list(dict.fromkeys(stocks)), "stock reference", lambda level: level)


def _row(name: str, members: Sequence[Quantity], ensemble: Ensemble, span: str) -> dict[str, Any]:
    """The weighted mean of the members' medians, with the interval of all their draws together."""
    drawn = [np.atleast_1d(each.draws) for each in members]
    failure = max(each.failure for each in members)
    estimate = lower = upper = np.nan
    if not failure:
        estimate = float(ensemble.mean([np.median(each) for each in drawn]))
    if not failure and len(drawn[0]) > 1:
        weights = ensemble.draw_weights([len(each) for each in drawn])
        lower, upper = quantiles(np.concatenate(drawn), [0.025, 0.975], weights)
    return {
        "quantity": name,
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "meaning": members[0].meaning,
        "weight_years": ", ".join(dict.fromkeys(each.weight_years or span for each in members)),
        "warning": failure,
    }


def _mortality_years(assessment: Assessment, span: str) -> str:
    process = parts_of(assessment.model).mortality
    if process is None:
        return "constant"
    return "density-dependent" if process.density_dependent else span


def _quantities(
    result: paths.HasDraws,
    assessment: Assessment,
    years: tuple[int, int] | None,
    upper: LevelLike | None,
) -> dict[str, Quantity]:
    stock, (task, points) = assessment.stock, result._points(assessment)
    level, cutoff_t = upper_reference(stock, upper), cutoff_of(assessment, result.options)[0]
    blocks = paths.in_blocks(task.problem, np.asarray(points), reference_mask(task, years))
    every = jax.tree.map(lambda *each: np.concatenate(each)[: len(points)], *blocks)
    unfished_t, past_t = every.unfished_t, every.spawning_biomass_t[:, : len(stock.years)]
    upper_t = level.by_draw(stock, past_t, unfished_t, cutoff_t)
    limit_t = LIMIT.by_draw(stock, past_t, unfished_t, cutoff_t)
    failure = failed_check("SB0", every.reference, None, unfished_t)
    of_upper = failure if level.base == "SB0" else ""

    found = {
        "sb0_t": Quantity(unfished_t, "spawning biomass without fishing", failure),
        "limit_t": Quantity(limit_t, str(LIMIT), failure),
        "quarter_sb0_t": Quantity(
            CUTOFF_SHARE * unfished_t, f"{CUTOFF_SHARE} SB0, the reports' cutoff", failure
        ),
        "upper_reference_t": Quantity(
            upper_t, f"{level}{', mean spawning biomass' * bool(level.years)}", of_upper
        ),
    }
    # With free recruitment, yield rises until no spawner is left, and MSY means nothing.
    if task.problem.structure.has_curve:
        found |= _at_msy(some_draws(every.reference, _MSY_DRAWS))
    of_late = stock.years[np.flatnonzero(recent(task.problem))]
    recent_years = "" if years else f"{of_late[0]}-{of_late[-1]}"
    found |= _simulated(every, paths.random_numbers(result.seed, stock.name, _STREAM), recent_years)
    now_t, now = past_t[:, -1], f"SB in {stock.years[-1]}"
    with np.errstate(divide="ignore"):
        depletion = now_t / unfished_t
    return found | {
        "spawning_biomass_t": Quantity(now_t, now),
        "depletion": Quantity(depletion, f"{now} / SB0", failure),
        "p_below_limit": Quantity(np.mean(now_t < limit_t), f"P({now} < limit)", failure),
        "p_below_upper_reference": Quantity(
            np.mean(now_t < upper_t), f"P({now} < upper reference)", of_upper
        ),
    }


def _at_msy(conditions: Conditions) -> dict[str, Quantity]:
    best = _maximum_yields(conditions)
    failure = failed_check("MSY", conditions, best.harvest_rate, best.spawning_biomass_t)
    return {
        "msy_t": Quantity(best.catch_t, "largest steady catch", failure),
        "bmsy_t": Quantity(best.spawning_biomass_t, "spawning biomass at MSY", failure),
        "umsy": Quantity(best.harvest_rate, "catch / pre-fishery biomass at MSY", failure),
    }


def _simulated(
    start: paths.Start, random: np.random.Generator, recent_years: str
) -> dict[str, Quantity]:
    """The counterparts of SB0 and MSY in long simulations, at any `recent_years`' weights."""
    at_rate = simulator(start, random, recent_weights=bool(recent_years))
    how = f"in {YEARS}-year simulations" + " at recent weights" * bool(recent_years)
    found = {"sb0_t": (at_rate(0.0).spawning_biomass_t, f"median SB without fishing {how}")}
    if start.reference.structure.has_curve:
        best = largest_yield(at_rate)
        found |= {
            "msy_t": (best.catch_t, f"largest median catch {how}"),
            "bmsy_t": (best.spawning_biomass_t, "median SB at that catch"),
            "umsy": (np.array(best.harvest_rate), "catch / pre-fishery biomass that gives it"),
        }
    return {
        f"simulated_{name}": Quantity(draws, meaning, weight_years=recent_years)
        for name, (draws, meaning) in found.items()
    }


@compiled
def _maximum_yields(conditions: Conditions) -> Equilibrium:
    return jax.vmap(maximum_yield)(conditions)
